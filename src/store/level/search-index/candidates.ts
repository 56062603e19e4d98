import { getOrAdd } from '../../../base/collections.js';
import { hull, isWithin, overlap, type HeightRange } from '../../../base/ranges.js';
import { MAX_INDEX, comparePositions, type Id, type Position } from '../../../model/ids.js';
import { asksForIndexedFields, hasIndexedFields, type Filter } from '../../../model/query/filter.js';
import { ALL_TIMES, type BlockRange } from '../../../model/query/range.js';
import { NO_BUCKET, type BucketId } from '../../index-buckets.js';
import { templateTest } from '../codec/template.js';
import type { View } from '../view.js';
import { Leaf, leafStart } from './leaf.js';
import { leavesFor } from './postings.js';
import type { Row } from './row.js';
import { readBucket, bucketFieldsReader, talliesIn } from './totals.js';

const POSITIONS_PER_READ = 256;

/** The test is exact, except that it ignores transaction ids, and can only rule some rows out for a text. */
export function rowTest(view: View, filter: Filter): (row: Row) => boolean {
  const { heights, times, account, text } = filter;
  const fieldsOf = bucketFieldsReader(view.get);
  const buckets = asksForIndexedFields(filter) ? new Map<BucketId, boolean>() : undefined;
  const templates = new Map<number, boolean>();
  const mayHoldText = text === undefined ? undefined : templateTest(text);
  return ({ height, time, bucket, accounts, template }) =>
    isWithin(heights, height) &&
    isWithin(times, time) &&
    (account === undefined || accounts.includes(account)) &&
    (!buckets || getOrAdd(buckets, bucket, () => hasIndexedFields(filter, fieldsOf(bucket)))) &&
    (!mayHoldText ||
      template === undefined ||
      getOrAdd(templates, template, () => mayHoldText(view.state.dictionary.templates.valueAt(template))));
}

/** Yields rows in order. They include all that match the filter. */
export async function* candidateRows(
  view: View,
  filter: Filter,
  isDescending: boolean,
): AsyncGenerator<Row[]> {
  const heights = heightsWithFailures(view, filter);
  if (!heights || heights.to < heights.from) return;
  if (filter.transactionIds) {
    yield* rowsOfTransactions(view, filter.transactionIds, heights, isDescending);
    return;
  }
  for await (const leaves of leavesFor(view, filter, heights, isDescending)) {
    for (const start of leaves) yield* new Leaf(view.get, start).pieces(heights, isDescending);
  }
}

/** Turns a time range into heights through the totals, which do not assume that time rises with height. */
function heightsWithFailures(view: View, range: BlockRange): HeightRange | undefined {
  if (range.times.from === ALL_TIMES.from && range.times.to === ALL_TIMES.to) return range.heights;
  const everything = readBucket(view.get, NO_BUCKET);
  if (!everything) return undefined;
  const { whole, cutHours } = talliesIn(view.get, everything, range);
  return hull([...whole, ...cutHours].map(({ heights }) => overlap(heights, range.heights)));
}

async function* rowsOfTransactions(
  view: View,
  ids: readonly Id[],
  heights: HeightRange,
  isDescending: boolean,
): AsyncGenerator<Row[]> {
  const direction = isDescending ? -1 : 1;
  let leaf: Leaf | undefined;
  const rowAt = ({ height, index }: Position): Row[] => {
    if (leaf?.start !== leafStart(height)) leaf = new Leaf(view.get, leafStart(height));
    return leaf.rowsAt(height).filter((row) => row.index === index);
  };
  let span = { first: { height: heights.from, index: 0 }, last: { height: heights.to, index: MAX_INDEX } };
  for (let skipped = 0; ; skipped = 1) {
    const lists = await Promise.all(
      ids.map((id) => view.positionsOf(id, span, POSITIONS_PER_READ, isDescending)),
    );
    const positions = lists
      .flat()
      .sort((a, b) => direction * comparePositions(a, b))
      .slice(0, POSITIONS_PER_READ);
    for (const position of positions.slice(skipped)) yield rowAt(position);
    const reached = positions[POSITIONS_PER_READ - 1];
    if (!reached) return;
    span = isDescending ? { ...span, last: reached } : { ...span, first: reached };
  }
}
