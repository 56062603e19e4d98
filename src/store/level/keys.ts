import { hexDigitAt, ID_BYTES, type Id, type Position } from '../../model/ids.js';

/**
 * The first byte of every key. A retired prefix stays listed, so that it is never given out again.
 * Heights and numbers take 8 bytes and indexes 4, big-endian, so that keys sort by them.
 */
export const PREFIX = {
  /** Nothing more → the product's name and the format version, as text. The same in every version. */
  format: 0x01,
  /** Nothing more → counts of heights and failures, the next table numbers, the intended range. */
  totals: 0x02,
  /** Nothing more → the chain id and its sporks, as JSON. */
  chain: 0x03,
  /** Position in `RANGE_KINDS`, first height → last height. */
  range: 0x04,
  /** Number → a message with its variables cut out. */
  template: 0x05,
  /** Number → the id of an Execution node, as text. */
  executor: 0x06,
  /** Number → how many entries use that template. */
  templateUses: 0x07,
  /** Nothing more → about how many bytes were removed since the last compaction. */
  garbage: 0x08,
  /** Nothing more → the number of the last commit that has a receipt. */
  receipts: 0x09,
  /** First height of 64 → the headers held among them, each with the indexes of its entries. */
  run: 0x10,
  /** Height, index → transaction id, details, executor, text. */
  entry: 0x11,
  /** Height, index → payer, proposer, authorizers. Only formats 2 and 3 wrote these keys. */
  accounts: 0x12,
  /** Height, index → the transaction id of an entry that was removed. */
  omission: 0x13,
  /** Folded block id → count of overflow keys, heights. */
  blockBucket: 0x20,
  /** Block id → height. */
  blockOverflow: 0x21,
  /** Folded transaction id → count of overflow keys, positions. */
  transactionBucket: 0x22,
  /** Transaction id, height, index → nothing. */
  transactionOverflow: 0x23,
  /** Nothing more → the versions of the search index, and the height up to which it is still to be built. */
  searchState: 0x30,
  /** First height of 256 → a row for each failure among them; if there are many, the heights that have any. */
  leaf: 0x31,
  /** Checksum of a term, first height of 4,096 → which of those 16 leaves hold the term. */
  posting: 0x32,
  /** Bucket id → its code and contracts, and its tally for each 32 days. */
  bucket: 0x33,
  /** Depth, number of the period, bucket id → its tally for each day of 32, or each hour of a day. */
  period: 0x34,
  /** Group id, and perhaps the checksum of a contract in its traces → nothing. It stays when the failures go. */
  seenGroup: 0x35,
  /** Height → its rows, where its leaf only lists it. */
  blockRows: 0x36,
  /** Alert id → its body. */
  alert: 0x40,
  /** Number → what one commit did to heights that streams may have passed. */
  change: 0x41,
  /** Height → the numbers of the latest changes to a block that was changed after it was stored. */
  revision: 0x42,
  /** Number of a change → the heights and ids of the blocks that it removed, until the next compaction. */
  removedIds: 0x43,
  /** Name → text. */
  metadata: 0x50,
} as const;

export type Prefix = (typeof PREFIX)[keyof typeof PREFIX];

const NUMBER_BYTES = 8;
const POSITION_BYTES = NUMBER_BYTES + 4;
const FOLDED_BYTES = 8;

export const FORMAT_KEY = Buffer.of(PREFIX.format);
export const TOTALS_KEY = Buffer.of(PREFIX.totals);
export const CHAIN_KEY = Buffer.of(PREFIX.chain);
export const GARBAGE_KEY = Buffer.of(PREFIX.garbage);
export const RECEIPTS_KEY = Buffer.of(PREFIX.receipts);
export const SEARCH_STATE_KEY = Buffer.of(PREFIX.searchState);

/** Everything under these keys follows from the entries, and can be dropped and built again. */
export const DERIVED_KEYS = { gte: SEARCH_STATE_KEY, lt: Buffer.of(PREFIX.alert) };

/** Both ends are included, and need not be keys. */
export interface KeyRange {
  readonly gte: Buffer;
  readonly lte: Buffer;
}

function newKey(prefix: Prefix, length: number): Buffer {
  const key = Buffer.allocUnsafe(1 + length);
  key[0] = prefix;
  return key;
}

function writeNumber(key: Buffer, value: number, at: number): Buffer {
  key.writeUInt32BE(Math.floor(value / 2 ** 32), at);
  key.writeUInt32BE(value % 2 ** 32, at + 4);
  return key;
}

function readNumber(key: Buffer, at: number): number {
  return key.readUInt32BE(at) * 2 ** 32 + key.readUInt32BE(at + 4);
}

function endWithPosition(key: Buffer, { height, index }: Position): Buffer {
  key.writeUInt32BE(index, key.length - 4);
  return writeNumber(key, height, key.length - POSITION_BYTES);
}

export function keysUnder(prefix: Prefix): { gte: Buffer; lt: Buffer } {
  return { gte: Buffer.of(prefix), lt: Buffer.of(prefix + 1) };
}

export function numberKey(prefix: Prefix, value: number): Buffer {
  return writeNumber(newKey(prefix, NUMBER_BYTES), value, 1);
}

export function rangeKey(stateCode: number, from: number): Buffer {
  const key = newKey(PREFIX.range, 1 + NUMBER_BYTES);
  key[1] = stateCode;
  return writeNumber(key, from, 2);
}

/** The number that ends a `numberKey`, `rangeKey` or `postingKey`. */
export function numberIn(key: Buffer): number {
  return readNumber(key, key.length - NUMBER_BYTES);
}

export function entryKey(position: Position): Buffer {
  return endWithPosition(newKey(PREFIX.entry, POSITION_BYTES), position);
}

export function accountsKey(position: Position): Buffer {
  return endWithPosition(newKey(PREFIX.accounts, POSITION_BYTES), position);
}

export function omissionKey(position: Position): Buffer {
  return endWithPosition(newKey(PREFIX.omission, POSITION_BYTES), position);
}

/** Folds the id's four quarters together, so that ids with a long common prefix get different keys. */
export function bucketKey(prefix: Prefix, id: Id): Buffer {
  const key = newKey(prefix, FOLDED_BYTES);
  for (let at = 0; at < FOLDED_BYTES; at++) {
    let folded = 0;
    for (let digit = 2 * at; digit < 2 * ID_BYTES; digit += 2 * FOLDED_BYTES)
      folded ^= (hexDigitAt(id, digit) << 4) | hexDigitAt(id, digit + 1);
    key[1 + at] = folded;
  }
  return key;
}

export function blockOverflowKey(id: Id): Buffer {
  return hexKey(PREFIX.blockOverflow, id);
}

export function transactionOverflowKey(id: Id, position: Position): Buffer {
  const key = newKey(PREFIX.transactionOverflow, ID_BYTES + POSITION_BYTES);
  key.write(id, 1, 'hex');
  return endWithPosition(key, position);
}

/** The position that ends a `transactionOverflowKey`. */
export function positionIn(key: Buffer): Position {
  return { height: readNumber(key, key.length - POSITION_BYTES), index: key.readUInt32BE(key.length - 4) };
}

export function postingKey(term: number, firstHeight: number): Buffer {
  const key = newKey(PREFIX.posting, 4 + NUMBER_BYTES);
  key.writeUInt32BE(term, 1);
  return writeNumber(key, firstHeight, 5);
}

export function hexKey(prefix: Prefix, digits: string): Buffer {
  const key = newKey(prefix, digits.length / 2);
  key.write(digits, 1, 'hex');
  return key;
}

export function periodKey(depth: number, period: number, bucketId: string): Buffer {
  const key = newKey(PREFIX.period, 5 + bucketId.length / 2);
  key[1] = depth;
  key.writeInt32BE(period, 2);
  key.write(bucketId, 6, 'hex');
  return key;
}

export function textKey(prefix: Prefix, name: string): Buffer {
  return Buffer.concat([Buffer.of(prefix), Buffer.from(name)]);
}

/** All keys that begin with `start` and go on for no more than 64 bytes. */
export function keysFrom(start: Buffer): KeyRange {
  return { gte: start, lte: Buffer.concat([start, Buffer.alloc(64, 0xff)]) };
}
