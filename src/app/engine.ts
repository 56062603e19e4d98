import { Registry } from 'prom-client';
import { backoff, sleep, systemClock, type Clock } from '../base/clock.js';
import { sharedAbortController } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { hasCode, TxErrorsError } from '../base/errors.js';
import { silentLogger, type Logger } from '../base/logger.js';
import { Metrics } from '../base/metrics.js';
import { formatDuration } from '../base/quantities.js';
import { checkSameChain, rememberChain } from '../ingest/chain-binding.js';
import { Ingestion } from '../ingest/ingestion.js';
import { resolveStartHeight } from '../ingest/start-height.js';
import { Lookup } from '../lookup/lookup.js';
import { Search } from '../search/search.js';
import type { AccessNode } from '../sources/access-node.js';
import type { NetworkInfo } from '../sources/network-info.js';
import { Sources, type SourcesSettings } from '../sources/sources.js';
import { NOTHING_HELD } from '../store/coverage.js';
import type { StoreBackend } from '../store/store.js';
import { Writer } from '../writer/writer.js';
import type { Config } from './config/options.js';

const RECONNECT = { firstMs: 250, maxMs: 2000 };

export interface EngineOptions {
  readonly config: Config;
  /**
   * `index` follows the chain and fills the store. `answer` writes only what lookups learn.
   * `inspect` writes nothing unless a job does, and its lookups ask no node about a block.
   */
  readonly role: 'index' | 'answer' | 'inspect';
  /** The engine closes it. */
  readonly store?: StoreBackend;
  readonly nodes?: SourcesSettings;
  readonly logger?: Logger;
  readonly registry?: Registry;
  readonly clock?: Clock;
}

/** The parts behind the listeners, wired together: a store, nodes, or both. */
export class Engine {
  readonly config: Config;
  readonly context: Context;
  readonly store: StoreBackend | undefined;
  readonly writer: Writer | undefined;
  readonly sources: Sources | undefined;
  readonly lookup: Lookup;
  readonly search: Search;
  /** Set once the Access node has answered. */
  ingestion: Ingestion | undefined;
  isPaused = false;
  private readonly role: EngineOptions['role'];
  private startHeight: number | undefined;
  private firstContact: { since: number; failure: string } | undefined;
  private readonly shutdown = sharedAbortController();
  private readonly work = new Set<Promise<unknown>>();

  constructor(options: EngineOptions) {
    const {
      config,
      role,
      store,
      nodes,
      logger = silentLogger,
      registry = new Registry(),
      clock = systemClock,
    } = options;
    this.config = config;
    this.role = role;
    this.context = { clock, logger, metrics: new Metrics(registry), signal: this.shutdown.signal };
    this.store = store;
    this.writer = store && new Writer(store, this.context);
    this.sources =
      nodes && new Sources(nodes, (network, access) => this.admit(network, access), this.context);
    this.lookup = new Lookup(
      {
        store,
        writer: this.writer,
        sources: this.sources,
        isStoreOnly: role === 'inspect',
        cacheSize: config.transactionErrorMessagesCacheSize,
        rangeBeingFilled: () => this.ingestion?.range,
      },
      this.context,
    );
    this.search = new Search({
      store,
      indexesAccounts: config.indexAccounts,
      rangeBeingFilled: () => this.ingestion?.range,
    });
  }

  /**
   * Waits for the Access node, however long that takes, and then starts indexing. `connected` resolves
   * after the first attempt. Both fail if the settings do not fit the network; `running` ends at shutdown.
   */
  start(): { connected: Promise<void>; running: Promise<void> } {
    const firstAttempt = this.tryToConnect();
    const running = firstAttempt.then(async (isConnected) => {
      const { clock, signal } = this.context;
      for (let failures = 1; !isConnected && !signal.aborted; failures++) {
        await sleep(clock, backoff(failures, RECONNECT.firstMs, RECONNECT.maxMs), signal);
        isConnected = await this.tryToConnect();
      }
      if (!signal.aborted) await this.index();
    });
    this.track(running);
    return { connected: firstAttempt.then(() => undefined), running };
  }

  /** False if the Access node does not answer. Fails if the settings do not fit its network. */
  async tryToConnect(): Promise<boolean> {
    const { clock, logger, signal } = this.context;
    const isFirstAttempt = !this.firstContact;
    this.firstContact ??= { since: clock.now(), failure: 'the Access node has not answered yet' };
    try {
      await this.sources?.connect();
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      if (!hasCode(error, 'unavailable', 'write_failed')) throw error;
      if (isFirstAttempt) logger.warn({ error: error.message }, 'cannot reach the network yet; trying on');
      this.firstContact.failure = error.message;
      return false;
    }
  }

  /** Why the service is not ready, if it is not. */
  async problem(): Promise<string | undefined> {
    if (this.writer?.failure) return `writes are failing: ${this.writer.failure}`;
    if (!this.store || this.role !== 'index' || this.isPaused) return undefined;
    if (this.ingestion) return this.ingestion.stall(await this.store.coverage());
    const { since = Infinity, failure } = this.firstContact ?? {};
    const waitedMs = this.context.clock.now() - since;
    if (waitedMs < this.config.stallTimeout) return undefined;
    return `indexing has not started after ${formatDuration(waitedMs)}: ${failure}`;
  }

  /** While paused, no block is started by indexing or repair. Lookups and jobs go on. */
  setPaused(isPaused: boolean): void {
    if (this.role !== 'index') {
      throw new TxErrorsError(
        'not_enabled',
        'this instance does not index; that needs --store-tx-result-error-messages without --historic',
      );
    }
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    this.context.logger.info({}, isPaused ? 'indexing is paused' : 'indexing goes on');
    this.ingestion?.wake({ isFreshStart: true });
  }

  /** Makes `close` wait for work that ends on the shutdown signal. */
  track(work: Promise<unknown>): void {
    const forget = (): boolean => this.work.delete(settled);
    const settled: Promise<unknown> = work.then(forget, forget);
    this.work.add(settled);
  }

  /** Ends all loops and calls. The store still answers until `close`. */
  stop(): void {
    this.shutdown.abort();
  }

  async close(): Promise<void> {
    this.stop();
    this.sources?.close();
    while (this.work.size > 0) await Promise.all(this.work);
    await this.writer?.flush();
    await this.store?.close();
    this.context.metrics.unregister();
  }

  /** Every check comes before the one write, so that a refused network leaves the store as it was. */
  private async admit(network: NetworkInfo, access: AccessNode): Promise<void> {
    const { store, writer, role } = this;
    if (store) await checkSameChain(store, network, access);
    if (role === 'index') {
      const node = { firstHeight: network.firstHeight, sealedHeight: access.sealedHeight ?? 0 };
      this.startHeight ??= resolveStartHeight(this.config, node, (await store?.coverage()) ?? NOTHING_HELD);
    }
    if (store && writer && role !== 'inspect') await rememberChain(store, writer, network);
  }

  private async index(): Promise<void> {
    const { store, writer, sources, startHeight, context } = this;
    if (!store || !writer || !sources || startHeight === undefined) return;
    const { endHeight, maxInFlight, stallTimeout: stallTimeoutMs } = this.config;
    const settings = { startHeight, endHeight, maxInFlight, stallTimeoutMs };
    this.ingestion = new Ingestion(
      settings,
      { sources, store, writer, isPaused: () => this.isPaused },
      context,
    );
    context.logger.info({ start_height: startHeight, end_height: endHeight }, 'indexing');
    const loops = await this.ingestion.start();
    loops.forEach((loop) => this.track(loop));
    await Promise.all(loops);
  }
}

/** Runs `use` on an engine that lasts just that long. */
export async function withEngine<T>(options: EngineOptions, use: (engine: Engine) => Promise<T>): Promise<T> {
  const engine = new Engine(options);
  try {
    return await use(engine);
  } finally {
    await engine.close();
  }
}
