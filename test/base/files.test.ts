import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { readTextFile } from '../../src/base/files.js';
import { refusal } from '../config/support.js';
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
  ])('is read from %s', (_name, bytes) => {
    expect(read(bytes)).toBe(TEXT);
  });

  it.each([
    ['Latin-1', Buffer.from('"é"', 'latin1')],
    ['UTF-16 LE without a mark', utf16('{"a": 1}')],
    ['UTF-16 BE without a mark', utf16('{"a": 1}').swap16()],
    ['UTF-16 that is cut within a character', utf16(`\ufeff${TEXT}`).subarray(0, -1)],
  ])('is refused, not guessed at, in %s', (_name, bytes) => {
    expect(() => read(bytes)).toThrow(refusal('--flag file', 'UTF-8'));
  });

  it('is read up to its limit, and refused one byte past it', () => {
    expect(read('x'.repeat(2 ** 20))).toHaveLength(2 ** 20);
    expect(() => read('x'.repeat(2 ** 20 + 1))).toThrow(refusal('--flag file', '1 MiB'));
  });

  it('is refused by name if it is a folder', () => {
    expect(() => readTextFile(tempFolder(), '--flag folder', 1)).toThrow(refusal('--flag folder', 'EISDIR'));
  });
});
