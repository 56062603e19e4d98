export const MAX_SUMMARY_LENGTH = 300;

const NEEDS_CLEANING = /[^ -~]| {2}/;
// This matches white space, control characters, and the marks that reorder a line.
const BLANKS = /[\s\p{Cc}\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]+/gu;

/** Gives well-formed text on one line, with single spaces and no control characters. */
export function singleLine(text: string): string {
  return (NEEDS_CLEANING.test(text) ? text.toWellFormed().replace(BLANKS, ' ') : text).trim();
}

/** Cuts the text to `maxLength` UTF-16 units, including an ellipsis. It never splits a surrogate pair. */
export function shortened(text: string, maxLength: number): string {
  if (text.length <= maxLength) return text;
  const end = maxLength - 1;
  const splitsPair = (text.codePointAt(end - 1) ?? 0) > 0xffff;
  return `${text.slice(0, splitsPair ? end - 1 : end)}…`;
}

/** Copies the text. JavaScript engines make a slice point into its parent, which keeps a huge message in memory. */
export function detached(text: string): string {
  return ` ${text}`.slice(1);
}

/** Gives the first match of a global or sticky pattern at or after `from`. */
export function matchFrom(pattern: RegExp, text: string, from: number): RegExpExecArray | null {
  pattern.lastIndex = from;
  return pattern.exec(text);
}

/** Gives the offset at which the first match of a global or sticky pattern at or after `from` ends, or -1. */
export function endOfMatch(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.test(text) ? pattern.lastIndex : -1;
}

export function matchesAt(sticky: RegExp, text: string, offset: number): boolean {
  sticky.lastIndex = offset;
  return sticky.test(text);
}

/** Gives the offset at which each match of a global pattern starts. The pattern must not match the empty string. */
export function offsetsOf(pattern: RegExp, text: string, from: number): number[] {
  const offsets: number[] = [];
  for (let match = matchFrom(pattern, text, from); match !== null; match = pattern.exec(text)) {
    offsets.push(match.index);
  }
  return offsets;
}
