import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { readTextFile } from '../../src/base/files.js';
import { tempFolder } from '../support/cleanup.js';

const TEXT = '{"name": "é😀"}';
const utf16 = (text) => Buffer.from(text, 'utf16le');

function read(bytes, maxMiB = 1) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, bytes);
  return readTextFile(path, '--flag file', maxMiB);
}

describe('a text file', () => {
  it.each([
    ['UTF-8', Buffer.from(TEXT)],
    ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
    ['UTF-16 LE with a mark', utf16(`\ufeff${TEXT}`)],
    ['UTF-16 BE with a mark', utf16(`\ufeff${TEXT}`).swap16()],
    ['UTF-16 LE', utf16(TEXT)],
    ['UTF-16 BE', utf16(TEXT).swap16()],
  ])('is read from %s', (_name, bytes) => {
    expect(read(bytes)).toBe(TEXT);
  });

  it('is refused, not guessed at, in another encoding', () => {
    expect(() => read(Buffer.from('"é"', 'latin1'))).toThrow(
      '--flag file is not UTF-8 or UTF-16 text; save it as UTF-8',
    );
  });

  it('is read up to its limit, and refused one byte past it', () => {
    expect(read('x'.repeat(2 ** 20))).toHaveLength(2 ** 20);
    expect(() => read('x'.repeat(2 ** 20 + 1))).toThrow('larger than the limit of 1 MiB');
  });

  it('is refused by name if it is a folder', () => {
    expect(() => readTextFile(tempFolder(), '--flag folder', 1)).toThrow('--flag folder cannot be read');
  });
});
