import { LRUCache } from 'lru-cache';
import { systemClock, within } from '../../base/clock.js';
import { SingleFlight } from '../../base/concurrency.js';
import type { Context } from '../../base/context.js';
import { hasCode, TxErrorsError } from '../../base/errors.js';
import type { BlockRef, Id } from '../../model/ids.js';
import { addAccounts, merge } from '../../model/merge.js';
import { headerOf, knowsFailures, type BlockRecord } from '../../model/records.js';
import type { LocatedBlock } from '../../nodes/access-node.js';
import { withAccountsIfClean } from '../../nodes/accounts-source.js';
import { isCallFailure } from '../../nodes/rpc/call-error.js';
import type { Sources } from '../../nodes/sources.js';
import type { TransactionLocation } from '../../read/indexer-link.js';
import { beforeFirstBlock, notOnNode, pruned, unlessRemoved } from '../../read/lookup/errors.js';
import { LargeReads } from '../../read/lookup/large-reads.js';
import { isAmongRemoved } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';
import type { Writing } from '../../store/writer/writer.js';
import { BlockCache } from './block-cache.js';
import { locateTransaction } from './locate-transaction.js';

const REFETCH_AFTER_MS = 1000;
/** A write waits for as long as the database is away, but the lookup goes on after this time. */
const WRITE_BACK_WAIT_MS = 10_000;
const MAX_WAITING_FOR_NODES = 1000;
const REMEMBERED_FETCHES = 10_000;

/** Answers a lookup's miss from the cache or the nodes, and writes what they say back to the store. */
export class MissResolver {
  private readonly cache: BlockCache;
  private readonly reads: LargeReads;
  private waitingForNodes = 0;
  private readonly locating = new SingleFlight<BlockRef, LocatedBlock>();
  private readonly fetching = new SingleFlight<string, BlockRecord>();
  private readonly fetchingAccounts = new SingleFlight<Id, BlockRecord>();
  private readonly lastAskedInVain = new LRUCache<Id, number>({ max: REMEMBERED_FETCHES });

  constructor(
    private readonly store: BlockReader | undefined,
    private readonly sources: Sources,
    private readonly writer: () => Writing | undefined,
    cachedBlocks: number,
    private readonly context: Context,
  ) {
    this.cache = new BlockCache(cachedBlocks);
    this.reads = new LargeReads(store);
  }

  /** Accounts are a step of their own, so that callers who want only the texts of the same block do not wait for them. */
  async fetchBlock(ref: BlockRef, withAccounts: boolean): Promise<BlockRecord> {
    const { sources } = this;
    const block = await this.resolve(ref);
    if (!withAccounts || !sources.indexesAccounts || block.accountsIndexed) return block;
    if (block.height < (sources.network?.firstHeight ?? 0)) return block;
    return addAccounts(block, await this.fetchingAccounts.run(block.id, () => this.fetchAccounts(block)));
  }

  locateTransaction(transactionId: Id): Promise<TransactionLocation> {
    return this.withinLimit(() => locateTransaction(transactionId, this.sources, this.store));
  }

  /** Runs work that calls a node, unless too much such work is waiting already. */
  private async withinLimit<T>(work: () => Promise<T>): Promise<T> {
    if (this.waitingForNodes >= MAX_WAITING_FOR_NODES) {
      const message = `${MAX_WAITING_FOR_NODES} lookups are waiting for the nodes already; ask again shortly`;
      throw new TxErrorsError('rate_limited', message);
    }
    this.waitingForNodes++;
    try {
      return await work();
    } finally {
      this.waitingForNodes--;
    }
  }

  /** The result may be a placeholder. Fails if there is no such block, or nobody can say. */
  private async resolve(ref: BlockRef): Promise<BlockRecord> {
    const sealed = await this.resolveSealed(ref);
    if (sealed) return sealed;
    if (typeof ref === 'number') await this.checkNotPruned(ref);

    // An unsealed block is located each time, because it is fetched again once it is sealed.
    const located = await this.locating
      .run(ref, () => this.withinLimit(() => this.locate(ref)))
      .catch((error: unknown) => {
        const cached = hasCode(error, 'unavailable') ? this.cache.get(ref) : undefined;
        if (!cached) throw error;
        return { header: headerOf(cached.block), isSealed: cached.isSealed };
      });
    // Another lookup may have fetched the block meanwhile, by id where this one has its height, or the reverse.
    const meanwhile = await this.resolveSealed(located.header.id);
    if (meanwhile) return meanwhile;
    // A removed block can seem unsealed, because the cache or a lagging node remembers it from before.
    await this.checkNotPruned(located.header.height);
    const unsealed = located.isSealed ? undefined : this.cache.get(located.header.id)?.block;
    return unsealed ? this.refetchIfInDoubt(unsealed, false, 'cache') : this.fetch(located, undefined);
  }

  /** Refuses a height whose block was removed, so that it is not fetched again. */
  private async checkNotPruned(height: number): Promise<void> {
    const coverage = await this.store?.coverage();
    if (coverage && isAmongRemoved(coverage, height)) throw pruned(height, coverage);
  }

  private async resolveSealed(ref: BlockRef): Promise<BlockRecord | undefined> {
    const stored = await this.reads.block(ref);
    // While writes fail, the cache can hold the answer to a stored placeholder.
    const cached = stored && stored.state !== 'placeholder' ? undefined : this.cache.get(ref);
    if (cached?.isSealed && !stored) await this.checkNotPruned(cached.block.height);
    if (cached?.isSealed && (!stored || cached.block.state === 'complete'))
      return this.refetchIfInDoubt(withTextsOf(stored, cached.block), true, 'cache');
    return stored && this.refetchIfInDoubt(stored, true, 'store');
  }

  /** Asks the nodes again, at most once a second, about a placeholder or a cached block that is not cross-checked. */
  private async refetchIfInDoubt(
    held: BlockRecord,
    isSealed: boolean,
    origin: 'store' | 'cache',
  ): Promise<BlockRecord> {
    const lastAskedAt = this.lastAskedInVain.get(held.id) ?? -Infinity;
    const isInDoubt =
      held.state === 'placeholder' || (origin === 'cache' && this.sources.crossChecks && !held.crossChecked);
    if (isInDoubt && this.context.clock.now() - lastAskedAt >= REFETCH_AFTER_MS) {
      // A shared fetch may have begun before the store got this block, so its texts are merged with the stored ones.
      const fetched = await this.fetch({ header: headerOf(held), isSealed }, held);
      return origin === 'store' ? withTextsOf(held, fetched) : fetched;
    }
    this.context.metrics.lookups.inc({ answered_from: origin });
    return held;
  }

  private fetch({ header, isSealed }: LocatedBlock, held: BlockRecord | undefined): Promise<BlockRecord> {
    const { sources } = this;
    this.context.metrics.lookups.inc({ answered_from: 'nodes' });
    return this.fetching.run(`${header.id} ${isSealed}`, async () => {
      const known = held?.errors ?? [];
      const request = { header, isSealed, known, isRetry: held !== undefined, isLastAttempt: !held };
      const fetched = await this.withinLimit(() => sources.fetch({ ...request, priority: 'lookup' }));
      const outcome = sources.indexesAccounts ? withAccountsIfClean(fetched) : fetched;
      const block = await this.keep(merge(held, outcome), isSealed);
      if (block.state === 'placeholder' || !block.crossChecked)
        this.lastAskedInVain.set(header.id, this.context.clock.now());
      return block;
    });
  }

  /** Stores or caches the block. Gives what is held afterwards, which can be better than `block`. */
  private async keep(block: BlockRecord, isSealed: boolean): Promise<BlockRecord> {
    const writer = this.writer();
    if (writer && isSealed && knowsFailures(block)) {
      try {
        const writing = writer.write(block, { isIntended: false });
        const held = await within(systemClock, WRITE_BACK_WAIT_MS, writing);
        if (held) return held;
      } catch (error) {
        if (hasCode(error, 'out_of_range')) await this.checkNotPruned(block.height);
        // The writer has logged the failure, and the fetched block is still a good answer.
        if (!hasCode(error, 'write_failed')) throw error;
      }
    }
    this.cache.set({ block, isSealed });
    return block;
  }

  private async fetchAccounts(block: BlockRecord): Promise<BlockRecord> {
    const whole = await this.sources.accounts.promptly(block, 'lookup');
    if (!whole.accountsIndexed) return block;
    const cached = this.cache.get(block.id);
    if (cached) this.cache.set({ ...cached, block: addAccounts(cached.block, whole) });
    const writer = this.writer();
    const writing = writer?.addAccounts(whole).catch((error: unknown) => {
      // An unsealed block is not in the store, and the writer logs its own failures.
      if (!hasCode(error, 'unknown_block', 'write_failed')) throw error;
    });
    if (writing) await within(systemClock, WRITE_BACK_WAIT_MS, writing);
    return whole;
  }

  private async locate(ref: BlockRef): Promise<LocatedBlock> {
    const { sources } = this;
    const network = await sources.connect();
    if (typeof ref === 'number' && ref < network.firstHeight) {
      throw beforeFirstBlock(ref, network, await this.store?.coverage());
    }
    try {
      const located = await sources.access.locate(ref, 'lookup');
      // The header may have come over a new connection, which must be of the same network.
      await sources.connect();
      return located;
    } catch (error) {
      if (!isCallFailure(error, 'not_found')) return sources.access.rethrowAsUnavailable(error);
      const unknown = notOnNode(ref, sources.access.sealedHeight ?? 0);
      throw typeof ref === 'number'
        ? unknown
        : unlessRemoved(unknown, await this.store?.coverage(), network.firstHeight);
    }
  }
}

/** Gives what a write of `other` would leave. Nodes may word a text differently, and the stored wording wins. */
function withTextsOf(stored: BlockRecord | undefined, other: BlockRecord): BlockRecord {
  // Only the store has partial blocks, so a partial `other` is a later state of `stored`.
  if (!stored || other.state === 'partial') return other;
  try {
    return merge(stored, other);
  } catch (error) {
    if (hasCode(error, 'conflict')) return stored;
    throw error;
  }
}
