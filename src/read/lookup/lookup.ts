import type { Context } from '../../base/context.js';
import { hasCode, outOfRange, publicMessageOf, TxErrorsError } from '../../base/errors.js';
import { formatRanges, hull, normalize, subtract, type HeightRange } from '../../base/ranges.js';
import type { BlockRef, Id, TransactionRef, Position } from '../../model/ids.js';
import {
  failureOf,
  hasFindings,
  knownFailures,
  knowsFailures,
  knowsOutcome,
  type BlockRecord,
  type Failure,
  type LookupFailure,
  type Omission,
} from '../../model/records.js';
import { gapsIn, isAmongRemoved, type Gap, type Coverage } from '../../store/coverage.js';
import { pageOf } from '../../store/sizes.js';
import type { BlockAndEntry } from '../../store/store.js';
import type { TransactionLocation } from '../indexer-link.js';
import { BareResults, type BareResultParts } from './bare-results.js';
import {
  blockNotKnown,
  describeHeld,
  failuresNotKnown,
  notFailed,
  notHeld,
  omitted,
  outcomeNotKnown,
  pruned,
  Succeeded,
  unlessRemoved,
} from './errors.js';
import { LargeReads } from './large-reads.js';
import { checkNoGapUpTo, failingHeightsNear, isLifetimeComplete, unfilledNear } from './nearby-gaps.js';

export interface PageRequest {
  readonly limit: number;
  readonly after?: Position;
}

export interface FailurePage<Item = Failure> {
  readonly failures: readonly Item[];
  /** Where the next page starts. It is undefined on the last page. */
  readonly next: Position | undefined;
  /** Heights at which the transaction may have failed too. */
  readonly incomplete: readonly Gap[];
}

/** See `IndexerLink.fetchBlock`. */
export type FetchBlock = (block: BlockRef, withAccounts: boolean) => Promise<BlockRecord>;

/** Any part may be absent: there are stores without nodes, and nodes without a store. */
export interface LookupParts extends BareResultParts {
  readonly fetchBlock?: FetchBlock;
  /** Gives the heights that indexers mean to store, beside the store's own intended range. */
  readonly rangeBeingFilled?: (coverage: Coverage) => Promise<HeightRange | undefined>;
  readonly beforeLookup?: () => Promise<void>;
}

export type Lookups = Pick<Lookup, 'block' | 'entry' | 'transaction'>;

/**
 * Looks up single blocks and transactions in the store, and forwards misses to the indexer.
 * It says `not_failed`, or gives an empty list, only where that is known. What is not known is an error.
 */
export class Lookup {
  private readonly bare: BareResults;

  constructor(
    private readonly parts: LookupParts,
    private readonly context: Pick<Context, 'metrics'>,
    private readonly reads = new LargeReads(parts.store),
    private readonly withAccounts = true,
  ) {
    this.bare = new BareResults(parts, context);
  }

  /** The same lookup for replies that have no room for accounts, so that a miss does not wait for them. */
  textsOnly(): Lookup {
    return new Lookup(this.parts, this.context, this.reads, false);
  }

  /** Gives a block with all its failures, of which some may be placeholders. */
  async block(ref: BlockRef): Promise<BlockRecord> {
    await this.parts.beforeLookup?.();
    const block = await this.knownBlock(ref);
    // An empty list would say that nothing failed.
    if (block.errors.length === 0 && !knowsFailures(block)) throw failuresNotKnown(block);
    await this.reads.waitIfLarge(ref, block, block.errors);
    return block;
  }

  /** Where an id occurs twice in the block, this gives the later failure, as Execution nodes do. */
  async entry(ref: BlockRef, transaction: TransactionRef): Promise<LookupFailure> {
    await this.parts.beforeLookup?.();
    const held = await this.reads.find(ref, transaction);
    if (held && tellsOutcome(held, transaction) && !held.entry?.placeholder) {
      this.countStoreHit();
      if (!held.entry) throw notFailed(held.block, transaction);
      return failureOf(held.entry, held.block);
    }
    const known = this.knownBlock(ref);
    const resultMayDo = typeof transaction !== 'number' && !held && this.parts.fetchBlock;
    const block = await (resultMayDo ? this.bare.blockOrFailure(known, ref, transaction) : known);
    if (!('errors' in block)) return block;
    const entry = block.errors.findLast((candidate) => isEntryOf(transaction, candidate));
    await this.checkNotOmitted(block, transaction, entry?.index);
    if (!entry) throw (knowsOutcome(block, transaction) ? notFailed : outcomeNotKnown)(block, transaction);
    await this.reads.waitIfLarge(ref, block, [entry]);
    const mayImprove = entry.placeholder && this.parts.fetchBlock;
    return failureOf(mayImprove ? await this.bare.withText(entry, block) : entry, block);
  }

  /** Gives every failure of a transaction id, oldest first. */
  async transaction(transactionId: Id, { limit, after }: PageRequest): Promise<FailurePage<LookupFailure>> {
    const { store, rangeBeingFilled, beforeLookup } = this.parts;
    await beforeLookup?.();
    // A gap can close during the search, and retention can open one, so the gaps from before and after both count.
    const before = await store?.coverage();
    const stored = (await this.reads.failuresOf(transactionId, { limit: limit + 1, after })) ?? [];
    const gapsSoFar = async (): Promise<Gap[]> => {
      const now = await store?.coverage();
      return before && now ? gapsInEither(before, now, await rangeBeingFilled?.(now)) : [];
    };
    const incomplete = await gapsSoFar();
    const found = await (
      stored.length > 0 ? this.withTexts(stored) : this.locate(transactionId, after, gapsSoFar)
    ).catch((error: unknown) => {
      throw namingUnsearched(error, incomplete);
    });
    if (!Array.isArray(found)) return { failures: after ? [] : [found], next: undefined, incomplete };
    const failures = pageOf(found, limit);
    const last = found.length > failures.length ? failures.at(-1) : undefined;
    return { failures, next: last && { height: last.block.height, index: last.index }, incomplete };
  }

  /**
   * Gives the failure that a result without a block must mean: the id's only one, where the store can prove that,
   * and otherwise the one that the nodes give for the id. Undefined if the id is known to have failed twice.
   */
  async soleFailure(transactionId: Id): Promise<LookupFailure | undefined> {
    const { store, locateTransaction, beforeLookup } = this.parts;
    await beforeLookup?.();
    const coverage = await store?.coverage();
    const [stored, another] = (await this.reads.failuresOf(transactionId, { limit: 2 })) ?? [];
    if (another) return undefined;
    if (stored && coverage && isLifetimeComplete(stored.block.height, coverage, await store?.chain()))
      return stored;
    const result = await locateTransaction?.(transactionId);
    if (result?.blockId) return this.entry(result.blockId, transactionId);
    return result && this.bare.failureIn(result, transactionId);
  }

  /** Whether a lookup of this block is waiting behind large reads, and not for a node. */
  isQueued(ref: BlockRef): boolean {
    return this.reads.isQueued(ref);
  }

  /** Gives the best that is known of a block, which may be a placeholder. */
  private async resolve(ref: BlockRef, withAccounts: boolean): Promise<BlockRecord> {
    const { store, fetchBlock } = this.parts;
    const stored = await this.reads.block(ref);
    if (fetchBlock && (!stored || stored.state === 'placeholder')) return fetchBlock(ref, withAccounts);
    if (stored) {
      this.countStoreHit();
      return stored;
    }
    const coverage = await store?.coverage();
    if (typeof ref === 'number' && coverage && isAmongRemoved(coverage, ref)) throw pruned(ref, coverage);
    throw notHeld(ref, coverage, await store?.chain());
  }

  private async knownBlock(ref: BlockRef): Promise<BlockRecord> {
    const block = await this.resolve(ref, this.withAccounts);
    if (!hasFindings(block)) throw failuresNotKnown(block);
    return block;
  }

  private countStoreHit(): void {
    this.context.metrics.lookups.inc({ answered_from: 'store' });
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

  /** Tries to replace each placeholder by its text. */
  private withTexts(stored: readonly Failure[]): Promise<Failure[]> {
    if (!stored.some(({ placeholder }) => placeholder)) this.countStoreHit();
    const withText = (failure: Failure): Promise<Failure> =>
      this.entry(failure.block.id, failure.index).then(
        (entry) => ({ ...entry, index: failure.index, block: failure.block }),
        (error: unknown) => {
          // Retention has removed this failure meanwhile, which must not hide the others.
          if (!hasCode(error, 'out_of_range')) throw error;
          return failure;
        },
      );
    return Promise.all(stored.map(async (failure) => (failure.placeholder ? withText(failure) : failure)));
  }

  /** When no failure of the transaction is stored, an Access node says which block to look in. */
  private async locate(
    transactionId: Id,
    after: Position | undefined,
    gaps: () => Promise<Gap[]>,
  ): Promise<Failure[] | LookupFailure> {
    const { store, locateTransaction } = this.parts;
    if (after && store) return [];
    if (!locateTransaction) {
      const coverage = await store?.coverage();
      const message = `no failure of transaction ${transactionId} is stored, and there is no node to ask about it`;
      throw unlessRemoved(
        new TxErrorsError('unknown_transaction', `${message}; ${describeHeld(coverage)}`),
        coverage,
      );
    }
    const result = await locateTransaction(transactionId);
    const block = await this.blockOf(result, transactionId);
    if (block) {
      // The node's word that it succeeded is not enough, because the id may occur twice in the block.
      const failures = await this.failuresIn(block, transactionId);
      if (failures.length > 0) return failures.filter(({ index }) => index > (after?.index ?? -1));
      if (!knowsOutcome(block, transactionId)) throw outcomeNotKnown(block, transactionId);
      if (result.failed) throw blockNotKnown(transactionId, `block ${block.height} lacks its failure`);
    } else {
      const failure = await this.bare.failureIn(result, transactionId);
      if (failure) return failure;
    }

    // A success in one block is not enough either, because the node names only one of the blocks that hold the id.
    const ranAt = block?.height ?? result.height;
    if (ranAt === undefined) checkNoGapUpTo(transactionId, result.maxHeight, await gaps());
    const failures = ranAt === undefined ? [] : await this.failuresNear(transactionId, ranAt, await gaps());
    if (failures.length > 0) return failures;
    const message = block
      ? notFailed(block, transactionId).message
      : `transaction ${transactionId} has succeeded`;
    throw new Succeeded({ height: ranAt, isBlockSeen: block !== undefined }, message);
  }

  private async failuresNear(transactionId: Id, ranAt: number, gaps: Gap[]): Promise<Failure[]> {
    const hasFailedAt = (height: number): Promise<boolean | undefined> =>
      this.hasFailedAt(height, transactionId);
    const failures: Failure[] = [];
    for (const height of await failingHeightsNear(transactionId, ranAt, gaps, hasFailedAt))
      failures.push(...(await this.failuresIn(await this.knownBlock(height), transactionId)));
    return failures;
  }

  /** Gives the block in which a transaction ran, or undefined if its result must do without it. */
  private async blockOf(result: TransactionLocation, transactionId: Id): Promise<BlockRecord | undefined> {
    if (result.blockId === undefined) return undefined;
    const block = this.knownBlock(result.blockId);
    if (result.lacksBlock) return this.bare.blockOf(result, block);
    return block.catch((error: unknown) => {
      if (!hasCode(error, 'unknown_block')) throw error;
      const refusal = blockNotKnown(transactionId, `its ${publicMessageOf(error)}`);
      throw this.parts.fetchBlock ? refusal : outOfRange('not_held', refusal.message);
    });
  }

  /** Gives undefined if nobody can say. A placeholder that lists its failures needs no node. */
  private async hasFailedAt(height: number, transactionId: Id): Promise<boolean | undefined> {
    const held = await this.parts.store?.find(height, transactionId);
    if (held && tellsOutcome(held, transactionId)) return held.entry !== undefined;
    try {
      const block = await this.resolve(height, false);
      if (knownFailures(block).some((failure) => failure.transactionId === transactionId)) return true;
      return knowsOutcome(block, transactionId) ? false : undefined;
    } catch (error) {
      if (hasCode(error, 'unavailable', 'out_of_range', 'unknown_block', 'rate_limited')) return undefined;
      throw error;
    }
  }

  private async failuresIn(block: BlockRecord, transactionId: Id): Promise<Failure[]> {
    const entries = block.errors.filter((entry) => isEntryOf(transactionId, entry));
    if (entries.length === 0) await this.checkNotOmitted(block, transactionId);
    await this.reads.waitIfLarge(block.id, block, entries);
    return entries.map((entry) => failureOf(entry, block));
  }
}

/** Whether the entry, or the lack of one, shows how the transaction ended in this block. */
function tellsOutcome({ block, entry }: BlockAndEntry, transaction: TransactionRef): boolean {
  return block.state !== 'partial' && (entry !== undefined || knowsOutcome(block, transaction));
}

/** Adds to `not_failed` and `unknown_transaction` the heights that the search could not see. */
function namingUnsearched(error: unknown, incomplete: readonly Gap[]): unknown {
  if (!hasCode(error, 'not_failed', 'unknown_transaction')) return error;
  const ranAt = error instanceof Succeeded ? error.place.height : undefined;
  const searched = ranAt === undefined ? [] : unfilledNear(ranAt, incomplete);
  const unsearched = subtract(normalize(incomplete), searched);
  if (unsearched.length === 0) return error;
  const message = `${error.message}; heights ${formatRanges(unsearched)} are not complete and were not searched`;
  return error instanceof Succeeded
    ? new Succeeded(error.place, message)
    : new TxErrorsError(error.code, message);
}

/** A height that is a gap in both coverages is given with its later state. */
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
