import { invalidArgument, messageOf } from '../base/errors.js';
import { readTextFile } from '../base/files.js';
import { field } from '../base/json.js';
import { oneLine } from '../base/text.js';

const MAX_MIB = 64;
const MAX_MESSAGES = 50_000;
const SHAPE = 'each line must be like {"message": "the text"}';

/** The texts of `demo --messages`, exactly and in order. Blank lines are skipped. */
export function readMessagesFile(path: string): string[] {
  const label = `--messages ${path}`;
  const messages: string[] = [];
  for (const [position, line] of readTextFile(path, label, MAX_MIB)
    .split(/\r\n?|\n/)
    .entries()) {
    if (line.trim() === '') continue;
    if (messages.push(messageIn(line.trim(), `${label}, line ${position + 1},`)) > MAX_MESSAGES) {
      throw invalidArgument(`${label} has more than the limit of ${MAX_MESSAGES} messages; use a part of it`);
    }
  }
  if (messages.length === 0) throw invalidArgument(`${label} is empty; ${SHAPE}`);
  return messages;
}

function messageIn(line: string, place: string): string {
  let row: unknown;
  try {
    row = JSON.parse(line);
  } catch (cause) {
    throw invalidArgument(`${place} is not JSON (${oneLine(messageOf(cause))}); ${SHAPE}`, { cause });
  }
  const message = field(row, 'message');
  if (typeof message !== 'string' || message === '')
    throw invalidArgument(`${place} has no message text; ${SHAPE}`);
  if (!message.isWellFormed()) {
    throw invalidArgument(
      `${place} holds half a surrogate pair, which no node can send; remove that \\u escape`,
    );
  }
  return message;
}
