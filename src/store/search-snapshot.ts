import type { HeightRange } from '../base/ranges.js';
import type { Chain } from '../model/chains.js';
import type { Address, Position } from '../model/ids.js';
import type { Filter } from '../model/query/filter.js';
import type { TimeRange } from '../model/query/range.js';
import type { BlockSummary, Failure } from '../model/records.js';
import type { Coverage } from './coverage.js';

/** How many failures there are in some set, and between which extremes. Never empty. */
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

/** A filter that totals can answer. */
export type SummableFilter = Omit<Filter, 'transactionIds' | 'text'>;

export interface ScanRequest {
  /** By height and index. */
  readonly order: 'asc' | 'desc';
  /** Begin just beyond this position, in that order. */
  readonly after?: Position;
  /** Failures of over `PAGE_BYTES` together also end the page. */
  readonly limit: number;
  /** The work that the scan may do, counted in failures passed over. Reading one counts for more. */
  readonly budget: number;
}

/** What reading an entry takes from a scan's budget. */
export function costOfReading({ errorMessage }: Failure): number {
  return 50 + errorMessage.length / 16;
}

export interface ScanResult {
  readonly failures: readonly Failure[];
  /** Where to go on, which is a held position; undefined if nothing more matches. */
  readonly next: Position | undefined;
}

/** The store as one commit left it, for questions that span heights. Their work shares the event loop. */
export interface SearchSnapshot {
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  /** While the search index is being rebuilt, the heights up to this one are left out of every answer. */
  readonly unindexedUpTo: number | undefined;
  summary(height: number): Promise<BlockSummary | undefined>;
  /** The lowest block that is held at this height or above. */
  summaryFrom(height: number): Promise<BlockSummary | undefined>;
  /** The position and accounts of each failure in a short range, newest first. */
  accountsIn(heights: HeightRange): Promise<(Position & { readonly accounts: readonly Address[] })[]>;
  /** Gives a short page if the budget ends first, but always gets further. */
  scan(filter: Filter, request: ScanRequest): Promise<ScanResult>;
  /** By group id. Placeholders are in no group. */
  groups(filter: SummableFilter): Promise<Map<string, Tally>>;
  /** By the start of each interval that has failures. Undefined if there are more than `most` of them. */
  counts(filter: SummableFilter, intervalMs: number, most: number): Promise<Map<number, number> | undefined>;
  /** Whether searches and totals know of the failures of this held block. True where it is not indexed yet. */
  knowsOf(height: number): Promise<boolean>;
}

export interface Searchable {
  /**
   * Commits go on meanwhile. `history` ends with `use`, or with `unavailable` on `signal` or closing. `use` must not
   * wait for another call to the store, because it may hold the only connection.
   */
  readForSearch<T>(use: (history: SearchSnapshot) => Promise<T>, signal?: AbortSignal): Promise<T>;
}

export interface IndexBuilder {
  /**
   * A store whose search index is of another analysis version drops it on opening. Each call then indexes
   * a few more blocks, newest first, taking its turn among commits. Resolves with whether any are left.
   */
  indexMore(): Promise<boolean>;
}
