import { readCodes } from './codes.js';
import { endOfMatch, MAX_SUMMARY_LENGTH, shortened, singleLine } from './text.js';

/** What went wrong, without the wrappers around it. */
export interface Headline {
  /** The text is one line. It can be longer than the summary, so that grouping sees past long values. */
  readonly text: string;
  readonly summary: string;
  /** Whether the author of a contract or transaction wrote it. */
  readonly authored: boolean;
  /** The error code that directly precedes the text. */
  readonly code: number | null;
}

const MAX_HEADLINE_LENGTH = 8192;

const STAGES = 'transaction (?:verification|preprocess|execute)|checking sequence number|storage limit check';
const WRAPPERS = new RegExp(
  String.raw`(?:(?:\*|execution error code \d+:|error caused by:|\d+ errors? occurred:|(?:${STAGES}) failed:|cadence runtime error:?)(?: |$|(?=[*a-z])))*`,
  'y',
);
const FOOTER = 'Was this error unhelpful?';
const TRAILER = /Was this error unhelpful\?|See documentation at:|goroutine \d+ \[running\]/;

/** Reads text that a node wrote. The headline is the part after its last code, and all codes are added to `codes`. */
export function nodeHeadline(text: string, codes: number[]): Headline {
  const last = readCodes(text, codes);
  const line = boundedLine(text.slice(last?.end));
  const detail = line.slice(endOfMatch(WRAPPERS, line, 0));
  const trailer = detail.search(TRAILER);
  const bare = trailer < 0 ? detail : detail.slice(0, trailer).trimEnd();
  return headlineOf(bare.endsWith(':') ? bare.slice(0, -1) : bare, false, last?.code ?? null);
}

/** Reads a panic, assertion or condition, from its first word to its frame. */
export function authoredHeadline(text: string): Headline {
  return headlineOf(boundedLine(text), true, null);
}

/** Reads a panic, assertion or condition that no frame follows, up to the footer of the message. */
export function unframedAuthoredHeadline(text: string): Headline {
  const footer = text.lastIndexOf(FOOTER);
  return authoredHeadline(footer < 0 ? text : text.slice(0, footer));
}

/** Takes the text as it is. This is for a message that has nothing but wrappers. */
export function verbatimHeadline(text: string): Headline {
  return headlineOf(boundedLine(text), false, null);
}

function boundedLine(text: string): string {
  return singleLine(shortened(text.trim(), MAX_HEADLINE_LENGTH));
}

function headlineOf(text: string, authored: boolean, code: number | null): Headline {
  return { text, summary: shortened(text, MAX_SUMMARY_LENGTH), authored, code };
}
