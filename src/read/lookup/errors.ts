import { outOfRange, publicRefusal, TxErrorsError } from '../../base/errors.js';
import { contains, formatRanges, hull, rangesOf, subtract, type Ranges } from '../../base/ranges.js';
import { EMULATOR_CHAIN_ID, type Chain } from '../../model/chains.js';
import type { BlockHeader, BlockRef, Id, TransactionRef } from '../../model/ids.js';
import type { BlockRecord } from '../../model/records.js';
import type { Sporks } from '../../nodes/sporks.js';
import { headOf, heldHeights, isSkipped, removedHeights, type Coverage } from '../../store/coverage.js';

const MOST_RANGES_NAMED = 10;

export function describeHeld(coverage: Coverage | undefined): string {
  if (!coverage) return 'this instance has no store';
  const held = heldHeights(coverage);
  if (held.length === 0) return 'the store holds no block';
  if (held.length <= MOST_RANGES_NAMED) return `the store holds heights ${formatRanges(held)}`;
  // A long list would be cut before the newest range, which is the one that matters.
  const older = hull(held.slice(0, -1));
  return `the store holds heights ${formatRanges(held.slice(-1))}, and some of ${older?.from}-${older?.to}`;
}

export function nothingIndexed(): TxErrorsError {
  return publicRefusal(
    'unavailable',
    'nothing has been indexed yet, so it is not known what failed; see /v1/status',
  );
}

export function pruned(height: number, coverage: Coverage | undefined): TxErrorsError {
  const held = describeHeld(coverage);
  return coverage && isSkipped(coverage, height)
    ? outOfRange('not_held', `height ${height} was skipped, as it lies beyond this store's limits; ${held}`)
    : outOfRange('removed', `height ${height} was removed from this store; ${held}`);
}

export function omitted(
  block: BlockHeader,
  indexes: readonly number[],
  coverage: Coverage | undefined,
): TxErrorsError {
  const which = `index ${formatRanges(rangesOf(indexes))} of block ${block.height}`;
  return outOfRange('removed', `${which} failed, but was removed from this store; ${describeHeld(coverage)}`);
}

/**
 * Turns an unknown id into `out_of_range` if it may belong to a height that the store no longer keeps.
 * The heights that Access nodes have searched do not count.
 */
export function unlessRemoved(
  unknown: TxErrorsError,
  coverage: Coverage | undefined,
  searched?: Ranges,
): TxErrorsError {
  const notKept = coverage ? subtract(removedHeights(coverage), searched ?? []) : [];
  if (notKept.length === 0) return unknown;
  const held = searched ? `; ${describeHeld(coverage)}` : '';
  const isRemoved = subtract(notKept, coverage?.skipped ?? []).length > 0;
  return new TxErrorsError(
    'out_of_range',
    `${unknown.message}${held}; it may be among heights ${formatRanges(notKept)}, which are not kept`,
    { cause: isRemoved ? 'removed' : 'not_held', uncertain: isRemoved },
  );
}

export function notFailed(block: BlockHeader, transaction: TransactionRef): TxErrorsError {
  const which = typeof transaction === 'number' ? `index ${transaction}` : `transaction ${transaction}`;
  return new TxErrorsError(
    'not_failed',
    `${which} is not among the failures of block ${block.height} (${block.id})`,
  );
}

/** The `not_failed` of a lookup by transaction id alone. Unless its block was seen, it rests on a result alone. */
export class Succeeded extends TxErrorsError {
  constructor(
    readonly place: { readonly height: number | undefined; readonly isBlockSeen: boolean },
    message: string,
  ) {
    super('not_failed', message);
  }
}

export function failuresNotKnown({ id, height, cause }: BlockRecord): TxErrorsError {
  const why = cause ? ` (${cause})` : '';
  const message = `it is not known which transactions failed in block ${height} (${id}): it is a placeholder${why}`;
  return publicRefusal('unavailable', `${message}; ask again when a node has the block`);
}

export function outcomeNotKnown({ id, height }: BlockRecord, transaction: TransactionRef): TxErrorsError {
  const which = typeof transaction === 'number' ? `index ${transaction}` : `transaction ${transaction}`;
  const why =
    "its spork's nodes give no result for a system transaction, and only one for an id that ran twice";
  return publicRefusal(
    'unavailable',
    `it is not known whether ${which} failed in block ${height} (${id}): ${why}`,
  );
}

/** The error for a block that is not stored, where no node may be asked about it. */
export function notHeld(
  block: BlockRef,
  coverage: Coverage | undefined,
  chain: Chain | undefined,
): TxErrorsError {
  const held = describeHeld(coverage);
  if (typeof block !== 'number')
    return unlessRemoved(
      new TxErrorsError('unknown_block', `block ${block} is not stored; ${held}`),
      coverage,
    );
  if (coverage?.intended && contains([coverage.intended], block)) {
    return publicRefusal('unavailable', `height ${block} is missing, and there is no node to ask; ${held}`);
  }
  if (block < (chain?.sporks[0]?.rootHeight ?? 0)) return ofEarlierSpork(block, held);
  const isAbove = coverage !== undefined && block > (headOf(coverage) ?? Infinity);
  const where = isAbove
    ? 'above the end of this store, in a later spork or the future'
    : 'outside this store';
  return outOfRange('not_held', `height ${block} is ${where}; ${held}`);
}

/** The error for a height that no Access node has, or will have. */
export function beyondNodes(height: number, sporks: Sporks, coverage: Coverage | undefined): TxErrorsError {
  const next = sporks.newestFirst.findLast(({ heights }) => heights && heights.from > height);
  const served =
    sporks.past.length > 0
      ? `the Access nodes serve heights ${formatRanges(sporks.heights)}`
      : `the Access node serves heights from ${next?.heights?.from}`;
  const known = `${served}, and ${describeHeld(coverage)}`;
  if (!next) return outOfRange('not_held', `height ${height} is in a later spork or the future; ${known}`);
  if (next.network?.chainId === EMULATOR_CHAIN_ID)
    return outOfRange(
      'other_spork',
      `height ${height} is of the network that the emulator was forked from; ${known}`,
    );
  if (height < (next.network?.sporkRootHeight ?? Infinity)) return ofEarlierSpork(height, known);
  const problem = `height ${height} is in this spork, but before the Access node's own root`;
  return outOfRange('not_held', `${problem}; ${known}`);
}

function ofEarlierSpork(height: number, known: string): TxErrorsError {
  return outOfRange('other_spork', `height ${height} belongs to an earlier spork; ${known}`);
}

/** The error for a block of which the Access node says NOT_FOUND. */
export function notOnNode(block: BlockRef, sealedHeight: number): TxErrorsError {
  if (typeof block !== 'number') {
    return new TxErrorsError(
      'unknown_block',
      `block ${block} is not stored, and the Access node does not know it`,
    );
  }
  if (block > sealedHeight) {
    return new TxErrorsError(
      'unknown_block',
      `height ${block} is in the future; the sealed height is ${sealedHeight}`,
    );
  }
  return publicRefusal(
    'unavailable',
    `height ${block} is sealed, but the Access node lacks it; it may be lagging`,
  );
}

/** The Access node has seen the transaction run, but the block in which it did cannot be read. */
export function blockNotKnown(transactionId: Id, problem: string): TxErrorsError {
  return publicRefusal(
    'unavailable',
    `the Access node knows of transaction ${transactionId}, but ${problem}`,
  );
}
