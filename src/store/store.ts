import type { HeightRange } from '../base/ranges.js';
import type { Chain } from '../model/chains.js';
import type { BlockRef, Id, TransactionRef, Position } from '../model/ids.js';
import type { BlockRecord, BlockSummary, Entry, Failure } from '../model/records.js';
import type { ClusterStore } from './cluster-store.js';
import type { Command, CommitResult, Metadata, Partition } from './commands.js';
import type { Coverage } from './coverage.js';
import type { Alert } from './new-groups.js';
import type { Searchable, IndexBuilder } from './search-snapshot.js';
import type { Streamable } from './stream-snapshot.js';

/** A block and one of its entries, as they were at one moment. */
export interface BlockAndEntry {
  readonly block: BlockSummary;
  /** Undefined if no such entry is held. Of two entries with one id, the later one. */
  readonly entry: Entry | undefined;
}

/**
 * Reads see whole commits only. Arguments are already validated. Damage is reported as
 * `store_unreadable`, never as "not held"; after `close` every call fails with `unavailable`. A read whose
 * entries pass `maxBytes` fails with `ReadTooLarge`, and has loaded one of them beyond that limit at most.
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
  failuresOf(
    transactionId: Id,
    page: { limit: number; after?: Position },
    maxBytes?: number,
  ): Promise<Failure[]>;
  /** An unchanging snapshot. Cheap: it scans no blocks. */
  coverage(): Promise<Coverage>;
  /** Undefined until a commit names one. */
  chain(): Promise<Chain | undefined>;
}

export interface Outbox {
  /** The ids of up to `limit` waiting alerts, in ascending order. */
  waitingAlerts(limit: number): Promise<string[]>;
  alert(id: string): Promise<Alert | undefined>;
}

export interface MetadataReader {
  /** Gives the same object for as long as no entry changes. */
  metadata(): Promise<Metadata>;
}

export interface DiskUse {
  readonly total: number;
  /** Guesses at what a compaction would free: in bytes, and as a share from 0 to 1. */
  readonly garbage: number;
  readonly garbageShare: number;
  /** Bytes beyond `total` that removals have freed, but that the files cannot give back yet. */
  readonly idle?: number;
}

export interface Space {
  bytesOnDisk(): Promise<DiskUse>;
  /** In order. A back end may have none. */
  partitions(): Promise<Partition[]>;
  /** A measure of what some heights take, to be compared with that of others. It is best after `compact`. */
  weightOf(heights: HeightRange): Promise<number>;
  /**
   * Gives the space of what was removed back. Reads and commits go on meanwhile. Resolves with the bytes
   * that the records then take, without any passing copies.
   */
  compact(signal: AbortSignal): Promise<number>;
}

export interface BlockWriter {
  /**
   * Runs one command. All that it changes, in blocks, indexes, coverage and alerts, is written at once and durably.
   * Otherwise it fails with `write_failed`, or is refused with `conflict`, and leaves nothing. Commits take turns.
   */
  commit(command: Command): Promise<CommitResult>;
}

/** What a back end provides. test/store/contract.ts holds each one to the same cases. */
export interface StoreBackend
  extends BlockReader, BlockWriter, Searchable, IndexBuilder, Streamable, MetadataReader, Outbox, Space {
  /** Present where other processes may use the store at the same time. */
  readonly cluster?: ClusterStore;
  /** Every commit would fail. */
  readonly isReadOnly?: boolean;
  /** Waits for commits under way. Closing twice is harmless. */
  close(): Promise<void>;
}
