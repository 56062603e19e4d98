// What the cursors of pages and streams have in common. None holds a secret or needs state in the server.
import { invalidArgument, type TxErrorsError } from '../base/errors.js';
import { quote } from '../base/text.js';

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
