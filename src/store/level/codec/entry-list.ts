import { crc32 } from 'node:zlib';
import type { Id } from '../../../model/ids.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { joinOldAccounts, transactionIdIn } from './entry.js';

/**
 * A block's entries lie in its run if together they take no more than this. That saves each its key and
 * checksum, and a lookup one read. More would slow every other block of the run.
 */
const MAX_INLINE_BYTES = 256;

/** An entry as it is on disk. */
export interface StoredEntry {
  readonly index: number;
  readonly record: Buffer;
}

/** A block's entries as its run holds them. */
export interface EntryList {
  /** An inline list holds the entries' records. Any other only names the entries, and each has a key of its own. */
  readonly isInline: boolean;
  /** Empty if the block has no entries. */
  readonly bytes: Buffer;
}

/** An entry that has a key of its own. */
export interface EntryMark {
  readonly index: number;
  /** See `tagOf`. */
  readonly tag: number;
}

export const NO_ENTRIES: EntryList = { isInline: true, bytes: Buffer.alloc(0) };

/** One byte of a transaction id, which lets a search of a block skip nearly all other entries. */
export function tagOf(transactionId: Id): number {
  return crc32(transactionId) & 0xff;
}

/** `entries` are by ascending index. */
export function encodeEntryList(entries: readonly StoredEntry[]): EntryList {
  if (entries.length === 0) return NO_ENTRIES;
  const size = entries.reduce((sum, { record }) => sum + record.length, 0);
  const isInline = size <= MAX_INLINE_BYTES;
  const out = new ByteWriter();
  let previous = 0;
  for (const { index, record } of entries) {
    out.varint(index - previous);
    if (isInline) out.varint(2 * record.length).bytes(record);
    else out.byte(tagOf(transactionIdIn(record)));
    previous = index;
  }
  return { isInline, bytes: out.finish() };
}

/** Gives the entries by ascending index. */
export function decodeEntryList({ isInline, bytes }: EntryList): (StoredEntry | EntryMark)[] {
  const input = new ByteReader(bytes);
  const items: (StoredEntry | EntryMark)[] = [];
  for (let index = 0; !input.atEnd;) {
    index = input.index(index);
    items.push(isInline ? readInline(input, index) : { index, tag: input.byte() });
  }
  return items;
}

/** The length is written doubled. In formats 2 and 3, an odd number says that accounts follow the record. */
function readInline(input: ByteReader, index: number): StoredEntry {
  const code = input.varint();
  const record = input.bytes(Math.floor(code / 2));
  return { index, record: code % 2 === 1 ? joinOldAccounts(record, input.sized()) : record };
}
