import { closeSync, openSync, readSync } from 'node:fs';
import { getBOMEncoding } from '@exodus/bytes/encoding-lite.js';
import { invalidArgument, messageOf } from './errors.js';

/** Decodes UTF-8, or the encoding that a byte order mark names. Throws on bytes that are not valid in it. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(getBOMEncoding(bytes) ?? 'utf-8', { fatal: true }).decode(bytes);
}

/** Reads a file that a person saved. `label` names it in errors, as in `--config settings.yaml`. */
export function readTextFile(path: string, label: string, maxMiB: number): string {
  const bytes = readUpTo(path, label, maxMiB * 2 ** 20 + 1);
  if (bytes.length > maxMiB * 2 ** 20)
    throw invalidArgument(
      `${label} is larger than the limit of ${maxMiB} MiB; check that it is the right file`,
    );
  try {
    const text = decodeText(bytes);
    // UTF-32 and unmarked UTF-16 decode to text with NULs. So does a file that a crash left unwritten.
    if (!text.includes('\0')) return text;
  } catch {
    // Invalid bytes get the same error as NULs.
  }
  throw invalidArgument(`${label} is not UTF-8, or UTF-16 with a byte order mark; save it as UTF-8`);
}

/** The file may be a pipe, which has no size to check beforehand. */
function readUpTo(path: string, label: string, maxBytes: number): Buffer {
  const buffer = Buffer.allocUnsafe(maxBytes);
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    for (let size = 0; ;) {
      const count = readSync(file, buffer, { offset: size });
      if (count === 0) return buffer.subarray(0, size);
      size += count;
    }
  } catch (cause) {
    throw invalidArgument(`${label} cannot be read (${messageOf(cause)}); check the path`, { cause });
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
