import { invalidArgument } from '../../base/errors.js';
import { readTextFile } from '../../base/files.js';
import { parseUserJson, soleField } from '../../base/json.js';

const MAX_MIB = 64;
const MAX_MESSAGES = 50_000;
const SHAPE = 'each line must be like {"message": "the text"}';

/** Reads the texts of `demo --messages`, unchanged and in order. Blank lines are skipped. */
export function readMessagesFile(path: string): string[] {
  const label = `--messages ${path}`;
  const messages: string[] = [];
  const text = readTextFile(path, label, MAX_MIB);
  if (/^\s*(\[\s*\{|\{[ \t]*[\r\n])/.test(text))
    throw invalidArgument(`${label} is a JSON list, or spreads an object over several lines; ${SHAPE}`);
  let number = 0;
  for (const [line] of text.matchAll(/[^\r\n]*(?:\r\n?|\n|$)/g)) {
    number++;
    if (line.trim() === '') continue;
    if (messages.push(messageIn(line.trim(), `${label}, line ${number},`)) > MAX_MESSAGES) {
      throw invalidArgument(`${label} has more than the limit of ${MAX_MESSAGES} messages; use a part of it`);
    }
  }
  if (messages.length === 0) throw invalidArgument(`${label} is empty; ${SHAPE}`);
  return messages;
}

function messageIn(line: string, label: string): string {
  const message = soleField(parseUserJson(line, label), 'message', label);
  if (typeof message !== 'string' || message === '')
    throw invalidArgument(`${label} has no message text; ${SHAPE}`);
  if (!message.isWellFormed()) {
    throw invalidArgument(
      `${label} holds half a surrogate pair, which no node can send; remove that \\u escape`,
    );
  }
  return message;
}
