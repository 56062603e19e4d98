import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ByteReader } from './codec/bytes.js';

// LevelDB's log format: blocks of fragments, each with a checksum, a length and a type.
const BLOCK_BYTES = 32 * 1024;
const HEADER_BYTES = 7;
const FRAGMENT = { whole: 1, first: 2, last: 4 } as const;
const LOG_NUMBER_TAG = 2;
const COMPARATOR_TAG = 1;

/**
 * The name of the write log that the manifest needs, if that file is absent. Then the log was lost,
 * or the manifest was cut short. LevelDB opens in both cases: without the latest commits, and
 * deleting the tables that the manifest no longer names.
 */
export function missingWriteLog(folder: string): string | undefined {
  const name = neededWriteLog(folder);
  if (name === undefined || existsSync(join(folder, name))) return undefined;
  // A process that has the store open may have moved on to its next log meanwhile.
  return neededWriteLog(folder) === name ? name : undefined;
}

function neededWriteLog(folder: string): string | undefined {
  let number = 0;
  try {
    const manifest = /^(MANIFEST-\d+)\n$/.exec(readFileSync(join(folder, 'CURRENT'), 'latin1'))?.[1];
    if (manifest === undefined) return undefined;
    for (const edit of editsIn(readFileSync(join(folder, manifest)))) number = logNumberIn(edit) ?? number;
  } catch {
    // LevelDB refuses a manifest that cannot be read, and says why.
    return undefined;
  }
  return number === 0 ? undefined : `${String(number).padStart(6, '0')}.log`;
}

/** Leaves out a last edit that was not written to its end, as LevelDB does. */
function* editsIn(manifest: Buffer): Generator<Buffer> {
  let fragments: Buffer[] = [];
  for (let at = 0; at + HEADER_BYTES <= manifest.length;) {
    const end = at + HEADER_BYTES + manifest.readUInt16LE(at + 4);
    if (end > manifest.length) return;
    const type = manifest.readUInt8(at + 6);
    if (type === FRAGMENT.whole || type === FRAGMENT.first) fragments = [];
    fragments.push(manifest.subarray(at + HEADER_BYTES, end));
    if (type === FRAGMENT.whole || type === FRAGMENT.last) yield Buffer.concat(fragments);
    const leftInBlock = BLOCK_BYTES - (end % BLOCK_BYTES);
    at = leftInBlock < HEADER_BYTES ? end + leftInBlock : end;
  }
}

/** An edit's fields come in a fixed order, and only the comparator precedes the log number. */
function logNumberIn(edit: Buffer): number | undefined {
  const input = new ByteReader(edit);
  let tag = input.varint();
  if (tag === COMPARATOR_TAG) {
    input.sized();
    if (input.atEnd) return undefined;
    tag = input.varint();
  }
  return tag === LOG_NUMBER_TAG ? input.varint() : undefined;
}
