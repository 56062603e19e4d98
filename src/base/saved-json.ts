import { invalidArgument, messageOf } from './errors.js';
import { oneLine } from './text.js';

/** V8 gives either a position or an excerpt, which it cuts this many characters before the flaw. */
const EXCERPT_LEAD = 10;
const EXCERPT = /^(?:Unexpected token '(.)', )?(\.\.\.)?"(.*)"(?:\.\.\.)? is not valid JSON$/s;
const POSITION = /^(.*?)(?: in JSON)? at position (\d+)/;

/**
 * Parses JSON that a person saved. It may be the wrong file and hold secrets, so the error gives the line
 * and repeats no word of it. `refusal` makes the message of the problem.
 */
export function parseSavedJson(text: string, refusal: (problem: string) => string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const { problem, offset } = flawIn(text, messageOf(error));
    const line = text.slice(0, offset).split(/\r\n?|\n/).length;
    throw invalidArgument(refusal(/[\r\n]/.test(text) ? `at line ${line}, ${problem}` : problem));
  }
}

function flawIn(text: string, message: string): { problem: string; offset: number } {
  const [quoted, token = '', isCut, excerpt = ''] = EXCERPT.exec(message) ?? [];
  if (quoted) {
    const offset = isCut ? text.indexOf(excerpt) + EXCERPT_LEAD : excerpt.indexOf(token);
    return { problem: problemWith(token), offset };
  }
  const [, problem, position] = POSITION.exec(message) ?? [];
  return problem
    ? { problem: oneLine(problem.replace(/^./, (first) => first.toLowerCase())), offset: Number(position) }
    : { problem: 'it ends too early', offset: text.trimEnd().length };
}

function problemWith(token: string): string {
  if (token === '`') return 'a Markdown fence was copied along';
  if (token === '/' || token === '#') return 'there is a comment, which JSON does not allow';
  if (token === ']' || token === '}' || token === ',') return 'a value is missing, or a comma is too many';
  return 'a value is not in straight double quotes';
}
