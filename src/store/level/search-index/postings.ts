import { crc32 } from 'node:zlib';
import type { HeightRange } from '../../../base/ranges.js';
import { contractTerms, type Criteria, type IndexedFields } from '../../../model/query/filter.js';
import type { BucketId } from '../../index-buckets.js';
import type { Batch, ReadKey } from '../batch.js';
import { ByteReader, ByteWriter, stripChecksum } from '../codec/bytes.js';
import { numberIn, postingKey } from '../keys.js';
import type { View } from '../view.js';
import { LEAF_HEIGHTS, leafStart, type Leaf } from './leaf.js';
import type { Row } from './row.js';

/** A posting has one bit for each of this many leaves, which is set if the leaf has a row with the posting's term. */
const LEAVES_PER_POSTING = 16;
const POSTING_HEIGHTS = LEAVES_PER_POSTING * LEAF_HEIGHTS;

/** The checksum of a value that can be searched for. A collision only sends a search to a leaf in vain. */
type Term = number;

export type FieldsOf = (bucket: BucketId) => IndexedFields | undefined;

const ANY_FAILURE: Term = crc32('any');

function termOf(field: keyof Criteria, value: string | number): Term {
  return crc32(`${field} ${value}`);
}

function termsIn(rows: readonly Row[], fieldsOf: FieldsOf): Set<Term> {
  const terms = new Set(rows.length > 0 ? [ANY_FAILURE] : []);
  for (const bucket of new Set(rows.map((row) => row.bucket))) {
    const fields = fieldsOf(bucket);
    if (!fields) continue;
    terms.add(termOf('groupId', fields.groupId));
    if (fields.errorCode !== null) terms.add(termOf('errorCode', fields.errorCode));
    for (const contract of contractTerms(fields.contracts)) terms.add(termOf('contract', contract));
  }
  for (const { accounts } of rows) for (const account of accounts) terms.add(termOf('account', account));
  return terms;
}

function postingStart(height: number): number {
  return height - (height % POSTING_HEIGHTS);
}

function bitOf(leaf: number): number {
  return 1 << ((leaf % POSTING_HEIGHTS) / LEAF_HEIGHTS);
}

function bitsIn(key: Buffer, raw: Buffer | undefined): number {
  return raw ? new ByteReader(stripChecksum(key, raw)).varint() : 0;
}

function readBits(read: ReadKey, term: Term, height: number): number {
  const key = postingKey(term, postingStart(height));
  return bitsIn(key, read(key));
}

/** Updates the postings of a leaf, which must have its new rows already. */
export function stagePostings(
  batch: Batch,
  leaf: Leaf,
  { added, removed }: { added: readonly Row[]; removed: readonly Row[] },
  fieldsOf: FieldsOf,
): void {
  const { start } = leaf;
  const mark = (term: Term, isHeld: boolean): void => {
    const key = postingKey(term, postingStart(start));
    const old = bitsIn(key, batch.get(key));
    const bits = isHeld ? old | bitOf(start) : old & ~bitOf(start);
    if (bits === 0) batch.delete(key);
    else if (bits !== old) batch.putRecord(key, new ByteWriter().varint(bits).finish());
  };
  const gained = termsIn(added, fieldsOf);
  for (const term of gained) mark(term, true);
  const lost = new Set([...termsIn(removed, fieldsOf)].filter((term) => !gained.has(term)));
  for (const height of leaf.heights()) {
    if (lost.size === 0) return;
    for (const term of termsIn(leaf.rowsAt(height), fieldsOf)) lost.delete(term);
  }
  for (const term of lost) mark(term, false);
}

/** Whether each term of these rows leads to their leaf. */
export function arePosted(read: ReadKey, start: number, rows: readonly Row[], fieldsOf: FieldsOf): boolean {
  return [...termsIn(rows, fieldsOf)].every((term) => readBits(read, term, start) & bitOf(start));
}

/** Yields the first heights of the leaves within `heights` that hold every term of the criteria. */
export async function* leavesFor(
  view: View,
  criteria: Criteria,
  heights: HeightRange,
  isDescending: boolean,
): AsyncGenerator<number[]> {
  const lowest = leafStart(heights.from);
  if (lowest === leafStart(heights.to)) {
    yield [lowest];
    return;
  }
  // The scan follows the term that is likely to be rarest, and looks the others up.
  const fields = ['groupId', 'account', 'contract', 'errorCode'] as const;
  const terms = fields.flatMap((field) =>
    criteria[field] === undefined ? [] : termOf(field, criteria[field]),
  );
  const [leader = ANY_FAILURE, ...others] = terms;
  const keys = { gte: postingKey(leader, postingStart(heights.from)), lte: postingKey(leader, heights.to) };
  for await (const [key, raw] of view.scan(keys, isDescending)) {
    const first = numberIn(key);
    let bits = bitsIn(key, raw);
    for (const term of others) if (bits !== 0) bits &= readBits(view.get, term, first);
    const starts = Array.from({ length: LEAVES_PER_POSTING }, (_, number) => first + number * LEAF_HEIGHTS);
    const leaves = starts.filter((start) => bits & bitOf(start) && start >= lowest && start <= heights.to);
    yield isDescending ? leaves.reverse() : leaves;
  }
}
