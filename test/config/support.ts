import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../support/cleanup.js';
import { coded } from '../support/matchers.js';

export function saved(content) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

const utf16 = (text) => Buffer.from(text, 'utf16le');

/** What editors and shells make of one text. */
export const WAYS_TO_SAVE = Object.entries({
  'as it is': (text) => text,
  'with a BOM and CRLF': (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
  'with CR alone': (text) => text.replaceAll('\n', '\r'),
  'with blank lines and trailing blanks': (text) => `\n${text.replaceAll('\n', ' \t\n\n')}`,
  'as UTF-16 with a BOM': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'as UTF-16 BE with a BOM': (text) => utf16(`\ufeff${text}`).swap16(),
});

/** Matches a refusal whose message has each of `named`: the flag, file, line or value that is at fault. */
export function refusal(...named) {
  return coded('invalid_argument', ...named);
}
