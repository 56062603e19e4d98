import { status as Status } from '@grpc/grpc-js';
import { hasCode, outOfRange, publicMessageOf, publicRefusal, TxErrorsError } from '../../base/errors.js';
import { formatRanges, hull, normalize, subtract, type HeightRange } from '../../base/ranges.js';
import type { BlockRef, Id, TransactionRef, Position } from '../../model/ids.js';
import {
  failureOf,
  knowsFailures,
  type BlockRecord,
  type Failure,
  type Omission,
} from '../../model/records.js';
import { getTransactionResult, type TransactionResult } from '../../nodes/rpc/access-api.js';
import { isCallFailure } from '../../nodes/rpc/call-error.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import type { Sources } from '../../nodes/sources.js';
import { gapsIn, type Gap, type Coverage } from '../../store/coverage.js';
import { pageOf } from '../../store/sizes.js';
import { AccountsResolver } from '../../app/indexer/accounts-resolver.js';
import { BlockResolver, type LookupContext, type LookupParts } from '../../app/indexer/block-resolver.js';
import { unfilledNear, NearbyGapSearch } from './nearby-gaps.js';
import { describeHeld, failuresNotKnown, notFailed, omitted, Succeeded, unlessRemoved } from './errors.js';

export interface PageRequest {
  readonly limit: number;
  readonly after?: Position;
}

export interface FailurePage {
  readonly failures: readonly Failure[];
  /** Where the next page starts; undefined at the end. */
  readonly next: Position | undefined;
  /** Heights at which the transaction may have failed too. */
  readonly incomplete: readonly Gap[];
}

/** The heights that indexers mean to store, beside the store's own intended range. */
export type RangeBeingFilled = (coverage: Coverage) => Promise<HeightRange | undefined>;

/** What the transports ask. */
export type Lookups = Pick<Lookup, 'block' | 'entry' | 'transaction'>;

/**
 * Answers questions about single blocks and transactions. It says `not_failed`, or gives an empty list,
 * only where that is known; what is not known is an error.
 */
export class Lookup {
  constructor(
    private readonly parts: LookupParts & { readonly rangeBeingFilled?: RangeBeingFilled },
    private readonly context: LookupContext,
    private readonly resolver = new BlockResolver(parts, context),
    private readonly blocks: Pick<BlockResolver, 'resolve'> = new AccountsResolver(resolver, parts),
  ) {}

  /** The same lookup, with the same cache, for replies that have no room for accounts. It never waits for them. */
  textsOnly(): Lookup {
    return new Lookup(this.parts, this.context, this.resolver, this.resolver);
  }

  /** A block with all its failures, of which some may be placeholders. */
  async block(ref: BlockRef): Promise<BlockRecord> {
    const block = await this.knownBlock(ref);
    await this.resolver.reads.turnToAnswer(ref, block, block.errors);
    return block;
  }

  /** Whether a lookup of this block waits behind large ones, and not for a node. */
  isQueued(ref: BlockRef): boolean {
    return this.resolver.reads.isQueued(ref);
  }

  /** Where an id occurs twice in the block, the later failure, as Execution nodes answer. */
  async entry(ref: BlockRef, transaction: TransactionRef): Promise<Failure> {
    const held = await this.resolver.reads.find(ref, transaction);
    if (held && held.block.state !== 'partial' && knowsFailures(held.block) && !held.entry?.placeholder) {
      this.context.metrics.lookups.inc({ answered_from: 'store' });
      if (!held.entry) throw notFailed(held.block, transaction);
      return failureOf(held.entry, held.block);
    }
    const block = await this.knownBlock(ref);
    const entry = block.errors.findLast((candidate) => isEntryOf(transaction, candidate));
    await this.checkNotOmitted(block, transaction, entry?.index);
    if (!entry) throw notFailed(block, transaction);
    await this.resolver.reads.turnToAnswer(ref, block, [entry]);
    return failureOf(entry, block);
  }

  /** Every failure of a transaction id, oldest first. */
  async transaction(transactionId: Id, { limit, after }: PageRequest): Promise<FailurePage> {
    const { store, sources, rangeBeingFilled } = this.parts;
    // A gap can close during the search, and retention can open one. Either may be named needlessly, but none is missed.
    const before = await store?.coverage();
    const stored = (await this.resolver.reads.failuresOf(transactionId, { limit: limit + 1, after })) ?? [];
    const gapsUpTo = async (now: Coverage | undefined): Promise<Gap[]> =>
      before && now ? gapsInEither(before, now, await rangeBeingFilled?.(now)) : [];
    const gapsSince = async (): Promise<Gap[]> => gapsUpTo(await store?.coverage());
    const coverage = await store?.coverage();
    const incomplete = await gapsUpTo(coverage);
    const found = await (
      stored.length > 0 ? this.withTexts(stored) : this.locate(transactionId, after, gapsSince)
    ).catch((error: unknown) => {
      if (!hasCode(error, 'not_failed', 'unknown_transaction')) throw error;
      // A transaction that is known not to have run is in no block at all.
      const isUnplaced = error.code === 'unknown_transaction' && !(error instanceof NeverRan);
      const searchedFrom =
        error instanceof NotSearched ? Number.MAX_SAFE_INTEGER : sources?.network?.firstHeight;
      const refusal = isUnplaced ? unlessRemoved(error, coverage, searchedFrom) : error;
      const settled = error instanceof Succeeded ? unfilledNear(error.height, incomplete) : [];
      const unsearched = subtract(normalize(incomplete), settled);
      if (unsearched.length === 0 || refusal !== error) throw refusal;
      const message = `${error.message}; heights ${formatRanges(unsearched)} are not complete and were not searched`;
      throw error instanceof Succeeded
        ? new Succeeded(error.height, message)
        : new TxErrorsError(error.code, message);
    });
    const failures = pageOf(found, limit);
    const last = found.length > failures.length ? failures.at(-1) : undefined;
    return { failures, next: last && { height: last.block.height, index: last.index }, incomplete };
  }

  private async knownBlock(ref: BlockRef): Promise<BlockRecord> {
    const block = await this.blocks.resolve(ref);
    if (!knowsFailures(block)) throw failuresNotKnown(block);
    return block;
  }

  private async checkNotOmitted(
    block: BlockRecord,
    transaction: TransactionRef,
    aboveIndex = -1,
  ): Promise<void> {
    const omission = block.omitted?.findLast((candidate) => isEntryOf(transaction, candidate));
    if (omission && omission.index > aboveIndex)
      throw omitted(block, [omission.index], await this.parts.store?.coverage());
  }

  private withTexts(stored: readonly Failure[]): Promise<Failure[]> {
    if (!stored.some(({ placeholder }) => placeholder))
      this.context.metrics.lookups.inc({ answered_from: 'store' });
    const withText = (failure: Failure): Promise<Failure> =>
      this.entry(failure.block.id, failure.index).catch((error: unknown) => {
        // Retention has taken it meanwhile, which must not hide the others.
        if (!hasCode(error, 'out_of_range')) throw error;
        return failure;
      });
    return Promise.all(stored.map(async (failure) => (failure.placeholder ? withText(failure) : failure)));
  }

  /** With nothing stored, the Access node says which block to look in. */
  private async locate(
    transactionId: Id,
    after: Position | undefined,
    gaps: () => Promise<Gap[]>,
  ): Promise<Failure[]> {
    const { sources, store } = this.parts;
    if (after && store) return [];
    if (!sources) {
      const message = `no failure of transaction ${transactionId} is stored, and there is no node to ask about it`;
      throw new TxErrorsError('unknown_transaction', `${message}; ${describeHeld(await store?.coverage())}`);
    }
    const result = await this.resolver.withinLimit(() => resultOf(sources, transactionId));
    const hasRun = result.status === TransactionStatus.executed || result.status === TransactionStatus.sealed;
    if (!result.blockId) {
      throw hasRun
        ? unplaced(transactionId, 'does not say in which block it ran')
        : neverRan(transactionId, result.status);
    }

    // A success in this result is not enough, because the id may occur twice in the block.
    const block = await this.knownBlock(result.blockId).catch((error: unknown) => {
      if (!hasCode(error, 'unknown_block')) throw error;
      const refusal = unplaced(transactionId, `its ${publicMessageOf(error)}`);
      throw this.parts.isStoreOnly ? outOfRange('not_held', refusal.message) : refusal;
    });
    const failures = await this.failuresIn(block, transactionId);
    if (failures.length > 0) return failures.filter(({ index }) => index > (after?.index ?? -1));
    if (result.failed) throw unplaced(transactionId, `block ${block.height} lacks its failure`);

    // Nor is a success in this block, because the node names only one of the blocks that hold the id.
    const vicinity = new NearbyGapSearch(store, this.resolver);
    for (const height of await vicinity.failingHeights(transactionId, block.height, await gaps()))
      failures.push(...(await this.failuresIn(await this.knownBlock(height), transactionId)));
    if (failures.length > 0) return failures;
    throw new Succeeded(block.height, notFailed(block, transactionId).message);
  }

  private async failuresIn(block: BlockRecord, transactionId: Id): Promise<Failure[]> {
    const entries = block.errors.filter((entry) => isEntryOf(transactionId, entry));
    if (entries.length === 0) await this.checkNotOmitted(block, transactionId);
    await this.resolver.reads.turnToAnswer(block.id, block, entries);
    return entries.map((entry) => failureOf(entry, block));
  }
}

/** Where a height is a gap in both, its later state is named. */
function gapsInEither(before: Coverage, after: Coverage, beingFilled: HeightRange | undefined): Gap[] {
  const bounds = hull([before.intended, after.intended, beingFilled]);
  const open = gapsIn(after, bounds);
  if (before === after) return open;
  const stillOpen = normalize(open);
  const closed = gapsIn(before, bounds).flatMap(({ state, ...heights }) =>
    subtract([heights], stillOpen).map((range) => ({ ...range, state })),
  );
  return [...open, ...closed].sort((a, b) => a.from - b.from);
}

function isEntryOf(transaction: TransactionRef, { transactionId, index }: Omission): boolean {
  return transaction === transactionId || transaction === index;
}

async function resultOf(sources: Sources, transactionId: Id): Promise<TransactionResult> {
  await sources.connect();
  try {
    return await getTransactionResult(sources.access.caller('lookup'), transactionId);
  } catch (error) {
    if (!isCallFailure(error)) throw error;
    if (error.kind === 'not_found') throw neverRan(transactionId, TransactionStatus.unknown);
    if (error.status === Status.INVALID_ARGUMENT) {
      const message = `the Access node cannot find transaction ${transactionId} by its id alone`;
      throw new NotSearched(
        'unknown_transaction',
        `${message}; for a system transaction, name the block too`,
      );
    }
    const message = `no failure of transaction ${transactionId} is stored, and the Access node cannot say where it is`;
    throw new TxErrorsError('unavailable', `${message} (${error.message}); name the block too`, {
      cause: error,
      publicMessage: `${message} (${error.publicMessage}); name the block too`,
    });
  }
}

class NeverRan extends TxErrorsError {}

/** The Access node has not looked, so the transaction may be in any of its blocks. */
class NotSearched extends TxErrorsError {}

function neverRan(transactionId: Id, status: number): TxErrorsError {
  const reasons: Record<number, string> = {
    [TransactionStatus.pending]: 'is pending; ask again when it has run',
    [TransactionStatus.finalized]: 'is finalized but not executed; ask again when it has run',
    [TransactionStatus.expired]: 'expired without being run',
  };
  const reason = reasons[status];
  if (reason) return new NeverRan('unknown_transaction', `transaction ${transactionId} ${reason}`);
  return new TxErrorsError(
    'unknown_transaction',
    `transaction ${transactionId} is not stored as a failure, and the Access node does not know it`,
  );
}

function unplaced(transactionId: Id, problem: string): TxErrorsError {
  return publicRefusal(
    'unavailable',
    `the Access node knows of transaction ${transactionId}, but ${problem}`,
  );
}
