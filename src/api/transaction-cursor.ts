import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';
import { MAX_INDEX, type Position } from '../model/ids.js';

export function encodeCursor({ height, index }: Position): string {
  return Buffer.from(`${height}.${index}`).toString('base64url');
}

export function decodeCursor(cursor: string): Position {
  const [, height, index] =
    /^(\d{1,16})\.(\d{1,10})$/.exec(Buffer.from(cursor, 'base64url').toString()) ?? [];
  const position = { height: Number(height), index: Number(index) };
  if (
    Number.isSafeInteger(position.height) &&
    position.index <= MAX_INDEX &&
    encodeCursor(position) === cursor
  ) {
    return position;
  }
  throw invalidArgument(`cursor must be the next_cursor of an earlier page, but is ${quote(cursor)}`);
}
