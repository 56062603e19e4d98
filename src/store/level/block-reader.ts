import type { Position } from '../../model/ids.js';
import type { BlockRecord, Entry, Omission } from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import { byteLimit } from '../sizes.js';
import type { ReadKey } from './batch.js';
import { ByteReader, stripChecksum } from './codec/bytes.js';
import type { Dictionary } from './codec/dictionary.js';
import { decodeAccounts, decodeEntry } from './codec/entry.js';
import { decodeEntryList, type StoredEntry } from './codec/entry-list.js';
import type { Slot } from './codec/run.js';
import { accountsKey, entryKey, omissionKey } from './keys.js';

/** Puts a block together from its slot and its other keys. Those of one prefix are read in ascending order. */
export function readBlock(read: ReadKey, slot: Slot, dictionary: Dictionary, maxBytes?: number): BlockRecord {
  const { facts, omittedIndexes } = slot;
  const withinLimit = byteLimit(maxBytes);
  const errors = decodeEntryList(slot.entryList).map((item) =>
    withinLimit(decodeStored('record' in item ? item : readUnderKeys(read, slot, item.index), dictionary)),
  );
  if (facts.state !== 'partial') return { errors, ...facts };
  const omitted = omittedIndexes.map((index) => readOmission(read, { height: facts.height, index }));
  return { errors, omitted, ...facts };
}

/** By ascending index. */
export function readStored(read: ReadKey, slot: Slot): StoredEntry[] {
  return decodeEntryList(slot.entryList).map((item) =>
    'record' in item ? item : readUnderKeys(read, slot, item.index),
  );
}

export function readUnderKeys(read: ReadKey, { facts }: Slot, index: number): StoredEntry {
  const { height, accountsIndexed } = facts;
  const unsealed = (key: Buffer, what: string): Buffer => {
    const sealed = read(key);
    if (!sealed) throw new CorruptionError(`${what} ${index} at height ${height} is missing`);
    return stripChecksum(key, sealed);
  };
  const record = unsealed(entryKey({ height, index }), 'entry');
  const accounts =
    accountsIndexed && unsealed(accountsKey({ height, index }), 'the list of accounts of entry');
  return { index, record, accounts };
}

export function decodeStored({ record, index, accounts }: StoredEntry, dictionary: Dictionary): Entry {
  const entry = decodeEntry(record, index, dictionary);
  return accounts ? { accounts: decodeAccounts(accounts), ...entry } : entry;
}

function readOmission(read: ReadKey, position: Position): Omission {
  const key = omissionKey(position);
  const sealed = read(key);
  if (!sealed)
    throw new CorruptionError(
      `the id of removed entry ${position.index} at height ${position.height} is missing`,
    );
  return { transactionId: new ByteReader(stripChecksum(key, sealed)).id(), index: position.index };
}
