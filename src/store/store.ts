import type { HeightRange } from '../base/ranges.js';
import type { Chain } from '../model/chains.js';
import type { BlockRef, Id, TransactionRef, Position } from '../model/ids.js';
import type { BlockRecord, BlockSummary, Entry, Failure } from '../model/records.js';
import type { ClusterStore } from './cluster-store.js';
import type { Command, CommitResult, Metadata, Partition } from './commands.js';
import type { Coverage } from './coverage.js';
import type { Alert } from './new-groups.js';
import type { Searchable } from './search-snapshot.js';
import type { Streamable } from './stream-snapshot.js';

/** A block and one of its entries, as they were at one moment. */
export interface BlockAndEntry {
  readonly block: BlockSummary;
  /** Undefined if no such entry is held. If the block has two entries with the id, this is the later one. */
  readonly entry: Entry | undefined;
}

export type Page = { readonly limit: number; readonly after?: Position };

/**
 * Reads see whole commits only. Callers validate the arguments. Damage is reported as `store_unreadable`, never as "not
 * held". After `close`, every call fails with `unavailable`. A read whose entries exceed `maxBytes` fails with
 * `ReadTooLarge`, and loads at most one entry beyond that limit.
 */
export interface BlockReader {
  /** Undefined if the block is not held. Reads no entries. */
  summary(block: BlockRef): Promise<BlockSummary | undefined>;
  /** Undefined if the block is not held. */
  block(block: BlockRef, maxBytes?: number): Promise<BlockRecord | undefined>;
  /** The lowest block that is held at this height or above. */
  summaryFrom(height: number): Promise<BlockSummary | undefined>;
  /** Undefined if the block is not held. Reads one entry at most. */
  find(block: BlockRef, transaction: TransactionRef, maxBytes?: number): Promise<BlockAndEntry | undefined>;
  /** Up to `limit` failures of this transaction id, oldest first, strictly after `after`. */
  failuresOf(transactionId: Id, page: Page, maxBytes?: number): Promise<Failure[]>;
  /** Gives a coverage that later commits do not change. It is cheap, because it scans no blocks. */
  coverage(): Promise<Coverage>;
  /** Undefined until a commit names one. */
  chain(): Promise<Chain | undefined>;
}

export interface MetadataReader {
  /** Gives the same object for as long as no entry changes. */
  metadata(): Promise<Metadata>;
}

export interface DiskUse {
  readonly total: number;
  /** These estimate what a compaction would free: in bytes, and as a share from 0 to 1. */
  readonly garbage: number;
  readonly garbageShare: number;
  /** Bytes beyond `total` that removals have freed, but that the files cannot give back yet. */
  readonly idle?: number;
}

/** What a back end provides. test/store/contract.ts holds each one to the same cases. */
export interface StoreBackend extends BlockReader, Searchable, Streamable, MetadataReader {
  /** Present where other processes may use the store at the same time. */
  readonly cluster?: ClusterStore;
  /** If set, every commit fails. */
  readonly isReadOnly?: boolean;
  /**
   * Runs one command. All that it changes, in blocks, indexes, coverage and alerts, is written at once and durably.
   * Otherwise it fails with `write_failed`, or is refused with `conflict`, and leaves nothing. Commits take turns.
   */
  commit(command: Command): Promise<CommitResult>;
  /**
   * A store drops a search index of another analysis version when it opens. Each call then indexes a few more
   * blocks, newest first, and takes its turn among commits. It resolves with whether any are left.
   */
  indexMore(): Promise<boolean>;
  /** The ids of up to `limit` waiting alerts, in ascending order. */
  waitingAlerts(limit: number): Promise<string[]>;
  alert(id: string): Promise<Alert | undefined>;
  bytesOnDisk(): Promise<DiskUse>;
  /** Gives the partitions by ascending height. LevelDB has none. */
  partitions(): Promise<Partition[]>;
  /** Measures some heights, only for comparison with others. It is most exact after `compact`. */
  weightOf(heights: HeightRange): Promise<number>;
  /**
   * Frees the space of what was removed, while reads and commits go on. Resolves with the bytes that the records then
   * take, not counting temporary copies.
   */
  compact(signal: AbortSignal): Promise<number>;
  /** Waits for commits under way. Closing twice is harmless. */
  close(): Promise<void>;
}
