import { ADDRESS_BYTES, type Address, type Position } from '../../../model/ids.js';
import { CorruptionError } from '../../corruption.js';
import type { Tally } from '../../search-snapshot.js';

import { ByteReader, ByteWriter } from '../codec/bytes.js';
import { readTime, writeTime } from '../codec/time.js';

import { BUCKET_ID_BYTES, type BucketId } from '../../index-buckets.js';

/** The index's record of one failure. It has all that a filter needs, except the text and the transaction id. */
export interface Row extends Position {
  readonly time: number;
  readonly bucket: BucketId;
  readonly template: number | undefined;
  readonly accounts: readonly Address[];
}

const NO_ACCOUNTS: readonly Address[] = [];

export function tallyOf({ height, time }: Row, count = 1): Tally {
  return { count, heights: { from: height, to: height }, times: { from: time, to: time } };
}

/**
 * `rows` must be in order, from `start` on. The first byte counts their buckets, so it is never 0, as a split
 * leaf's is.
 */
export function encodeRows(start: number, rows: readonly Row[]): Buffer {
  const buckets = new Map<BucketId, number>();
  const accounts = new Map<Address, number>();
  const hasAccounts = rows.some((row) => row.accounts.length > 0);
  const body = new ByteWriter();
  let previous = { height: start - 1, time: 0 };
  for (const row of rows) {
    body.varint(row.height - previous.height);
    if (row.height !== previous.height) writeTime(body, row.time, previous.time);
    body
      .varint(row.index)
      .varint(numberFor(buckets, row.bucket))
      .varint((row.template ?? -1) + 1);
    if (hasAccounts) body.varint(row.accounts.length);
    for (const account of row.accounts) body.varint(numberFor(accounts, account));
    previous = row;
  }
  const out = new ByteWriter();
  for (const table of [buckets, accounts]) out.varint(table.size).hex([...table.keys()].join(''));
  return out.bytes(body.finish()).finish();
}

export function decodeRows(start: number, bytes: Buffer): Row[] {
  const input = new ByteReader(bytes);
  const readBucket = readTable(input, BUCKET_ID_BYTES);
  const readAccount = readTable(input, ADDRESS_BYTES);
  if (!readBucket) throw new CorruptionError('a leaf has no buckets');
  const rows: Row[] = [];
  for (let height = start - 1, time = 0; !input.atEnd;) {
    const previous = height;
    height = input.after(previous);
    if (height > previous) time = readTime(input, time);
    const index = input.index();
    const bucket = readBucket();
    const template = input.varint();
    const accounts = readAccount ? input.list(readAccount) : NO_ACCOUNTS;
    rows.push({ height, index, time, bucket, template: template === 0 ? undefined : template - 1, accounts });
  }
  return rows;
}

function numberFor(table: Map<string, number>, value: string): number {
  const number = table.get(value) ?? table.size;
  table.set(value, number);
  return number;
}

/** Reads a table and, unless it is empty, gives a function that reads one reference to it. */
function readTable(input: ByteReader, width: number): (() => string) | undefined {
  const values = input.list(() => input.hex(width));
  if (values.length === 0) return undefined;
  return () => {
    const value = values[input.varint()];
    if (value === undefined) throw new CorruptionError('a leaf points past one of its tables');
    return value;
  };
}
