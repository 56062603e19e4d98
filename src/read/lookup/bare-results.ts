import { hedged, systemClock, within } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { hasCode, TxErrorsError } from '../../base/errors.js';
import { ZERO_ID, type BlockRef, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT, type BlockRecord, type Entry, type LookupFailure } from '../../model/records.js';
import { isAmongRemoved } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';
import type { TransactionLocation } from '../indexer-link.js';
import { blockNotKnown, pruned } from './errors.js';

/** How long a failure's result waits for a historical node to give its block. The fetch goes on, for later lookups. */
const BLOCK_WAIT_MS = 1000;
/** How long a lookup that names a block waits for a result, which can only improve its answer. */
const RESULT_WAIT_MS = 3000;

export interface BareResultParts {
  readonly store?: BlockReader;
  readonly locateTransaction?: (transactionId: Id) => Promise<TransactionLocation>;
  readonly hasHistoricalNodes?: boolean;
}

/** A node can give a transaction's result although no node gives its block. Such a result is served, and never stored. */
export class BareResults {
  constructor(
    private readonly parts: BareResultParts,
    private readonly context: Pick<Context, 'metrics'>,
  ) {}

  /** Gives the block of a result, or undefined if the result must do. A success waits on, as its block may hold a failure. */
  blockOf(result: TransactionLocation, block: Promise<BlockRecord>): Promise<BlockRecord | undefined> {
    const inReach = block.catch(ifOutOfReach);
    return result.failed && this.parts.hasHistoricalNodes
      ? within(systemClock, BLOCK_WAIT_MS, inReach)
      : inReach;
  }

  /** Gives the block that a caller names, or else the transaction's failure, if its result names this very block. */
  async blockOrFailure(
    block: Promise<BlockRecord>,
    ref: BlockRef,
    transactionId: Id,
  ): Promise<BlockRecord | LookupFailure> {
    const findFailure = async (): Promise<LookupFailure | undefined> => {
      const result = await this.failedResultIn(ref, transactionId);
      return result && this.failureIn(result, transactionId);
    };
    if (this.parts.hasHistoricalNodes)
      return (await hedged(systemClock, BLOCK_WAIT_MS, block.catch(ifOutOfReach), findFailure)) ?? block;
    return block.catch(async (error: unknown) => {
      // After `unavailable`, the only Access node has just failed to answer, so it is not asked again.
      if (!isOutOfReach(error) || hasCode(error, 'unavailable')) throw error;
      return (await findFailure()) ?? block;
    });
  }

  /** Gives undefined for a sealed success. Fails if the result is not final, or its block was removed from the store. */
  async failureIn(result: TransactionLocation, transactionId: Id): Promise<LookupFailure | undefined> {
    const { blockId: id, height, index, failed, isSealed } = result;
    const coverage = await this.parts.store?.coverage();
    if (coverage && height !== undefined && isAmongRemoved(coverage, height)) throw pruned(height, coverage);
    if (!failed && !isSealed) throw blockNotKnown(transactionId, 'has neither its block nor a sealed result');
    this.context.metrics.lookups.inc({ answered_from: 'nodes' });
    if (!failed) return undefined;
    return { block: { id, height }, transactionId, index, executorId: ZERO_ID, ...textOf(result) };
  }

  /** A past spork's placeholder gets its text, for this lookup only, if a node passes the result on. */
  async withText(placeholder: Entry, block: BlockRecord): Promise<Entry> {
    const { transactionId } = placeholder;
    // A result is of one failure, so it cannot serve an id that has failed twice in the block.
    const isOnly = block.errors.every(
      (entry) => entry === placeholder || entry.transactionId !== transactionId,
    );
    const isPast = (await this.parts.store?.chain())?.sporks.some(
      ({ rootHeight }) => rootHeight > block.height,
    );
    const result = isOnly && isPast ? await this.failedResultIn(block.id, transactionId) : undefined;
    return result ? { ...placeholder, ...textOf(result) } : placeholder;
  }

  /** A success says nothing about the block, in which the id may occur twice. */
  private async failedResultIn(ref: BlockRef, transactionId: Id): Promise<TransactionLocation | undefined> {
    const locating = this.parts.locateTransaction?.(transactionId).catch((error: unknown) => {
      if (!(error instanceof TxErrorsError) || error.code === 'conflict') throw error;
      return undefined;
    });
    const result = locating && (await within(systemClock, RESULT_WAIT_MS, locating));
    return result?.failed && result.lacksBlock && [result.blockId, result.height].includes(ref)
      ? result
      : undefined;
  }
}

function textOf(result: TransactionLocation): Pick<Entry, 'errorMessage' | 'placeholder'> {
  const errorMessage = result.errorMessage || PLACEHOLDER_TEXT;
  return { errorMessage, placeholder: errorMessage === PLACEHOLDER_TEXT };
}

/** A block that the store has removed is not out of reach: it is not to be served. */
function isOutOfReach(error: unknown): boolean {
  if (hasCode(error, 'out_of_range')) return error.cause !== 'removed' || error.uncertain === true;
  return hasCode(error, 'unknown_block', 'unavailable');
}

function ifOutOfReach(error: unknown): undefined {
  if (!isOutOfReach(error)) throw error;
}
