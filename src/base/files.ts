import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { invalidArgument, messageOf } from './errors.js';
import { field } from './json.js';

const CHUNK_BYTES = 1 << 20;

/**
 * Reads a file that a person saved: UTF-8 or UTF-16, with or without a byte order mark.
 * `label` names it in errors, as in `--config settings.yaml`.
 */
export function readTextFile(path: string, label: string, maxMiB: number): string {
  const text = decoded(readAtMost(path, label, maxMiB));
  // UTF-32 reads as text with NULs, and so does a file that a crash has left unwritten.
  if (text !== undefined && !text.includes('\0')) return text;
  throw invalidArgument(`${label} is not UTF-8 or UTF-16 text; save it as UTF-8`);
}

function decoded(bytes: Buffer): string | undefined {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8' && !isUtf8(bytes)) return undefined;
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

// Reads in chunks, because a pipe has no size to check beforehand.
function readAtMost(path: string, label: string, maxMiB: number): Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    const { size: statedSize } = fstatSync(file);
    while (Math.max(size, statedSize) <= maxMiB * 2 ** 20) {
      const count = readSync(file, chunk);
      if (count === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(chunk.subarray(0, count)));
      size += count;
    }
  } catch (cause) {
    const problem = field(cause, 'code') === 'EISDIR' ? 'it is a folder' : messageOf(cause);
    throw invalidArgument(`${label} cannot be read (${problem}); check the path`, { cause });
  } finally {
    if (file !== undefined) closeSync(file);
  }
  throw invalidArgument(
    `${label} is larger than the limit of ${maxMiB} MiB; check that it is the right file`,
  );
}

// JSON and YAML start with an ASCII character, so a zero byte beside it shows UTF-16 without a mark.
export function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
