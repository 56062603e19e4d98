// Reads a message that has lost its line breaks, as one does when it is copied from JSON or a log.
import { AUTHORED_TEXT } from './markers.js';
import { matchFrom } from './text.js';

const ESCAPED_LAYOUT = /(?:failed|occurred):(?:\\r)?\\n|\\n {0,9}--> /;
const ESCAPE = /\\([nrt"\\])/g;
const ESCAPED: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };

// Where a line break was dropped and not replaced, the next `error: ` touches the location.
const ARROW = /--> ((?:(?!error: |-->)[^\s|:]){0,600}(?::\d{1,9}:\d{1,9})?)/g;
const GUTTER = /\s*\|\s*(\d{1,9}) \| ?/y;
// A note is underlined with dashes.
const CARETS = /(?<!\|)\|\s*(?:\^|-+(?:\s|$))/g;

interface Arrow {
  readonly start: number;
  readonly location: string;
  /** The number of the source line that is quoted under the arrow. */
  readonly quotedLine: string | null;
  /** Where the quoted line starts, or else where the location ends. */
  readonly end: number;
}

/** A node puts line breaks around anything a stranger wrote, so a stranger cannot make a message look flattened. */
export function isFlattened(text: string): boolean {
  return !text.trim().includes('\n');
}

/** Undoes the escapes in a copy taken from JSON or a log line. */
export function unescaped(text: string): string {
  const escape = text.includes('\\') ? text.search(ESCAPED_LAYOUT) : -1;
  if (escape < 0 || AUTHORED_TEXT.test(text.slice(0, escape + 'failed'.length))) return text;
  return text.replace(ESCAPE, (_, char: string) => ESCAPED[char] ?? char);
}

/** Puts back the line breaks that a trace is read by. Hints and footers are dropped. */
export function restoreLines(text: string): string {
  if (!text.includes('-->')) return text;
  const lines: string[] = [];
  let position = 0;
  for (;;) {
    const arrow = nextArrow(text, position);
    const gap = text.slice(position, arrow?.start);
    const headlineStart = position === 0 ? 0 : gap.indexOf('error: ');
    if (headlineStart >= 0) {
      const headline = gap.slice(headlineStart);
      if (AUTHORED_TEXT.test(headline)) {
        lines.push(restoreAuthored(text.slice(position + headlineStart)));
        break;
      }
      lines.push(headline);
    }
    if (arrow === null) break;
    position = endOfFrame(text, arrow);
    lines.push(frameLines(text, arrow, position));
  }
  return lines.join('\n');
}

/**
 * Without line breaks, both the panic text before the real frame and the source quoted in it can
 * imitate a frame. When the frames that could be real disagree, none is trusted.
 */
function restoreAuthored(text: string): string {
  let trusted: Arrow | null = null;
  for (let arrow = nextArrow(text, 0); arrow !== null;) {
    const next = nextArrow(text, arrow.end);
    const endsText = next === null && matchFrom(CARETS, text, arrow.end) === null;
    if (arrow.quotedLine !== null || endsText) {
      if (trusted !== null && trusted.location !== arrow.location) return text;
      trusted ??= arrow;
    }
    arrow = next;
  }
  if (trusted === null) return text;
  return `${text.slice(0, trusted.start)}\n${frameLines(text, trusted, endOfFrame(text, trusted))}`;
}

function nextArrow(text: string, from: number): Arrow | null {
  const arrow = matchFrom(ARROW, text, from);
  if (arrow === null) return null;
  const end = arrow.index + arrow[0].length;
  const gutter = matchFrom(GUTTER, text, end);
  return {
    start: arrow.index,
    location: arrow[1] ?? '',
    quotedLine: gutter?.[1] ?? null,
    end: end + (gutter?.[0].length ?? 0),
  };
}

function endOfFrame(text: string, arrow: Arrow): number {
  if (arrow.quotedLine === null) return arrow.end;
  return matchFrom(CARETS, text, arrow.end)?.index ?? text.length;
}

function frameLines(text: string, { location, quotedLine, end }: Arrow, frameEnd: number): string {
  if (quotedLine === null) return `--> ${location}`;
  const excerpt = text.slice(end, frameEnd);
  const secondLine = excerpt.indexOf(`${Number(quotedLine) + 1} | `);
  return `--> ${location}\n${quotedLine} | ${secondLine < 0 ? excerpt : excerpt.slice(0, secondLine)}`;
}
