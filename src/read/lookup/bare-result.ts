// A node can give a transaction's result although no node gives its block. Such a result is served, and never stored.
import { systemClock, within } from '../../base/clock.js';
import { hasCode } from '../../base/errors.js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT, type BlockRecord, type LookupFailure } from '../../model/records.js';
import type { TransactionLocation } from '../indexer-link.js';

export function failureInResult(transactionId: Id, result: TransactionLocation): LookupFailure {
  const { blockId: id, height, index } = result;
  const errorMessage = result.errorMessage || PLACEHOLDER_TEXT;
  const placeholder = errorMessage === PLACEHOLDER_TEXT;
  return { block: { id, height }, transactionId, index, errorMessage, executorId: ZERO_ID, placeholder };
}

/** A block that the store has removed is not out of reach: it is not to be served. */
export function isOutOfReach(error: unknown): boolean {
  if (hasCode(error, 'out_of_range')) return error.cause !== 'removed' || error.uncertain === true;
  return hasCode(error, 'unknown_block', 'unavailable');
}

/**
 * Gives the block. If that fails as `mayDoWithout` allows, or takes longer than `patienceMs`, a result will do too.
 * The block's fetch goes on, so that a later lookup finds it.
 */
export async function blockOrResult(
  block: Promise<BlockRecord>,
  findResult: () => Promise<TransactionLocation | undefined>,
  mayDoWithout: (error: unknown) => boolean,
  patienceMs: number | undefined,
): Promise<BlockRecord | TransactionLocation> {
  const inReach = block.catch((error: unknown) => {
    if (!mayDoWithout(error)) throw error;
    return undefined;
  });
  const early = await (patienceMs === undefined ? inReach : within(systemClock, patienceMs, inReach));
  if (early) return early;
  const result = findResult();
  return (await Promise.race([inReach, result])) ?? (await inReach) ?? (await result) ?? block;
}
