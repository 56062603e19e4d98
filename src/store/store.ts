import type { TxErrorsError } from '../base/errors.js';
import type { HeightRange, Ranges } from '../base/ranges.js';
import type { BlockRef, Id, TransactionRef } from '../flow/ids.js';
import type { HistoryReader, IndexBuilder } from './history.js';
import type { JournalReader } from './journal.js';
import type { BlockRecord, BlockSummary, Entry, Failure } from './records.js';

/** Which heights are in which state. A height in neither list is missing. */
export interface Coverage {
  readonly complete: Ranges;
  readonly placeholder: Ranges;
  /** The heights that the store is meant to hold. Blocks outside it may be held too. */
  readonly intended: HeightRange | undefined;
  /** The number of entries in the whole store, placeholders included. */
  readonly failures: number;
  /** The blocks whose accounts are indexed. Absent if there are none. */
  readonly withAccounts?: Ranges;
}

export interface Spork {
  /** The zero id where the Access node does not say. */
  readonly id: Id;
  readonly rootHeight: number;
}

export interface Chain {
  readonly chainId: string;
  /** By ascending root height. */
  readonly sporks: readonly Spork[];
}

export interface Position {
  readonly height: number;
  readonly index: number;
}

export function comparePositions(a: Position, b: Position): number {
  return a.height - b.height || a.index - b.index;
}

/**
 * Reads see whole commits only. Arguments are already validated. Damage is reported as
 * `store_unreadable`, never as "not held"; after `close` every call fails with `unavailable`.
 */
export interface BlockReader {
  /** Undefined if the block is not held. Reads no entries. */
  summary(block: BlockRef): Promise<BlockSummary | undefined>;
  /** Undefined if the block is not held. */
  block(block: BlockRef): Promise<BlockRecord | undefined>;
  /** Undefined if no such entry is held. Of two entries with one id, the later one. */
  entry(height: number, transaction: TransactionRef): Promise<Entry | undefined>;
  /** Up to `limit` failures of this transaction id, oldest first, strictly after `after`. */
  failuresOf(transactionId: Id, page: { limit: number; after?: Position }): Promise<Failure[]>;
  /** An unchanging snapshot. Cheap: it scans no blocks. */
  coverage(): Promise<Coverage>;
  /** Undefined until a commit names one. */
  chain(): Promise<Chain | undefined>;
}

/**
 * Decides what is held after `incoming` meets `held`, the block at the same height.
 * Returns `held` itself to change nothing, and throws a `TxErrorsError` to refuse the block.
 */
export type Merge = (held: BlockRecord | undefined, incoming: BlockRecord) => BlockRecord;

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

export interface Commit {
  /** First removes every block above this height, and ends the intended range there. -1 empties the store. */
  readonly rewindTo?: number;
  /** Applied in order. A height may occur more than once. */
  readonly blocks: readonly BlockRecord[];
  readonly merge: Merge;
  /** Widens the intended range to include these heights. */
  readonly intend?: HeightRange;
  /** Replaces what the store remembers of its chain. */
  readonly chain?: Chain;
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
  extends BlockReader, BlockWriter, HistoryReader, IndexBuilder, JournalReader, Outbox {
  /** Waits for commits under way. Closing twice is harmless. */
  close(): Promise<void>;
}
