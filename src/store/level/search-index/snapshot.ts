import { isDeepStrictEqual } from 'node:util';
import { getOrAdd } from '../../../base/collections.js';
import { HOUR_MS } from '../../../base/quantities.js';
import { isWithin, overlap, type HeightRange } from '../../../base/ranges.js';
import { shareEventLoop } from '../../../base/time-slices.js';
import type { Chain } from '../../../model/chains.js';
import { comparePositions, type Position } from '../../../model/ids.js';
import {
  asksForIndexedFields,
  EVERY_FAILURE,
  hasText,
  hasIndexedFields,
  type Filter,
  type IndexedFields,
} from '../../../model/query/filter.js';
import { ALL_HEIGHTS } from '../../../model/query/range.js';
import type { BlockSummary, Failure } from '../../../model/records.js';
import type { Coverage } from '../../coverage.js';
import { groupIdOf, NO_BUCKET, type BucketId } from '../../index-buckets.js';
import {
  addTallies,
  costOfReading,
  type SearchSnapshot,
  type ScanRequest,
  type ScanResult,
  type SummableFilter,
  type Tally,
} from '../../search-snapshot.js';
import { bytesOf, PAGE_BYTES } from '../../sizes.js';
import { hexKey, keysFrom, PREFIX } from '../keys.js';
import type { View } from '../view.js';
import { candidateRows, placeOf, rowTest } from './candidates.js';
import { blameSearchIndex, inSearchIndex } from './damage.js';
import { Leaf, leafStart } from './leaf.js';
import { arePosted } from './postings.js';
import { tallyOf, type Row } from './row.js';
import { heldIn, rowsOf } from './stage.js';
import { decodeBucket, hourOf, hourTally, readBucket, walkTotals, type BucketRecord } from './totals.js';

/** Takes one part of a sum, and says whether it wants more. */
type Sink = (bucket: BucketId, tally: Tally) => boolean;

/** Answers from the leaves, postings and totals of one view. */
export class LevelSearchSnapshot implements SearchSnapshot {
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  readonly unindexedUpTo: number | undefined;
  readonly #view: View;
  readonly #checkOpen: () => void;

  /** `checkOpen` throws once the store wants the view back, or nobody waits for the answer. */
  constructor(view: View, checkOpen: () => void) {
    ({ coverage: this.coverage, chain: this.chain, unindexedUpTo: this.unindexedUpTo } = view.state);
    this.#view = view;
    this.#checkOpen = checkOpen;
  }

  async summary(height: number): Promise<BlockSummary | undefined> {
    await this.#pause();
    return this.#view.summary(height);
  }

  async summaryFrom(height: number): Promise<BlockSummary | undefined> {
    await this.#pause();
    return this.#view.summaryFrom(height);
  }

  async accountsIn(heights: HeightRange): Promise<Row[]> {
    const pieces: Row[][] = [];
    for await (const rows of this.#rows({ ...EVERY_FAILURE, heights }, true)) pieces.push(rows);
    return pieces.flat();
  }

  async scan(filter: Filter, { order, after, limit, budget }: ScanRequest): Promise<ScanResult> {
    const isDescending = order === 'desc';
    const ahead = { ...ALL_HEIGHTS, ...(after && { [isDescending ? 'to' : 'from']: after.height }) };
    const isAhead = (row: Row): boolean =>
      !after || comparePositions(row, after) * (isDescending ? -1 : 1) > 0;
    const mayMatch = rowTest(this.#view, filter);
    const failures: Failure[] = [];
    let passed: Position | undefined;
    let left = budget;
    let bytes = 0;
    for await (const rows of this.#rows(
      { ...filter, heights: overlap(filter.heights, ahead) },
      isDescending,
    )) {
      for (const row of rows) {
        if (!isAhead(row)) continue;
        if (passed && left <= 0) return { failures, next: positionOf(passed) };
        left--;
        if (inSearchIndex(() => mayMatch(row))) {
          await this.#pause();
          const failure = this.#view.failureAt(row);
          left -= costOfReading(failure);
          if (hasText(filter, failure.errorMessage)) {
            if (passed && (failures.length === limit || bytes > PAGE_BYTES))
              return { failures, next: positionOf(passed) };
            failures.push(failure);
            bytes += bytesOf(failure);
          }
        }
        passed = row;
      }
    }
    return { failures, next: undefined };
  }

  async groups(filter: SummableFilter): Promise<Map<string, Tally>> {
    const groups = new Map<string, Tally>();
    const add: Sink = (bucket, tally) => {
      if (bucket !== NO_BUCKET)
        groups.set(groupIdOf(bucket), addTallies(groups.get(groupIdOf(bucket)), tally));
      return true;
    };
    const summing =
      filter.account === undefined
        ? this.#sumTotals(filter, this.#buckets(filter), () => true, add)
        : this.#sumRows(filter, add);
    await summing.catch(blameSearchIndex);
    return groups;
  }

  async counts(
    filter: SummableFilter,
    intervalMs: number,
    most: number,
  ): Promise<Map<number, number> | undefined> {
    const counts = new Map<number, number>();
    const startOf = (time: number): number => Math.floor(time / intervalMs) * intervalMs;
    const add: Sink = (_bucket, { count, times }) =>
      counts.set(startOf(times.from), (counts.get(startOf(times.from)) ?? 0) + count).size <= most;
    const isInOneInterval = ({ times }: Tally): boolean => startOf(times.from) === startOf(times.to);
    const summing =
      filter.account === undefined && intervalMs >= HOUR_MS
        ? this.#sumTotals(
            filter,
            asksForIndexedFields(filter) ? this.#buckets(filter) : this.#everything(),
            isInOneInterval,
            add,
          )
        : this.#sumRows(filter, add);
    await summing.catch(blameSearchIndex);
    return counts.size <= most ? counts : undefined;
  }

  async knowsOf(height: number): Promise<boolean> {
    await this.#pause();
    const [slot] = this.#view.slotsIn({ from: height, to: height });
    if (!slot || height <= (this.unindexedUpTo ?? -1)) return true;
    const read = this.#view.get;
    const buckets = new Map<BucketId, IndexedFields>();
    const expected = rowsOf(heldIn(this.#view, slot), buckets);
    const start = leafStart(height);
    const isCounted = (bucket: BucketId): boolean => {
      const tally = hourTally(read, bucket, slot.facts.timestamp.getTime());
      return tally !== undefined && isWithin(tally.heights, height) && readBucket(read, bucket) !== undefined;
    };
    return inSearchIndex(
      () =>
        isDeepStrictEqual(new Leaf(read, start).rowsAt(height), expected) &&
        arePosted(read, start, expected, (bucket) => buckets.get(bucket)) &&
        (expected.length === 0 || [NO_BUCKET, ...buckets.keys()].every(isCounted)),
    );
  }

  async #pause(): Promise<void> {
    await shareEventLoop();
    this.#checkOpen();
  }

  async *#rows(filter: Filter, isDescending: boolean): AsyncGenerator<Row[]> {
    try {
      for await (const rows of candidateRows(this.#view, filter, isDescending)) {
        await this.#pause();
        yield rows;
      }
    } catch (error) {
      blameSearchIndex(error);
    }
  }

  async *#buckets(filter: SummableFilter): AsyncGenerator<BucketRecord> {
    for await (const [key, sealed] of this.#view.scan(
      keysFrom(hexKey(PREFIX.bucket, filter.groupId ?? '')),
      false,
    )) {
      await this.#pause();
      const bucket = decodeBucket(key, sealed);
      if (bucket.fields && hasIndexedFields(filter, bucket.fields)) yield bucket;
    }
  }

  *#everything(): Generator<BucketRecord> {
    const everything = readBucket(this.#view.get, NO_BUCKET);
    if (everything) yield everything;
  }

  /** Takes whole tallies where it can. Only the hours that an end of the range cuts are counted from rows. */
  async #sumTotals(
    filter: SummableFilter,
    buckets: AsyncIterable<BucketRecord> | Iterable<BucketRecord>,
    isFineEnough: (tally: Tally) => boolean,
    sink: Sink,
  ): Promise<void> {
    const cutHours = new Map<number, { buckets: Set<BucketId>; bounds: Tally }>();
    let wantsMore = true;
    for await (const bucket of buckets) {
      const needsParts = (tally: Tally): boolean => {
        const place = wantsMore ? placeOf(tally, filter) : 'outside';
        if (place !== 'inside' || !isFineEnough(tally)) return place !== 'outside';
        wantsMore = sink(bucket.id, tally);
        return false;
      };
      walkTotals(this.#view.get, bucket, needsParts, (tally) => {
        const cut = getOrAdd(cutHours, hourOf(tally.times.from), () => ({
          buckets: new Set<BucketId>(),
          bounds: tally,
        }));
        cut.buckets.add(bucket.id);
        cut.bounds = addTallies(cut.bounds, tally);
      });
      if (!wantsMore) return;
    }
    for (const { buckets: cut, bounds } of cutHours.values()) {
      const part = {
        ...filter,
        heights: overlap(filter.heights, bounds.heights),
        times: overlap(filter.times, bounds.times),
      };
      await this.#sumRows(
        part,
        (bucket, tally) => !(cut.has(bucket) || cut.has(NO_BUCKET)) || sink(bucket, tally),
      );
    }
  }

  async #sumRows(filter: SummableFilter, sink: Sink): Promise<void> {
    const isMatch = rowTest(this.#view, filter);
    for await (const rows of this.#rows(filter, false)) {
      for (const row of rows) if (isMatch(row) && !sink(row.bucket, tallyOf(row))) return;
    }
  }
}

function positionOf({ height, index }: Position): Position {
  return { height, index };
}
