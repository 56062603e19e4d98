import { systemClock, within } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { hasCode, TxErrorsError } from '../../base/errors.js';
import { ZERO_ID, type BlockRef, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT, type BlockRecord, type Entry, type LookupFailure } from '../../model/records.js';
import { isAmongRemoved } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';
import type { TransactionLocation } from '../indexer-link.js';
import { blockNotKnown, pruned } from './errors.js';

/** How long a stored placeholder waits for the live node to pass a past spork's result on. */
const RELAY_WAIT_MS = 3000;

export interface BareResultParts {
  readonly store?: BlockReader;
  readonly locateTransaction?: (transactionId: Id) => Promise<TransactionLocation>;
  /** Set if there are historical nodes: how long a result that is in hand waits for them to give its block. */
  readonly patienceMs?: number;
}

type BlockOrResult = BlockRecord | TransactionLocation;

/** A node can give a transaction's result although no node gives its block. Such a result is served, and never stored. */
export class BareResults {
  constructor(
    private readonly parts: BareResultParts,
    private readonly context: Pick<Context, 'metrics'>,
  ) {}

  /** Gives the block that a result names, or else that result. */
  orResult(block: Promise<BlockRecord>, result: TransactionLocation): Promise<BlockOrResult> {
    return this.either(block, () => Promise.resolve(result), isOutOfReach);
  }

  /** Gives the block that a caller names, or else the transaction's result, provided that it names this very block. */
  orResultIn(block: Promise<BlockRecord>, ref: BlockRef, transactionId: Id): Promise<BlockOrResult> {
    const { patienceMs } = this.parts;
    // Where there is only one Access node, and that has just failed to answer, it is not asked again.
    const mayDoWithout = (error: unknown): boolean =>
      isOutOfReach(error) && (patienceMs !== undefined || !hasCode(error, 'unavailable'));
    return this.either(block, () => this.resultIn(ref, transactionId), mayDoWithout);
  }

  /** Gives undefined for a sealed success. Fails if the result is not final, or its block was removed from the store. */
  async failureIn(result: TransactionLocation, transactionId: Id): Promise<LookupFailure | undefined> {
    const { blockId: id, height, index, failed, isSealed } = result;
    const coverage = await this.parts.store?.coverage();
    if (coverage && height !== undefined && isAmongRemoved(coverage, height)) throw pruned(height, coverage);
    if (!failed && !isSealed) throw blockNotKnown(transactionId, 'has neither its block nor a sealed result');
    this.context.metrics.lookups.inc({ answered_from: 'nodes' });
    if (!failed) return undefined;
    const errorMessage = result.errorMessage || PLACEHOLDER_TEXT;
    const placeholder = errorMessage === PLACEHOLDER_TEXT;
    return { block: { id, height }, transactionId, index, errorMessage, executorId: ZERO_ID, placeholder };
  }

  /** A past spork's placeholder gets its text, for this lookup only, if a node passes the result on. */
  async withText(placeholder: Entry, block: BlockRecord): Promise<Entry> {
    const { store, patienceMs = RELAY_WAIT_MS } = this.parts;
    const { transactionId } = placeholder;
    // A result is of one failure, so it cannot serve an id that has failed twice in the block.
    const isOnly = block.errors.every(
      (entry) => entry === placeholder || entry.transactionId !== transactionId,
    );
    const isPast = (await store?.chain())?.sporks.some(({ rootHeight }) => rootHeight > block.height);
    if (!isOnly || !isPast) return placeholder;
    const result = await within(systemClock, patienceMs, this.resultIn(block.id, transactionId));
    const errorMessage = result?.errorMessage || PLACEHOLDER_TEXT;
    return { ...placeholder, errorMessage, placeholder: errorMessage === PLACEHOLDER_TEXT };
  }

  private async resultIn(ref: BlockRef, transactionId: Id): Promise<TransactionLocation | undefined> {
    const result = await this.parts.locateTransaction?.(transactionId).catch((error: unknown) => {
      if (!(error instanceof TxErrorsError) || error.code === 'conflict') throw error;
      return undefined;
    });
    return result?.lacksBlock && [result.blockId, result.height].includes(ref) ? result : undefined;
  }

  /** If the block is slow to come, its fetch goes on, so that a later lookup finds it. */
  private async either(
    block: Promise<BlockRecord>,
    findResult: () => Promise<TransactionLocation | undefined>,
    mayDoWithout: (error: unknown) => boolean,
  ): Promise<BlockOrResult> {
    const { patienceMs } = this.parts;
    const inReach = block.catch((error: unknown) => {
      if (!mayDoWithout(error)) throw error;
      return undefined;
    });
    const early = await (patienceMs === undefined ? inReach : within(systemClock, patienceMs, inReach));
    if (early) return early;
    const result = findResult();
    return (await Promise.race([inReach, result])) ?? (await inReach) ?? (await result) ?? block;
  }
}

/** A block that the store has removed is not out of reach: it is not to be served. */
function isOutOfReach(error: unknown): boolean {
  if (hasCode(error, 'out_of_range')) return error.cause !== 'removed' || error.uncertain === true;
  return hasCode(error, 'unknown_block', 'unavailable');
}
