import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { readMessagesFile } from '../../src/cli/demo/messages-file.js';
import { refusal } from '../config/support.js';
import { tempFolder } from '../support/cleanup.js';

function read(text) {
  const path = join(tempFolder(), 'messages.jsonl');
  writeFileSync(path, text);
  return readMessagesFile(path);
}

describe('a messages file', () => {
  it('gives its texts exactly, whatever surrounds them', () => {
    expect(read('\n {"message": " a\\r\\n"} \r\n\r\n{"Message": "b\u2028", "code": 1}\r')).toEqual([
      ' a\r\n',
      'b\u2028',
    ]);
  });

  it('may use a name again in another object, as a value or within a text', () => {
    const message = '"message": {\\'.repeat(200_000);
    const row = { a: { message: 'a', a: [{ a: 1 }, { a: 'a' }] }, message, b: ['b', 'b'] };

    expect(read(JSON.stringify(row))).toEqual([message]);
  });

  it.each([
    ['\n\n', 'empty'],
    ['{"message": "a"}\n\nplain text', 'line 3'],
    ['{"text": "a"}', 'line 1'],
    ['{"message": ""}', 'line 1'],
    ['{"message": "\\ud83d"}', 'surrogate'],
    ['{"message": "a"}\n'.repeat(50_001), '50000'],
  ])('is refused: case %#', (text, named) => {
    expect(() => read(text)).toThrow(refusal('--messages', named));
  });
});
