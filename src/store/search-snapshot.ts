import { overlap, type HeightRange } from '../base/ranges.js';
import { shareEventLoop } from '../base/time-slices.js';
import type { Chain } from '../model/chains.js';
import type { Address, Position } from '../model/ids.js';
import { hasText, type Filter } from '../model/query/filter.js';
import { ALL_HEIGHTS, type TimeRange } from '../model/query/range.js';
import type { BlockSummary, Failure } from '../model/records.js';
import type { Coverage } from './coverage.js';
import { groupIdOf, NO_BUCKET } from './index-buckets.js';
import { bytesOf, PAGE_BYTES } from './sizes.js';

/** What a scan's budget pays for each failure that is read. */
const READ_COST = { entry: 50, character: 1 / 16 };

/** The size of a set of failures, with its lowest and highest height and time. The set is never empty. */
export interface Tally {
  readonly count: number;
  readonly heights: HeightRange;
  readonly times: TimeRange;
}

export function addTallies(a: Tally | undefined, b: Tally): Tally {
  if (!a) return b;
  const widest = (x: HeightRange, y: HeightRange): HeightRange => ({
    from: Math.min(x.from, y.from),
    to: Math.max(x.to, y.to),
  });
  return { count: a.count + b.count, heights: widest(a.heights, b.heights), times: widest(a.times, b.times) };
}

/** A filter that the index can answer without reading an entry. */
export type SummableFilter = Omit<Filter, 'transactionIds' | 'text'>;

/** One part of a sum. Several parts may have the same group or interval. */
export interface SumPart {
  readonly tally: Tally;
  /** The id of the part's group. It means nothing in a sum by interval. */
  readonly key: string;
}

export interface ScanRequest {
  /** The order is by height, and then by index. */
  readonly order: 'asc' | 'desc';
  /** The page begins just beyond this position, in that order. */
  readonly after?: Position;
  /** The page also ends once its failures exceed `PAGE_BYTES`. */
  readonly limit: number;
  /** The work that the scan may do. Passing over a row costs 1, unless the row names its `cost`. */
  readonly budget: number;
}

export interface ScanResult {
  readonly failures: readonly Failure[];
  /** The `after` of the next page, which is a stored position. It is undefined if nothing more matches. */
  readonly next: Position | undefined;
}

/** A scan in progress. A back end sizes its reads by it, and takes their cost from the budget. */
export interface ScanProgress extends Omit<ScanRequest, 'budget'> {
  budget: number;
  readonly failures: Failure[];
  /** The last row that this page has dealt with. */
  reached: Position | undefined;
}

/** The rows of a back end's index that one scan passes over. */
export interface Candidates<Row extends Position = Position> {
  /** The rows after `ScanRequest.after`, in order. They include all that match. */
  readonly batches: AsyncIterable<readonly (Row & { readonly cost?: number })[]>;
  /** Reads the failure, unless the row shows that it does not match. The text is tested afterwards. */
  read(row: Row): Failure | Promise<Failure> | undefined;
  /** Throws if rows are lost among those that the page has passed over. */
  checkUpTo?(next: Position | undefined): Promise<void>;
}

/**
 * The store as one commit left it, for queries that span heights. Pages, groups and counts are put together here,
 * and a back end only reads its index. All long work shares the event loop.
 */
export abstract class SearchSnapshot {
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  /** While the search index is being rebuilt, the heights up to this one are left out of every answer. */
  readonly unindexedUpTo: number | undefined;

  constructor(
    state: { coverage: Coverage; chain: Chain | undefined; unindexedUpTo?: number },
    /** Throws once the store is closing, or nobody waits for the answer. */
    protected readonly checkOpen: () => void,
  ) {
    ({ coverage: this.coverage, chain: this.chain, unindexedUpTo: this.unindexedUpTo } = state);
  }

  abstract summary(height: number): Promise<BlockSummary | undefined>;
  /** Gives the lowest stored block at this height or above. */
  abstract summaryFrom(height: number): Promise<BlockSummary | undefined>;
  /** Gives the position and accounts of each failure in a short range, newest first. */
  abstract accountsIn(
    heights: HeightRange,
  ): Promise<(Position & { readonly accounts: readonly Address[] })[]>;
  /** Whether the index has each failure of this stored block. It is true where a rebuild has yet to come. */
  abstract isIndexed(height: number): Promise<boolean>;

  protected abstract candidates(filter: Filter, progress: ScanProgress): Candidates;
  /** Sums the matching failures in parts. Each part lies within one interval or, if none is given, one group. */
  protected abstract sum(filter: SummableFilter, intervalMs?: number): AsyncIterable<readonly SumPart[]>;

  /** Gives one page of matching failures. The page is short if the budget ends first, but it always advances. */
  async scan(filter: Filter, request: ScanRequest): Promise<ScanResult> {
    const { order, after } = request;
    const ahead = { ...ALL_HEIGHTS, ...(after && { [order === 'desc' ? 'to' : 'from']: after.height }) };
    const progress: ScanProgress = { ...request, failures: [], reached: undefined };
    const heights = overlap(this.indexedPart(filter).heights, ahead);
    const candidates = this.candidates({ ...filter, heights }, progress);
    const last = await this.fillPage(filter, candidates, progress);
    const next = last && { height: last.height, index: last.index };
    await candidates.checkUpTo?.(next);
    return { failures: progress.failures, next };
  }

  /** Gives the tally of each group, by its id. Placeholders are in no group. */
  async groups(filter: SummableFilter): Promise<Map<string, Tally>> {
    const groups = new Map<string, Tally>();
    for await (const parts of this.sum(this.indexedPart(filter))) {
      await this.pause();
      for (const { key, tally } of parts) groups.set(key, addTallies(groups.get(key), tally));
    }
    groups.delete(groupIdOf(NO_BUCKET));
    return groups;
  }

  /** Gives the count of each interval that has failures, by its start, or undefined if there are over `most`. */
  async counts(
    filter: SummableFilter,
    intervalMs: number,
    most: number,
  ): Promise<Map<number, number> | undefined> {
    const counts = new Map<number, number>();
    for await (const parts of this.sum(this.indexedPart(filter), intervalMs)) {
      await this.pause();
      for (const { tally } of parts) {
        const start = Math.floor(tally.times.from / intervalMs) * intervalMs;
        counts.set(start, (counts.get(start) ?? 0) + tally.count);
      }
      if (counts.size > most) return undefined;
    }
    return counts;
  }

  protected async pause(): Promise<void> {
    await shareEventLoop();
    this.checkOpen();
  }

  protected indexedPart<Some extends { heights: HeightRange }>(filter: Some): Some {
    const indexed = { ...ALL_HEIGHTS, from: (this.unindexedUpTo ?? -1) + 1 };
    return { ...filter, heights: overlap(filter.heights, indexed) };
  }

  /** Resolves with the last row of the page, or with undefined if the candidates ran out. */
  private async fillPage(
    filter: Filter,
    candidates: Candidates,
    page: ScanProgress,
  ): Promise<Position | undefined> {
    let bytes = 0;
    for await (const rows of candidates.batches) {
      for (const row of rows) {
        if (page.reached && page.budget <= 0) return page.reached;
        page.budget -= row.cost ?? 1;
        const reading = candidates.read(row);
        if (reading) {
          const failure = await reading;
          await this.pause();
          page.budget -= READ_COST.entry + failure.errorMessage.length * READ_COST.character;
          if (hasText(filter, failure.errorMessage)) {
            // A full page ends only at the next match, so that the last page has no cursor.
            if (page.failures.length === page.limit || bytes > PAGE_BYTES) return page.reached;
            page.failures.push(failure);
            bytes += bytesOf(failure);
          }
        }
        page.reached = row;
      }
    }
    return undefined;
  }
}

export interface Searchable {
  /**
   * Runs `use` on a snapshot, while commits go on. The snapshot ends with `use`, and fails with `unavailable` once
   * `signal` aborts or the store closes. `use` must not call the store, because it may hold the only connection.
   */
  readForSearch<T>(use: (snapshot: SearchSnapshot) => Promise<T>, signal?: AbortSignal): Promise<T>;
}
