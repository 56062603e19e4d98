import { getOrAdd } from '../../../base/collections.js';
import { isWithin, overlap, type HeightRange } from '../../../base/ranges.js';
import { MAX_INDEX, comparePositions, type Id, type Position } from '../../../model/ids.js';
import { asksForIndexedFields, hasIndexedFields, type Filter } from '../../../model/query/filter.js';
import { ALL_TIMES, type BlockRange } from '../../../model/query/range.js';
import { NO_BUCKET, type BucketId } from '../../index-buckets.js';
import { addTallies, type Tally } from '../../search-snapshot.js';
import { templateTest } from '../codec/template.js';
import type { View } from '../view.js';
import { Leaf, leafStart } from './leaf.js';
import { leavesFor } from './postings.js';
import type { Row } from './row.js';
import { readBucket, bucketFieldsReader, walkTotals } from './totals.js';

const POSITIONS_PER_READ = 256;
const NO_HEIGHTS: HeightRange = { from: 0, to: -1 };

/** Says how a tally relates to a range. If it lies `across` an end, any number of its failures may be inside. */
export function relationTo(tally: Tally, range: BlockRange): 'outside' | 'across' | 'inside' {
  const axes = ['heights', 'times'] as const;
  if (axes.some((axis) => tally[axis].to < range[axis].from || tally[axis].from > range[axis].to))
    return 'outside';
  return axes.every(
    (axis) => isWithin(range[axis], tally[axis].from) && isWithin(range[axis], tally[axis].to),
  )
    ? 'inside'
    : 'across';
}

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
  const heights = overlap(filter.heights, heightsWithFailures(view, filter));
  if (heights.to < heights.from) return;
  if (filter.transactionIds) {
    yield* rowsOfTransactions(view, filter.transactionIds, heights, isDescending);
    return;
  }
  for await (const leaves of leavesFor(view, filter, heights, isDescending)) {
    for (const start of leaves) yield* new Leaf(view.get, start).pieces(heights, isDescending);
  }
}

/** Turns a time range into heights through the totals, which do not assume that time rises with height. */
function heightsWithFailures(view: View, range: BlockRange): HeightRange {
  if (range.times.from === ALL_TIMES.from && range.times.to === ALL_TIMES.to) return range.heights;
  const everything = readBucket(view.get, NO_BUCKET);
  let found: Tally | undefined;
  const add = (tally: Tally): void => void (found = addTallies(found, tally));
  const needsParts = (tally: Tally): boolean => {
    const relation = relationTo(tally, range);
    if (relation === 'inside') add(tally);
    return relation === 'across';
  };
  if (everything) walkTotals(view.get, everything, needsParts, add);
  return found?.heights ?? NO_HEIGHTS;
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
