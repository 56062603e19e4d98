import { invalidArgument, messageOf } from './errors.js';
import { oneLine, quoteName } from './text.js';

/** V8 gives either a position or an excerpt, which it cuts this many characters before the flaw. */
const EXCERPT_LEAD = 10;
const EXCERPT = /^(?:Unexpected token '(.)', )?(\.\.\.)?"(.*)"(?:\.\.\.)? is not valid JSON$/s;
const POSITION = /^(.*?)(?: in JSON)? at position (\d+)/;

interface Flaw {
  readonly problem: string;
  readonly offset: number;
}

/**
 * Parses JSON that a person saved. It may be the wrong file and hold secrets, so the error gives the line
 * and repeats no value of it. `refusal` makes the message of the problem.
 */
export function parseSavedJson(text: string, refusal: (problem: string) => string): unknown {
  const refuse = ({ problem, offset }: Flaw): never => {
    const line = text.slice(0, offset).split(/\r\n?|\n/).length;
    throw invalidArgument(refusal(/[\r\n]/.test(text) ? `at line ${line}, ${problem}` : problem));
  };
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    refuse(flawIn(text, messageOf(error)));
  }
  const repeat = repeatedNameIn(text);
  return repeat ? refuse(repeat) : value;
}

/** `JSON.parse` keeps the last value of a repeated name and drops the others. `json` must be valid. */
function repeatedNameIn(json: string): Flaw | undefined {
  const openObjects: Set<string>[] = [];
  let [start, end] = [0, 0];
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (char === '{') openObjects.push(new Set());
    else if (char === '}') openObjects.pop();
    else if (char === '"') {
      start = at;
      at = end = closingQuote(json, start);
    } else if (char === ':') {
      const written = json.slice(start + 1, end);
      const name = written.includes('\\') ? String(JSON.parse(`"${written}"`)) : written;
      const names = openObjects.at(-1);
      if (names?.has(name)) {
        const remedy = 'keep one, or part the objects that ran together';
        return { problem: `the name ${quoteName(name)} is repeated in one object; ${remedy}`, offset: start };
      }
      names?.add(name);
    }
  }
  return undefined;
}

/** A regular expression would run out of stack on a long text. */
function closingQuote(json: string, opening: number): number {
  let at = opening + 1;
  while (json[at] !== '"') at += json[at] === '\\' ? 2 : 1;
  return at;
}

function flawIn(text: string, message: string): Flaw {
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
