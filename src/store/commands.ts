import { isDeepStrictEqual } from 'node:util';
import pRetry from 'p-retry';
import { TxErrorsError } from '../base/errors.js';
import type { HeightRange, Ranges } from '../base/ranges.js';
import type { Chain } from '../model/chains.js';
import type { MergeMode } from '../model/merge.js';
import type { TimeRange } from '../model/query/range.js';
import type { BlockRecord } from '../model/records.js';
import type { AlertRule } from './new-groups.js';

/** One commit runs one command. A command is plain data, and repeating it does no harm. */
export type Command = PutBlocks | RemoveBlocks | DropPartition | Rewind | MarkHeights | SetMetadata;

/** Small texts that the store keeps for other parts, such as keep rules and pins, by their ASCII names. */
export type Metadata = ReadonlyMap<string, string>;

/**
 * Retention may set this entry with every block. It protects nothing, so a change of it makes no command stale, and
 * no harm is done if damage undoes it together with all later commits.
 */
export const NEWEST_BLOCK_KEY = 'retention/newest';

/** Whether a decision that was based on one version of the metadata holds for the other. */
export function isSameMetadata(a: Metadata, b: Metadata): boolean {
  return (
    a === b || isDeepStrictEqual(new Map(a).set(NEWEST_BLOCK_KEY, ''), new Map(b).set(NEWEST_BLOCK_KEY, ''))
  );
}

/** Merges blocks into the store in order. A height may occur more than once. */
export interface PutBlocks {
  readonly type: 'put';
  readonly puts: readonly BlockPut[];
  /** Widens the intended range to include these heights. */
  readonly intend?: HeightRange;
  /** The alerts that the blocks raise under these rules are stored in the same batch. */
  readonly alertRules?: readonly AlertRule[];
}

export interface BlockPut {
  readonly block: BlockRecord;
  readonly mode: MergeMode;
  /** What the caller read before it chose the mode. If either has changed, this block is refused as stale. */
  readonly expected?: { readonly metadata: Metadata; readonly held: BlockRecord | undefined };
}

/** Removes blocks, or some of their entries. It is refused as stale if the metadata or a block has changed. */
export interface RemoveBlocks {
  readonly type: 'remove';
  /** The heights that the caller looked at. Ranges among them that end up without a block become pruned. */
  readonly heights: Ranges;
  readonly removals: readonly BlockRemoval[];
  readonly expectedMetadata: Metadata;
}

export interface BlockRemoval {
  /** The block as the caller read it. */
  readonly block: BlockRecord;
  /** The indexes of the entries that stay. If none stays, the block goes. */
  readonly keep: readonly number[];
}

/** A range of heights whose blocks a back end can remove at once, without reading them. */
export interface Partition {
  readonly heights: HeightRange;
  readonly blocks: number;
  readonly failures: number;
  /** Covers the times of all its blocks. */
  readonly times: TimeRange;
}

/**
 * Removes every block of a partition. It is refused as stale if the metadata or the partition has changed.
 * A back end whose tables are busy may do nothing instead.
 */
export interface DropPartition {
  readonly type: 'drop';
  readonly partition: Partition;
  readonly expectedMetadata: Metadata;
}

/** Removes every block above `height`, and ends the intended range there. A height of -1 empties the store. */
export interface Rewind {
  readonly type: 'rewind';
  readonly height: number;
}

/** Changes the coverage and no block. The fields apply in this order. */
export interface MarkHeights {
  readonly type: 'mark';
  /** Widens the intended range to include these heights. */
  readonly intend?: HeightRange;
  readonly predatesChecks?: Ranges;
  /** Those of these heights that are skipped become missing again. */
  readonly unskip?: Ranges;
  /** Those of these heights that are missing become pruned. */
  readonly markPruned?: Ranges;
  /** Those of these heights that are missing become pruned and skipped. */
  readonly skip?: Ranges;
}

/** Changes what the store keeps beside blocks and coverage. */
export interface SetMetadata {
  readonly type: 'metadata';
  readonly entries?: readonly MetadataEntry[];
  /** It is merged with the stored chain. The command is refused with `conflict` if the two are different networks. */
  readonly chain?: Chain;
  /** The ids of alerts to delete. */
  readonly deliveredAlerts?: readonly string[];
  /** If this is given and the metadata has changed, the command is refused as stale. */
  readonly expectedMetadata?: Metadata;
}

export interface MetadataEntry {
  readonly name: string;
  /** Undefined deletes the entry. */
  readonly text: string | undefined;
}

/** A block is refused alone if its merge fails, if it is invalid or stale, or if its id is held at another height. */
export type BlockResult =
  { readonly held: BlockRecord; readonly changed: boolean } | { readonly refused: TxErrorsError };

export interface CommitResult {
  /** One for each block of a put, in order. */
  readonly blocks: readonly BlockResult[];
  readonly hasAlerts: boolean;
}

export const NO_RESULT: CommitResult = { blocks: [], hasAlerts: false };

/** The store no longer holds what the caller based its decision on. Nothing was changed. */
export class StaleError extends TxErrorsError {
  constructor() {
    super('conflict', 'the store changed during this request; try again');
  }
}

/** Runs `attempt`, which reads, decides and commits, again whenever another commit has come in between. */
export function retryIfStale<T>(attempt: (attemptNumber: number) => Promise<T>): Promise<T> {
  return pRetry(attempt, { minTimeout: 0, shouldRetry: ({ error }) => error instanceof StaleError });
}
