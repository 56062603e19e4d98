import type { TxErrorsError } from '../base/errors.js';
import type { HeightRange, Ranges } from '../base/ranges.js';
import type { Chain } from '../model/chains.js';
import type { BlockRef, Id, TransactionRef, Position } from '../model/ids.js';
import type { TimeRange } from '../model/query/range.js';
import type { BlockRecord, BlockSummary, Entry, Failure, Removal } from '../model/records.js';
import type { ClusterStore } from './cluster-store.js';
import type { Coverage } from './coverage.js';
import type { Searchable, IndexBuilder } from './search-snapshot.js';
import type { Streamable } from './stream-snapshot.js';

/** Runs inside a commit, where no other process can come between. It throws to fail the commit. */
export type ChainEdit = (held: Chain | undefined) => Chain;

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

/**
 * Decides what is held after `incoming` meets `held`, the block at the same height.
 * Returns `held` itself to change nothing, and throws a `TxErrorsError` to refuse the block.
 */
export type Merge = (
  held: BlockRecord | undefined,
  incoming: BlockRecord,
  removal: Removal | undefined,
  notes: Metadata,
) => BlockRecord;

/** Something to tell a receiver. It waits in the store until a commit names it as delivered. */
export interface Alert {
  /** ASCII. */
  readonly id: string;
  readonly body: string;
}

export interface Outbox {
  /** The ids of up to `limit` waiting alerts, in ascending order. */
  waitingAlerts(limit: number): Promise<string[]>;
  alert(id: string): Promise<Alert | undefined>;
}

/** A small text that the store keeps for others, such as a rule. Its name is ASCII. */
export interface MetadataEntry {
  readonly name: string;
  /** Undefined removes it. */
  readonly text: string | undefined;
  /** It changes often, and does no harm if damage undoes it together with all later commits. */
  readonly isRoutine?: true;
}

/** By name. It is the same object for as long as no note changes. */
export type Metadata = ReadonlyMap<string, string>;

export interface MetadataReader {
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

export interface PartitionContents {
  readonly blocks: number;
  readonly failures: number;
  /** Covers the times of all its blocks. */
  readonly times: TimeRange;
}

export interface Space {
  bytesOnDisk(): Promise<DiskUse>;
  /** The stretches of heights that a commit can `drop`, in order. A back end may have none. */
  partitions(): Promise<HeightRange[]>;
  /** A measure of what some heights take, to be compared with that of others. It is best after `compact`. */
  weightOf(heights: HeightRange): Promise<number>;
  /**
   * Gives the space of what was removed back. Reads and commits go on meanwhile. Resolves with the bytes
   * that the records then take, without any passing copies.
   */
  compact(signal: AbortSignal): Promise<number>;
}

export interface Commit {
  /** First removes every block above this height, and ends the intended range there. -1 empties the store. */
  readonly rewindTo?: number;
  /** Applied in order. A height may occur more than once. */
  readonly blocks: readonly BlockRecord[];
  readonly merge: Merge;
  /**
   * Gives `keep` each block at these heights, as it is at that moment. It returns the block itself, the block
   * with omissions, or undefined to prune it. Such a commit has no blocks and no rewind.
   */
  readonly removal?: {
    readonly heights: Ranges;
    /** Is given the notes first, as they are at that moment. Another process may have changed them. */
    readonly heed?: (notes: Metadata) => void;
    readonly keep: (block: BlockRecord) => BlockRecord | undefined;
  };
  /**
   * Prunes every block of one of the `partitions` without reading any, if `isUnwanted` agrees. The back end
   * may also decline. Such a commit does nothing else.
   */
  readonly drop?: {
    readonly heights: HeightRange;
    readonly isUnwanted: (contents: PartitionContents, notes: Metadata) => boolean;
  };
  /** Those of these heights that are still missing after the blocks become pruned. */
  readonly markPruned?: Ranges;
  /** Those of these heights that are skipped become missing again. This comes before `skip`. */
  readonly unskip?: Ranges;
  /** Those of these heights that are still missing after all else become pruned and skipped. */
  readonly skip?: Ranges;
  /** These heights are added to `Coverage.predatesChecks`. */
  readonly predatesChecks?: Ranges;
  /**
   * Joins the ranges of some heights as another store with the same blocks has: `partial` is drawn as given,
   * and all else by its block. It changes no block, and such a commit does nothing else.
   */
  readonly redraw?: { readonly heights: HeightRange; readonly partial: Ranges };
  readonly notes?: readonly MetadataEntry[];
  /** Widens the intended range to include these heights. */
  readonly intend?: HeightRange;
  /** Replaces what the store remembers of its chain. */
  readonly chain?: Chain | ChainEdit;
  /**
   * Is given this commit's failures of each group that the store has never seen, by position. The alert
   * that it returns is written with them. It is not called while the search index is being rebuilt.
   */
  readonly onNewGroup?: (failures: readonly Failure[]) => Alert | undefined;
  /** A contract, or `A.<address>`. With it, a group is new the first time that its trace holds that. */
  readonly watchedContract?: string;
  /** The ids of alerts to forget. */
  readonly delivered?: readonly string[];
}

export type BlockResult =
  { readonly held: BlockRecord; readonly changed: boolean } | { readonly refused: TxErrorsError };

export interface BlockWriter {
  /**
   * Writes blocks, indexes and coverage at once and durably, or fails with `write_failed` and
   * leaves no part of them. Commits take turns. The result has one item for each block, in order:
   * a block is refused, alone, if `merge` throws or its id is held at another height (`conflict`).
   */
  commit(commit: Commit): Promise<BlockResult[]>;
}

/** What a back end provides. test/store/contract.ts holds each one to the same cases. */
export interface StoreBackend
  extends BlockReader, BlockWriter, Searchable, IndexBuilder, Streamable, MetadataReader, Outbox, Space {
  /** Present where other processes may use the store at the same time. */
  readonly sharing?: ClusterStore;
  /** Every commit would fail. */
  readonly isReadOnly?: boolean;
  /** Waits for commits under way. Closing twice is harmless. */
  close(): Promise<void>;
}
