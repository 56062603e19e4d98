// What the cursors of pages and streams have in common. None holds a secret or needs state in the server.
import { invalidArgument, type TxErrorsError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { MAX_INDEX, type Position } from '../model/ids.js';

/** Joins whole numbers into text that needs no escaping in a URL. An undefined one is left blank. */
export function encodeNumbers(numbers: readonly (number | undefined)[]): string {
  return numbers.map((number) => number?.toString(36) ?? '').join('_');
}

/** Anyone can make up a cursor, so the caller must check each number. */
export function decodeNumbers(text: string): (number | undefined)[] {
  return text.split('_').map((digits) => (digits === '' ? undefined : parseInt(digits, 36)));
}

export function invalidPageCursor(cursor: string): TxErrorsError {
  return invalidArgument(`cursor must be the next_cursor of an earlier page, but is ${quote(cursor)}`);
}

/** Makes the cursor for a page of one transaction's failures, which needs only the last position. */
export function encodePosition({ height, index }: Position): string {
  return Buffer.from(`${height}.${index}`).toString('base64url');
}

export function decodePosition(cursor: string): Position {
  const [height = NaN, index = NaN] = Buffer.from(cursor, 'base64url').toString().split('.').map(Number);
  const isValid = [height, index].every((n) => Number.isSafeInteger(n) && n >= 0) && index <= MAX_INDEX;
  if (isValid && encodePosition({ height, index }) === cursor) return { height, index };
  throw invalidPageCursor(cursor);
}
