import { messageOf, TxErrorsError, type Audience, type ErrorCode } from '../base/errors.js';
import type { IndexerReport } from '../cluster/member-status.js';
import type { Chain } from '../model/chains.js';
import type { BlockRef, Id } from '../model/ids.js';
import type { BlockRecord } from '../model/records.js';
import type { HistoricalNodeBody, StatusBody } from '../model/schema/bodies.js';
import type { Coverage } from '../store/coverage.js';

/**
 * All that the reader knows of the indexer. Every argument, result and event is plain data that survives
 * `structuredClone`, so the two need not share a thread. For that reason errors are returned, not thrown.
 */
export interface IndexerLink {
  /** Fetches a block that the store lacks, or holds as a placeholder. The result may still be a placeholder. */
  fetchBlock(block: BlockRef, withAccounts: boolean): Promise<Result<BlockRecord>>;
  /** Asks the Access nodes, from the newest spork back, in which block a transaction ran. */
  locateTransaction(transactionId: Id): Promise<Result<TransactionLocation>>;
  /**
   * Resolves once the store holds no block that the emulator has taken back.
   * Gives true if the chain cannot be rewound, so that there is no need to call this again.
   */
  confirmChain(): Promise<Result<boolean>>;
  progress(): Promise<IndexerProgress>;
  /** Says why the indexer is not ready, if it is not. */
  problem(audience: Audience, coverage: Coverage): Promise<string | undefined>;
  status(audience: Audience): Promise<Result<IndexerStatus>>;
  /** `listener` must not throw. */
  subscribe(listener: (event: IndexerEvent) => void): void;
}

export type IndexerEvent =
  /** Follows every commit, and every change of the report's `goal` or `isPaused`. */
  | { readonly type: 'progress'; readonly progress: IndexerProgress }
  /** A commit has added or changed this block. */
  | { readonly type: 'block'; readonly block: BlockRecord };

/** What an Access node says of a transaction that has run, or is in a block. */
export interface TransactionLocation {
  /** This field and the next two are undefined where the result does not show them. */
  readonly blockId: Id | undefined;
  readonly height: number | undefined;
  readonly index: number | undefined;
  readonly failed: boolean;
  readonly errorMessage: string;
  readonly isSealed: boolean;
  /** The node has passed on a past spork's result, or is too old to name the block. */
  readonly lacksBlock: boolean;
  /** The transaction ran at no greater height. */
  readonly maxHeight: number;
}

export interface IndexerProgress {
  /** The chain and the spork of the Access node, once that has answered. */
  readonly chain?: Chain;
  /** The indexer's id in the cluster, if the store is shared. */
  readonly memberId?: string;
  /** Absent if the indexer does not follow the chain. */
  readonly report?: IndexerReport;
  /** When the indexer last changed a block in the store. */
  readonly lastChangeAt?: Date;
}

export interface IndexerStatus {
  readonly sealedHeight: number | undefined;
  /** Why the indexer cannot follow the chain at present. */
  readonly outage: string | undefined;
  readonly executionNodes: StatusBody['execution_nodes'];
  readonly historicalNodes: HistoricalNodeBody[];
  /** The addresses of the Access nodes, by name. They are for the operator only. */
  readonly addresses: Record<string, string>;
}

export type Result<Value> = { readonly value: Value } | { readonly error: PlainError };

interface PlainError {
  readonly code: ErrorCode;
  readonly message: string;
  readonly publicMessage?: string;
  readonly uncertain?: boolean;
  readonly cause?: unknown;
}

/** Turns an expected error into data. Any other error is a bug, and still rejects. */
export async function toResult<Value>(work: Promise<Value>): Promise<Result<Value>> {
  try {
    return { value: await work };
  } catch (error) {
    if (!(error instanceof TxErrorsError)) throw error;
    const { code, message, publicMessage, uncertain } = error;
    // A wrapped error stays an object, because that is what keeps the message from public listeners.
    const cause = typeof error.cause === 'object' ? { message: messageOf(error.cause) } : error.cause;
    return { error: { code, message, publicMessage, uncertain, cause } };
  }
}

/** The reverse of `toResult`. */
export function unwrap<Value>(result: Result<Value>): Value {
  if ('value' in result) return result.value;
  throw new TxErrorsError(result.error.code, result.error.message, result.error);
}
