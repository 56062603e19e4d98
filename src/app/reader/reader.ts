import { sourceOf, type ExportSource } from '../../archive/state.js';
import { hull } from '../../base/ranges.js';
import { endOfTurn } from '../../base/time-slices.js';
import { ClusterWatcher } from '../../cluster/watcher.js';
import { unwrap } from '../../read/indexer-link.js';
import { Lookup, type LookupParts } from '../../read/lookup/lookup.js';
import { Search } from '../../read/search/search.js';
import { Filling } from '../../read/stream/fill-wait.js';
import { Streams } from '../../read/stream/streams.js';
import { Tiers } from '../../read/tiers/tiers.js';
import { gapsIn } from '../../store/coverage.js';
import { needsWritableStore } from '../mode.js';
import { limitedExportSource } from './export-source.js';
import { FillRate } from './fill-rate.js';
import { addGauges } from './gauges.js';
import { IndexingView } from './indexing.js';
import { Status, type ReaderParts } from './status.js';

/** Answers from the store, and forwards misses to the indexer. It calls no node, and writes nothing. */
export class Reader {
  readonly lookup: Lookup;
  readonly search: Search;
  readonly streams: Streams;
  readonly tiers: Tiers;
  readonly exportSource: ExportSource;
  readonly status: Status;
  readonly indexing: IndexingView;
  private readonly fillRate: FillRate;
  private isChainFinal = false;

  constructor(readonly parts: ReaderParts) {
    const { config, mode, store, indexer, context } = parts;
    const cluster = store?.cluster && new ClusterWatcher(store.cluster, context, () => this.streams.wake());
    this.indexing = new IndexingView(indexer, cluster);
    this.fillRate = new FillRate(context);
    this.status = new Status(parts, this.indexing, this.fillRate);
    if (mode.isService) addGauges(this.status);
    this.lookup = new Lookup(this.lookupParts(), context);
    this.search = new Search({
      store: store && {
        readForSearch: async (use, signal) => {
          await this.confirmChain();
          await this.indexing.refresh();
          return store.readForSearch(use, signal);
        },
      },
      indexesAccounts: config.indexAccounts,
      indexing: ({ coverage, chain }) => this.indexing.over(coverage, chain),
    });
    this.streams = new Streams({
      store,
      indexesAccounts: config.indexAccounts,
      heartbeatMs: config.streamHeartbeat,
      maxReplays: config.maxStreamReplays,
      filling: new Filling(() => this.indexing.heightsBeingFilled, config.stallTimeout, context.clock),
      settle: () => this.confirmChain(),
      clock: context.clock,
    });
    this.tiers = this.createTiers();
    this.exportSource = limitedExportSource(async () => {
      if (!store) throw needsWritableStore(mode, 'export needs');
      await this.confirmChain();
      return sourceOf(store);
    });
    indexer?.subscribe(({ type }) => type === 'progress' && this.streams.wake());
  }

  /** Learns how far the store is being filled, and on a shared store starts to watch the other processes. */
  async start(): Promise<void> {
    const { mode, store } = this.parts;
    const { cluster } = this.indexing;
    await this.indexing.refresh();
    await cluster?.start();
    if (mode.isService && store)
      void this.fillRate.run(async () => (cluster ? cluster.snapshot?.coverage : store.coverage()));
  }

  /** Call it after the context's signal has aborted. It leaves the store open. */
  async close(): Promise<void> {
    await this.indexing.cluster?.stopped;
  }

  /** Comes before every read, so that a block that the emulator has taken back is never served. */
  private async confirmChain(): Promise<void> {
    const { indexer } = this.parts;
    if (indexer && !this.isChainFinal) this.isChainFinal = unwrap(await indexer.confirmChain());
  }

  private lookupParts(): LookupParts {
    const { config, mode, store, indexer } = this.parts;
    return {
      store,
      hasHistoricalNodes: Boolean(config.historicalAccessAddr?.length),
      beforeLookup: () => (this.isChainFinal ? endOfTurn() : endOfTurn().then(() => this.confirmChain())),
      rangeBeingFilled: (coverage) => this.indexing.rangeBeingFilled(coverage, store),
      ...(indexer &&
        mode.hasNodes && { locateTransaction: (id) => indexer.locateTransaction(id).then(unwrap) }),
      ...(indexer &&
        mode.fetchesMisses && { fetchBlock: (...miss) => indexer.fetchBlock(...miss).then(unwrap) }),
    };
  }

  private createTiers(): Tiers {
    const { config, store, indexer, context } = this.parts;
    return new Tiers(
      {
        instances: config.fullHistoryUrl ?? [],
        timeoutMs: config.fullHistoryTimeout,
        maxReplyBytes: config.maxReplySize,
        useProxy: config.useProxy,
        chainId: async () => (await indexer?.progress())?.chain?.chainId ?? (await store?.chain())?.chainId,
        held: async (block) => store?.block(block),
        summary: async () => {
          const coverage = await store?.coverage();
          if (!coverage) return { gaps: [] };
          const range = hull([coverage.intended, await this.indexing.rangeBeingFilled(coverage, store)]);
          return { range, gaps: gapsIn(coverage, range) };
        },
      },
      context,
    );
  }
}
