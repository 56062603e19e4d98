import { isDeepStrictEqual } from 'node:util';
import { groupBy } from '../../../base/collections.js';
import { HOUR_MS } from '../../../base/quantities.js';
import { isWithin, overlap, type HeightRange } from '../../../base/ranges.js';
import { comparePositions, type Position } from '../../../model/ids.js';
import {
  asksForIndexedFields,
  EVERY_FAILURE,
  hasIndexedFields,
  type Filter,
  type IndexedFields,
} from '../../../model/query/filter.js';
import type { BlockSummary } from '../../../model/records.js';
import { groupIdOf, NO_BUCKET, type BucketId } from '../../index-buckets.js';
import {
  addTallies,
  SearchSnapshot,
  type Candidates,
  type ScanProgress,
  type SummableFilter,
  type SumPart,
  type Tally,
} from '../../search-snapshot.js';
import { hexKey, keysFrom, PREFIX } from '../keys.js';
import type { View } from '../view.js';
import { candidateRows, rowTest } from './candidates.js';
import { blameSearchIndex, inSearchIndex } from './damage.js';
import { Leaf, leafStart } from './leaf.js';
import { arePosted } from './postings.js';
import { tallyOf, type Row } from './row.js';
import { storedBlockIn, rowsOf } from './stage.js';
import { decodeBucket, hourOf, hourTally, readBucket, talliesIn, type BucketRecord } from './totals.js';

/** Reads the leaves, postings and totals of one view. */
export class LevelSearchSnapshot extends SearchSnapshot {
  constructor(
    protected readonly view: View,
    checkOpen: () => void,
  ) {
    super(view.state, checkOpen);
  }

  async summary(height: number): Promise<BlockSummary | undefined> {
    await this.pause();
    return this.view.summary(height);
  }

  async summaryFrom(height: number): Promise<BlockSummary | undefined> {
    await this.pause();
    return this.view.summaryFrom(height);
  }

  async accountsIn(heights: HeightRange): Promise<Row[]> {
    const pieces: Row[][] = [];
    for await (const rows of this.rows({ ...EVERY_FAILURE, heights }, true)) pieces.push(rows);
    return pieces.flat();
  }

  async isIndexed(height: number): Promise<boolean> {
    await this.pause();
    const [slot] = this.view.slotsIn({ from: height, to: height });
    if (!slot || height <= (this.unindexedUpTo ?? -1)) return true;
    const read = this.view.get;
    const buckets = new Map<BucketId, IndexedFields>();
    const expected = rowsOf(storedBlockIn(this.view, slot), buckets);
    const start = leafStart(height);
    const isCounted = (bucket: BucketId): boolean => {
      const tally = hourTally(read, bucket, slot.header.timestamp.getTime());
      return tally !== undefined && isWithin(tally.heights, height) && readBucket(read, bucket) !== undefined;
    };
    return inSearchIndex(
      () =>
        isDeepStrictEqual(new Leaf(read, start).rowsAt(height), expected) &&
        arePosted(read, start, expected, (bucket) => buckets.get(bucket)) &&
        (expected.length === 0 || [NO_BUCKET, ...buckets.keys()].every(isCounted)),
    );
  }

  protected candidates(filter: Filter, { order, after }: ScanProgress): Candidates<Row> {
    const mayMatch = rowTest(this.view, filter);
    return {
      batches: this.rows(filter, order === 'desc', after),
      read: (row) => (inSearchIndex(() => mayMatch(row)) ? this.view.failureAt(row) : undefined),
    };
  }

  protected async *sum(filter: SummableFilter, intervalMs?: number): AsyncGenerator<SumPart[]> {
    // The totals know no accounts, and nothing shorter than an hour.
    const needsRows = filter.account !== undefined || (intervalMs ?? Infinity) < HOUR_MS;
    try {
      yield* needsRows ? this.sumRows(filter) : this.sumTotals(filter, intervalMs);
    } catch (error) {
      blameSearchIndex(error);
    }
  }

  private async *rows(filter: Filter, isDescending: boolean, after?: Position): AsyncGenerator<Row[]> {
    const direction = isDescending ? -1 : 1;
    try {
      for await (const rows of candidateRows(this.view, filter, isDescending)) {
        await this.pause();
        // Only the block in which the last page ended has rows that were passed already.
        yield after && rows[0]?.height === after.height
          ? rows.filter((row) => direction * comparePositions(row, after) > 0)
          : rows;
      }
    } catch (error) {
      blameSearchIndex(error);
    }
  }

  private async *buckets(filter: SummableFilter): AsyncGenerator<BucketRecord> {
    const keys = keysFrom(hexKey(PREFIX.bucket, filter.groupId ?? ''));
    for await (const [key, raw] of this.view.scan(keys, false)) {
      await this.pause();
      const bucket = decodeBucket(key, raw);
      if (bucket.fields && hasIndexedFields(filter, bucket.fields)) yield bucket;
    }
  }

  /** Takes whole tallies where it can. Only the hours that an end of the range cuts are counted from rows. */
  private async *sumTotals(filter: SummableFilter, intervalMs?: number): AsyncGenerator<SumPart[]> {
    const needsEachBucket = intervalMs === undefined || asksForIndexedFields(filter);
    const buckets = needsEachBucket
      ? this.buckets(filter)
      : [readBucket(this.view.get, NO_BUCKET) ?? []].flat();
    const isInOneInterval = ({ times }: Tally): boolean =>
      intervalMs === undefined || Math.floor(times.from / intervalMs) === Math.floor(times.to / intervalMs);
    const cuts: (Tally & { bucket: BucketId })[] = [];
    for await (const bucket of buckets) {
      const { whole, cutHours } = talliesIn(this.view.get, bucket, filter, isInOneInterval);
      const key = groupIdOf(bucket.id);
      yield whole.map((tally) => ({ key, tally }));
      for (const tally of cutHours) cuts.push({ ...tally, bucket: bucket.id });
    }
    for (const ofHour of groupBy(cuts, ({ times }) => hourOf(times.from)).values()) {
      const { heights, times } = (ofHour as Tally[]).reduce(addTallies);
      const part = {
        ...filter,
        heights: overlap(filter.heights, heights),
        times: overlap(filter.times, times),
      };
      yield* this.sumRows(part, needsEachBucket ? new Set(ofHour.map(({ bucket }) => bucket)) : undefined);
    }
  }

  private async *sumRows(filter: SummableFilter, buckets?: Set<BucketId>): AsyncGenerator<SumPart[]> {
    const isMatch = rowTest(this.view, filter);
    for await (const rows of this.rows(filter, false)) {
      const counted = rows.filter((row) => isMatch(row) && (!buckets || buckets.has(row.bucket)));
      yield counted.map((row) => ({ key: groupIdOf(row.bucket), tally: tallyOf(row) }));
    }
  }
}
