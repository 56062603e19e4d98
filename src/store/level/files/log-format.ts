import { checksumOf } from './checksum.js';

// Write logs and manifests are blocks of fragments, each with a checksum, a length and a type.
const BLOCK_BYTES = 32 * 1024;
const HEADER_BYTES = 7;
const FRAGMENT = { whole: 1, first: 2, middle: 3, last: 4 } as const;

export interface LogContents {
  /** The records that are whole. `followsDamage` means that bytes just before the record were skipped. */
  readonly records: { readonly bytes: Buffer; readonly followsDamage: boolean }[];
  /** Something follows the last whole record, as after a crash in mid-write. */
  readonly isTorn: boolean;
}

/** LevelDB drops the rest of a block that has any damage. This finds the records that are left in it. */
export function readLog(file: Buffer): LogContents {
  const records: LogContents['records'] = [];
  let pieces: Buffer[] | undefined;
  let followsDamage = false;
  for (let at = 0; at < file.length;) {
    const leftInBlock = BLOCK_BYTES - (at % BLOCK_BYTES);
    if (leftInBlock < HEADER_BYTES) {
      at += leftInBlock;
      continue;
    }
    const fragment = fragmentAt(file.subarray(at, at + leftInBlock));
    at += fragment ? HEADER_BYTES + fragment.bytes.length : 1;
    const begins = fragment?.type === FRAGMENT.whole || fragment?.type === FRAGMENT.first;
    if (begins) {
      followsDamage ||= pieces?.some(({ length }) => length > 0) ?? false;
      pieces = [];
    }
    if (!fragment || !pieces) {
      followsDamage = true;
      pieces = undefined;
      continue;
    }
    pieces.push(fragment.bytes);
    if (fragment.type === FRAGMENT.first || fragment.type === FRAGMENT.middle) continue;
    records.push({ bytes: pieces.length > 1 ? Buffer.concat(pieces) : fragment.bytes, followsDamage });
    followsDamage = false;
    pieces = undefined;
  }
  return { records, isTorn: followsDamage || pieces !== undefined };
}

function fragmentAt(rest: Buffer): { type: number; bytes: Buffer } | undefined {
  const type = rest[HEADER_BYTES - 1] ?? 0;
  if (type < FRAGMENT.whole || type > FRAGMENT.last) return undefined;
  const end = HEADER_BYTES + rest.readUInt16LE(4);
  if (end > rest.length || checksumOf(rest.subarray(HEADER_BYTES - 1, end)) !== rest.readUInt32LE(0))
    return undefined;
  return { type, bytes: rest.subarray(HEADER_BYTES, end) };
}
