import type { HeightRange } from '../base/ranges.js';
import type { Id, Position } from '../model/ids.js';
import type { BlockRecord, BlockSummary, Failure } from '../model/records.js';
import type { HeightState } from './coverage.js';
import type { SearchSnapshot } from './search-snapshot.js';

/** Heights whose blocks all changed, and in the same way. `before` may equal `after`. */
export interface ChangedSpan extends HeightRange {
  readonly before: HeightState;
  readonly after: HeightState;
}

/**
 * What one commit did at or below the highest height that was held before it. No stream can have passed
 * a greater height, so growth at the tip is not logged. Each list is in ascending order.
 */
export interface LoggedChange {
  /** Random hex digits. With its number, it tells this store from any other, and from a copy that went its own way. */
  readonly tag: string;
  readonly spans: readonly ChangedSpan[];
  /** Entries that a rewrite took out of blocks that stay. */
  readonly retracted: readonly Position[];
  /** The new head after a rewind. It comes after the rest, which concerns no greater height. */
  readonly rewoundTo?: number;
}

export interface RemovedBlock {
  readonly height: number;
  readonly id: Id;
}

/** The numbers of the latest changes to a block since it was first stored. Old ones may be forgotten. */
export interface Revision {
  /** To its state or its count of failures. */
  readonly state?: number;
  /** The one that gave it its accounts. */
  readonly accounts?: number;
  /** To each entry, by index. */
  readonly entries: ReadonlyMap<number, number>;
}

export const NEVER_REVISED: Revision = { entries: new Map() };

/** A `FailurePage` ends at the first of these that it reaches. */
export const FAILURE_PAGE = { heights: 4096, failures: 256, characters: 256 * 1024 };

export interface FailurePage {
  readonly failures: readonly Failure[];
  /** The first position that was not looked at. It need not be held. */
  readonly next: Position;
}

/** The store as one commit left it, for those who follow it in order. Its own reads need no search index. */
export interface StreamSnapshot {
  readonly history: SearchSnapshot;
  /** The numbers of the changes that are kept. They have no holes, and there is at least one. */
  readonly log: HeightRange;
  /** The number must lie within `log`. */
  change(number: number): Promise<LoggedChange>;
  /** The same as the change's own, but cheap. */
  tag(number: number): Promise<string>;
  /** Whether this is a replica, which a change with this tag may still reach. */
  mayCatchUpWith(tag: string): boolean;
  /** The blocks that a change pruned or rewound, in order. They are kept only for a short while. */
  removedBy(number: number): Promise<RemovedBlock[] | undefined>;
  /** Each held block of a range, in order. Little more is read than is taken. */
  blocks(heights: HeightRange): AsyncIterable<BlockRecord>;
  revision(height: number): Promise<Revision>;
  /** A small page, in order, from a position up to a height. It may be empty, but always gets further. */
  failures(from: Position, toHeight: number): Promise<FailurePage>;
  /** Each held block of a short range, in order. */
  summaries(heights: HeightRange): Promise<BlockSummary[]>;
}

export interface Streamable {
  /** Commits go on meanwhile. `journal` ends with `use`, or with `unavailable` on closing. */
  readForStreams<T>(use: (journal: StreamSnapshot) => Promise<T>): Promise<T>;
}
