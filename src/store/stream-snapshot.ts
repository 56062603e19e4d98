import type { HeightRange } from '../base/ranges.js';
import type { Id, Position } from '../model/ids.js';
import type { BlockRecord, BlockSummary, Failure } from '../model/records.js';
import type { HeightState } from './coverage.js';
import type { SearchSnapshot } from './search-snapshot.js';

/** Heights whose blocks all changed in the same way. `before` may equal `after`. */
export interface ChangedSpan extends HeightRange {
  readonly before: HeightState;
  readonly after: HeightState;
}

/**
 * What one commit did at or below the head as it was before. No stream can have passed a greater height,
 * so new blocks above the head are not logged. Each list is in ascending order.
 */
export interface LoggedChange {
  /** Random hex digits. With the change's number, they tell this store from any other, and from a diverged copy. */
  readonly tag: string;
  readonly spans: readonly ChangedSpan[];
  /** Entries that a rewrite took out of blocks that stay. */
  readonly retracted: readonly Position[];
  /** The new head after a rewind. The spans and retractions lie at or below it, and apply first. */
  readonly rewoundTo?: number;
}

export interface RemovedBlock {
  readonly height: number;
  readonly id: Id;
}

/** The numbers of the latest changes to a block since it was first stored. Old ones may be forgotten. */
export interface Revision {
  /** The latest change to its state or its count of failures. */
  readonly state?: number;
  /** The change that gave it its accounts. */
  readonly accounts?: number;
  /** The latest change to each entry, by index. */
  readonly entries: ReadonlyMap<number, number>;
}

export const NEVER_REVISED: Revision = { entries: new Map() };

/** A `FailurePage` ends at the first of these limits that it reaches. */
export const FAILURE_PAGE = { heights: 4096, failures: 256, characters: 256 * 1024 };

export interface FailurePage {
  readonly failures: readonly Failure[];
  /** The first position that was not looked at. It need not be stored. */
  readonly next: Position;
}

/** A snapshot for readers that follow the store in order. The reads that it adds need no search index. */
export interface StreamSnapshot extends SearchSnapshot {
  /** The numbers of the changes that the log keeps. There is at least one, and none is left out. */
  readonly log: HeightRange;
  /** The number must lie within `log`. */
  change(number: number): Promise<LoggedChange>;
  /** Gives the tag of a change without reading the rest of it. */
  tag(number: number): Promise<string>;
  /** Whether this is a replica of the database, which a change with this tag may still reach. */
  mayCatchUpWith(tag: string): boolean;
  /** Gives the blocks that a change pruned or rewound, in order, or undefined once they are no longer kept. */
  removedBy(number: number): Promise<RemovedBlock[] | undefined>;
  /** Yields each stored block of a range, in order. It reads little more than the caller takes. */
  blocks(heights: HeightRange): AsyncIterable<BlockRecord>;
  revision(height: number): Promise<Revision>;
  /** Gives a small page, in order, from a position up to a height. The page may be empty, but it always advances. */
  failures(from: Position, toHeight: number): Promise<FailurePage>;
  /** Gives each stored block of a short range, in order. */
  summaries(heights: HeightRange): Promise<BlockSummary[]>;
}

export interface Streamable {
  /** Runs `use` on a snapshot, while commits go on. The snapshot fails with `unavailable` once the store closes. */
  readForStreams<T>(use: (snapshot: StreamSnapshot) => Promise<T>): Promise<T>;
}
