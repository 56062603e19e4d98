// A node reports several errors as a wrapper, "2 errors occurred:", and a bullet for each, which begins with a star.
import { AUTHORED_TEXT, TRACE_OPENING } from './markers.js';
import { offsetsOf } from './text.js';

// The wrapper comes before anything a stranger wrote, so only a count that precedes the other markers is real.
const FIRST_MARKER = new RegExp(
  String.raw`(\d{1,9}) errors? occurred:\s*\*?|-->|${TRACE_OPENING.source}|${AUTHORED_TEXT.source}`,
);
const BULLET = String.raw`\* [^\n[*]{0,200}\[Error Code: `;
const BULLET_AT_LINE_START = new RegExp(String.raw`\n[ \t]*${BULLET}`, 'g');
const BULLET_ANYWHERE = new RegExp(BULLET, 'g');

/** Gives one piece for each error that the wrapper announces. The first piece includes the wrapper. */
export function splitBullets(text: string, flattened: boolean): string[] {
  // Every bullet has a star, and one character is quick to look for.
  const wrapper = text.includes('*') ? FIRST_MARKER.exec(text) : null;
  let missing = Number(wrapper?.[1] ?? 0) - 1;
  if (wrapper === null || missing <= 0 || !text.includes(' errors occurred:')) return [text];

  const bullet = flattened ? BULLET_ANYWHERE : BULLET_AT_LINE_START;
  const candidates = offsetsOf(bullet, text, wrapper.index + wrapper[0].length);
  const firstAuthored = text.search(AUTHORED_TEXT);
  const pieces: string[] = [];
  let start = 0;
  for (const [position, offset] of candidates.entries()) {
    if (missing <= 0) break;
    // Panic text can imitate bullets, but the real ones that follow it are the last.
    const followsAuthored = firstAuthored >= 0 && offset > firstAuthored;
    if (followsAuthored && candidates.length - position > missing) continue;
    pieces.push(text.slice(start, offset));
    start = offset;
    missing--;
  }
  pieces.push(text.slice(start));
  return pieces;
}
