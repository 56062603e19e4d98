import { getOrAdd, groupBy } from '../../../base/collections.js';
import { clip, hull, type Ranges } from '../../../base/ranges.js';
import { NO_BUCKET, type BucketId } from '../../index-buckets.js';
import { addTallies, type Tally } from '../../search-snapshot.js';
import type { Batch, ReadKey } from '../batch.js';
import { Leaf, LEAF_HEIGHTS, leafStart } from './leaf.js';
import type { FieldsOf } from './postings.js';
import { tallyOf, type Row } from './row.js';
import { hourOf, hourTally, stageBucket, type HourEdit } from './totals.js';

interface HourChange {
  readonly added: Map<BucketId, Tally>;
  /** These buckets lost a whole block. Their lowest or highest height may have gone with it, so the hour is recounted. */
  readonly shrunk: Set<BucketId>;
}

/** Gathers what a commit does to the totals. */
export class TotalsEdit {
  readonly #hours = new Map<number, HourChange>();

  /** Notes that the rows of one height are replaced. */
  replace(before: readonly Row[], after: readonly Row[]): void {
    const [old, fresh] = [byBucket(before), byBucket(after)];
    for (const [bucket, rows] of fresh) {
      const [row] = rows;
      if (!row) continue;
      const replaced = row.time === before[0]?.time ? old.get(bucket) : undefined;
      if (replaced) old.delete(bucket);
      const { added } = this.#hourAt(row.time);
      added.set(bucket, addTallies(added.get(bucket), tallyOf(row, rows.length - (replaced?.length ?? 0))));
    }
    for (const [bucket, [row]] of old) if (row) this.#hourAt(row.time).shrunk.add(bucket);
  }

  /** The leaves must be staged already. `held` must give every height that they can have rows for. */
  stage(batch: Batch, held: () => Ranges, fieldsOf: FieldsOf): void {
    const read = batch.get;
    const edits = new Map<BucketId, Map<number, HourEdit>>();
    const edit = (bucket: BucketId, hour: number, change: HourEdit): unknown =>
      getOrAdd(edits, bucket, () => new Map<number, HourEdit>()).set(hour, change);

    for (const [hour, { added, shrunk }] of this.#hours) {
      for (const [bucket, tally] of added) edit(bucket, hour, (old) => addTallies(old, tally));
      if (shrunk.size === 0) continue;
      const bounds = hull([hourTally(read, NO_BUCKET, hour)?.heights, added.get(NO_BUCKET)?.heights]);
      const tallies = countHour(read, hour, bounds ? clip(held(), bounds) : []);
      for (const bucket of shrunk) edit(bucket, hour, () => tallies.get(bucket));
    }
    for (const [bucket, hours] of edits) stageBucket(batch, bucket, fieldsOf(bucket), hours);
  }

  #hourAt(time: number): HourChange {
    return getOrAdd(this.#hours, hourOf(time), () => ({ added: new Map(), shrunk: new Set() }));
  }
}

function byBucket(rows: readonly Row[]): Map<BucketId, readonly Row[]> {
  const buckets: Map<BucketId, readonly Row[]> = groupBy(rows, ({ bucket }) => bucket);
  return buckets.set(NO_BUCKET, rows);
}

function countHour(read: ReadKey, hour: number, heights: Ranges): Map<BucketId, Tally> {
  const tallies = new Map<BucketId, Tally>();
  let start = 0;
  for (const { from, to } of heights) {
    for (start = Math.max(start, leafStart(from)); start <= to; start += LEAF_HEIGHTS) {
      const leaf = new Leaf(read, start);
      for (const row of leaf.heights().flatMap((height) => leaf.rowsAt(height))) {
        if (hourOf(row.time) !== hour) continue;
        for (const bucket of new Set([row.bucket, NO_BUCKET]))
          tallies.set(bucket, addTallies(tallies.get(bucket), tallyOf(row)));
      }
    }
  }
  return tallies;
}
