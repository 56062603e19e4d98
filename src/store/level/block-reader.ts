import type { BlockRecord, Omission } from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import { byteLimit } from '../sizes.js';
import { readRecord, type ReadKey } from './batch.js';
import { ByteReader } from './codec/bytes.js';
import type { Dictionary } from './codec/dictionary.js';
import { decodeEntry, hasDetails, joinOldAccounts } from './codec/entry.js';
import { decodeEntryList, type StoredEntry } from './codec/entry-list.js';
import type { Slot } from './codec/run.js';
import { accountsKey, entryKey, omissionKey } from './keys.js';

/** Builds a block from its slot and its other keys. It reads the keys of each prefix in ascending order. */
export function readBlock(read: ReadKey, slot: Slot, dictionary: Dictionary, maxBytes?: number): BlockRecord {
  const { header, omittedIndexes } = slot;
  const withinLimit = byteLimit(maxBytes);
  const errors = decodeEntryList(slot.entryList).map((item) => {
    const { record, index } = 'record' in item ? item : readUnderKeys(read, slot, item.index);
    return withinLimit(decodeEntry(record, index, dictionary));
  });
  if (header.state !== 'partial') return { errors, ...header };
  const { height } = header;
  const omitted = omittedIndexes.map((index): Omission => {
    const id = readRequired(read, omissionKey({ height, index }), 'the id of removed entry', height, index);
    return { transactionId: new ByteReader(id).id(), index };
  });
  return { errors, omitted, ...header };
}

/** Reads an entry that has a key of its own. */
export function readUnderKeys(read: ReadKey, { header }: Slot, index: number): StoredEntry {
  const { height, accountsIndexed } = header;
  const record = readRequired(read, entryKey({ height, index }), 'entry', height, index);
  if (!accountsIndexed || hasDetails(record)) return { index, record };
  const key = accountsKey({ height, index });
  const accounts = readRequired(read, key, 'the list of accounts of entry', height, index);
  return { index, record: joinOldAccounts(record, accounts) };
}

function readRequired(read: ReadKey, key: Buffer, what: string, height: number, index: number): Buffer {
  const value = readRecord(read, key);
  if (!value) throw new CorruptionError(`${what} ${index} at height ${height} is missing`);
  return value;
}
