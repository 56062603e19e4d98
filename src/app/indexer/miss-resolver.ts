import { LRUCache } from 'lru-cache';
import { systemClock, within } from '../../base/clock.js';
import { SingleFlight } from '../../base/concurrency.js';
import type { Context } from '../../base/context.js';
import { hasCode } from '../../base/errors.js';
import { rememberNode } from '../../ingest/node-heights.js';
import type { BlockRef, Id } from '../../model/ids.js';
import { addAccounts, merge } from '../../model/merge.js';
import { blockRecord, headerOf, hasFindings, type BlockRecord } from '../../model/records.js';
import { withAccountsIfClean } from '../../nodes/accounts-source.js';
import { HistoricalNode } from '../../nodes/historical-node.js';
import type { Sources } from '../../nodes/sources.js';
import type { Sporks } from '../../nodes/sporks.js';
import type { TransactionLocation } from '../../read/indexer-link.js';
import { pruned } from '../../read/lookup/errors.js';
import { LargeReads } from '../../read/lookup/large-reads.js';
import { isAmongRemoved } from '../../store/coverage.js';
import type { StoreBackend } from '../../store/store.js';
import type { Writing } from '../../store/writer/writer.js';
import { BlockCache } from './block-cache.js';
import { BlockLocator, type BlockOnNode } from './locate-block.js';
import { locateTransaction } from './locate-transaction.js';
import type { IndexerParts } from './parts.js';
import { SporkSearch } from './spork-search.js';

const REFETCH_AFTER_MS = 1000;
/** A write waits for as long as the database is away, but the lookup goes on after this time. */
const WRITE_BACK_WAIT_MS = 10_000;
const REMEMBERED_FETCHES = 10_000;
const NO_NODE = { source: 'access', cause: 'no Access node of its spork answers' } as const;

/** Answers a lookup's miss from the cache or the nodes, and writes what they say back to the store. */
export class MissResolver {
  private readonly cache: BlockCache;
  private readonly reads: LargeReads;
  private readonly store: StoreBackend | undefined;
  private readonly search: SporkSearch;
  private readonly blocks: BlockLocator;
  private readonly locating = new SingleFlight<BlockRef, BlockOnNode>();
  private readonly locatingTransactions = new SingleFlight<Id, TransactionLocation>();
  private readonly fetching = new SingleFlight<string, BlockRecord>();
  private readonly fetchingAccounts = new SingleFlight<Id, BlockRecord>();
  private readonly lastAskedInVain = new LRUCache<Id, number>({ max: REMEMBERED_FETCHES });

  constructor(
    sporks: Sporks,
    private readonly parts: Pick<IndexerParts, 'config' | 'mode' | 'store'>,
    private readonly writer: () => Writing | undefined,
    private readonly context: Context,
  ) {
    const { config, mode, store } = parts;
    const settings = { hedgeDelayMs: config.hedgeDelay, failsOnRefusal: !mode.isService };
    this.store = store;
    this.search = new SporkSearch(sporks, settings, context);
    this.blocks = new BlockLocator(this.search, store);
    this.cache = new BlockCache(config.transactionErrorMessagesCacheSize);
    this.reads = new LargeReads(store);
  }

  /** Accounts are a step of their own, so that callers who want only the texts of the same block do not wait for them. */
  async fetchBlock(ref: BlockRef, withAccounts: boolean): Promise<BlockRecord> {
    const block = await this.resolve(ref);
    if (!withAccounts || !this.parts.config.indexAccounts || block.accountsIndexed) return block;
    return addAccounts(block, await this.fetchingAccounts.run(block.id, () => this.fetchAccounts(block)));
  }

  locateTransaction(transactionId: Id): Promise<TransactionLocation> {
    return this.locatingTransactions.run(transactionId, async () => {
      const { location, node } = await locateTransaction(transactionId, this.search, this.store);
      const { blockId, height, lacksBlock } = location;
      if (blockId) this.blocks.noteResult(blockId, height, node, lacksBlock);
      return location;
    });
  }

  /** The result may be a placeholder. Fails if there is no such block, or nobody can say. */
  private async resolve(ref: BlockRef): Promise<BlockRecord> {
    const sealed = await this.resolveSealed(ref);
    if (sealed) return sealed;
    if (typeof ref === 'number') await this.checkNotPruned(ref);

    // An unsealed block is located each time, because it is fetched again once it is sealed.
    const located = await this.locating
      .run(ref, () => this.locate(ref))
      .catch((error: unknown) => {
        const cached = hasCode(error, 'unavailable') ? this.cache.get(ref) : undefined;
        if (!cached) throw error;
        return { header: headerOf(cached.block), isSealed: cached.isSealed, node: undefined };
      });
    // Another lookup may have fetched the block meanwhile, by id where this one has its height, or the reverse.
    const meanwhile = await this.resolveSealed(located.header.id);
    if (meanwhile) return meanwhile;
    // A removed block can seem unsealed, because the cache or a lagging node remembers it from before.
    await this.checkNotPruned(located.header.height);
    const unsealed = located.isSealed ? undefined : this.cache.get(located.header.id)?.block;
    return unsealed
      ? this.refetchIfInDoubt(unsealed, false, 'cache', located.node)
      : this.fetch(located, undefined);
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
    node?: Sources,
  ): Promise<BlockRecord> {
    const lastAskedAt = this.lastAskedInVain.get(held.id) ?? -Infinity;
    const isInDoubt =
      held.state === 'placeholder' ||
      (origin === 'cache' && this.parts.config.crossCheck && !held.crossChecked);
    if (isInDoubt && this.context.clock.now() - lastAskedAt >= REFETCH_AFTER_MS) {
      // A shared fetch may have begun before the store got this block, so its texts are merged with the stored ones.
      const fetched = await this.fetch({ header: headerOf(held), isSealed, node }, held);
      return origin === 'store' ? withTextsOf(held, fetched) : fetched;
    }
    this.context.metrics.lookups.inc({ answered_from: origin });
    return held;
  }

  private fetch(
    { header, isSealed, node }: BlockOnNode,
    held: BlockRecord | undefined,
  ): Promise<BlockRecord> {
    this.context.metrics.lookups.inc({ answered_from: 'nodes' });
    return this.fetching.run(`${header.id} ${isSealed}`, async () => {
      const sources = node ?? (await this.blocks.nodeOf(header));
      if (!sources) return held ?? blockRecord(header, undefined, NO_NODE);
      const known = held?.errors ?? [];
      const request = {
        header,
        isSealed,
        known,
        unknownOutcomes: held?.unknownOutcomes,
        isRetry: held !== undefined,
        isLastAttempt: !held,
      };
      const fetched = await this.search
        .queueOf(sources)
        .withinLimit(() => sources.fetch({ ...request, priority: 'lookup' }));
      const outcome = sources.indexesAccounts ? withAccountsIfClean(fetched) : fetched;
      const block = await this.keep(merge(held, outcome), isSealed, sources);
      if (block.state === 'placeholder' || !block.crossChecked)
        this.lastAskedInVain.set(header.id, this.context.clock.now());
      return block;
    });
  }

  /** Stores or caches the block. Gives what is held afterwards, which can be better than `block`. */
  private async keep(block: BlockRecord, isSealed: boolean, sources: Sources): Promise<BlockRecord> {
    const writer = this.writer();
    if (writer && isSealed && hasFindings(block)) {
      try {
        const writing = this.write(block, sources, writer);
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

  /** A past spork is recorded with its first block. The live one was when its node was admitted. */
  private async write(block: BlockRecord, sources: Sources, writer: Writing): Promise<BlockRecord> {
    const { store } = this;
    if (store && sources instanceof HistoricalNode) {
      // The live node may have proved this one wrong during the fetch.
      if (sources.refusal) throw sources.refusal;
      await rememberNode({ sources, store, writer });
    }
    return writer.write(block, { isIntended: false });
  }

  private async fetchAccounts(block: BlockRecord): Promise<BlockRecord> {
    const sources = await this.blocks.nodeOf(block);
    if (!sources || block.height < (sources.network?.firstHeight ?? 0)) return block;
    const whole = await sources.accounts.promptly(block, 'lookup');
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

  /** A block may have been stored since the miss, and then its spork's node is no longer asked for it. */
  private async locate(ref: BlockRef): Promise<BlockOnNode> {
    return this.blocks.locate(ref).catch(async (error: unknown) => {
      const stored = hasCode(error, 'unknown_block', 'out_of_range') && (await this.store?.summary(ref));
      if (!stored) throw error;
      return { header: headerOf(stored), isSealed: true, node: undefined };
    });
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
