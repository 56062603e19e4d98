import { Registry } from 'prom-client';
import { backoff, sleep, systemClock, type Clock } from '../base/clock.js';
import { sharedAbortController } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { hasCode } from '../base/errors.js';
import { silentLogger, type Logger } from '../base/logger.js';
import { Metrics } from '../base/metrics.js';
import { formatDuration } from '../base/quantities.js';
import { checkSameChain, rememberChain } from '../ingest/chain-binding.js';
import { Ingestion } from '../ingest/ingestion.js';
import { resolveStartHeight } from '../ingest/start-height.js';
import { Lookup } from '../lookup/lookup.js';
import type { AccessNode } from '../sources/access-node.js';
import type { NetworkInfo } from '../sources/network-info.js';
import { Sources, type SourcesSettings } from '../sources/sources.js';
import type { StoreBackend } from '../store/store.js';
import { Writer } from '../writer/writer.js';
import type { Config } from './config/options.js';

const RECONNECT = { firstMs: 250, maxMs: 2000 };

export interface EngineOptions {
  readonly config: Config;
  /** The engine closes it. */
  readonly store?: StoreBackend;
  readonly nodes?: SourcesSettings;
  /** Follow the chain and fill the store. Needs both of the above. */
  readonly isIndexing?: boolean;
  readonly logger?: Logger;
  readonly registry?: Registry;
  readonly clock?: Clock;
}

/** The parts behind the listeners, wired together: a store, nodes, or both. */
export class Engine {
  readonly context: Context;
  readonly store: StoreBackend | undefined;
  readonly writer: Writer | undefined;
  readonly sources: Sources | undefined;
  readonly lookup: Lookup;
  /** Set once the Access node has answered. */
  ingestion: Ingestion | undefined;
  private startHeight: number | undefined;
  private firstContact: { since: number; failure: string } | undefined;
  private readonly shutdown = sharedAbortController();
  private readonly tasks: Promise<unknown>[] = [];

  constructor(private readonly options: EngineOptions) {
    const {
      config,
      store,
      nodes,
      logger = silentLogger,
      registry = new Registry(),
      clock = systemClock,
    } = options;
    this.context = { clock, logger, metrics: new Metrics(registry), signal: this.shutdown.signal };
    this.store = store;
    this.writer = store && new Writer(store, this.context);
    this.sources =
      nodes && new Sources(nodes, (network, access) => this.admit(network, access), this.context);
    const { writer, sources } = this;
    const cacheSize = config.transactionErrorMessagesCacheSize;
    const rangeBeingFilled = (): Ingestion['range'] | undefined => this.ingestion?.range;
    this.lookup = new Lookup({ store, writer, sources, cacheSize, rangeBeingFilled }, this.context);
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
    this.tasks.push(running);
    return { connected: firstAttempt.then(() => undefined), running };
  }

  /** Why the service is not ready, if it is not. */
  async problem(): Promise<string | undefined> {
    if (this.writer?.failure) return `writes are failing: ${this.writer.failure}`;
    if (!this.store || !this.options.isIndexing) return undefined;
    if (this.ingestion) return this.ingestion.stall(await this.store.coverage());
    const { since = Infinity, failure } = this.firstContact ?? {};
    const waitedMs = this.context.clock.now() - since;
    if (waitedMs < this.options.config.stallTimeout) return undefined;
    return `indexing has not started after ${formatDuration(waitedMs)}: ${failure}`;
  }

  /** Ends all loops and calls. The store still answers until `close`. */
  stop(): void {
    this.shutdown.abort();
  }

  async close(): Promise<void> {
    this.stop();
    this.sources?.close();
    while (this.tasks.length > 0) await Promise.allSettled(this.tasks.splice(0));
    await this.writer?.flush();
    await this.store?.close();
    this.context.metrics.unregister();
  }

  private async tryToConnect(): Promise<boolean> {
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

  /** Every check comes before the one write, so that a refused network leaves the store as it was. */
  private async admit(network: NetworkInfo, access: AccessNode): Promise<void> {
    const { store, writer, options } = this;
    if (!store || !writer) return;
    await checkSameChain(store, network, access);
    if (options.isIndexing) {
      const node = { firstHeight: network.firstHeight, sealedHeight: access.sealedHeight ?? 0 };
      this.startHeight ??= resolveStartHeight(options.config, node, await store.coverage());
    }
    await rememberChain(store, writer, network);
  }

  private async index(): Promise<void> {
    const { store, writer, sources, startHeight, context } = this;
    if (!store || !writer || !sources || startHeight === undefined) return;
    const { endHeight, maxInFlight, stallTimeout: stallTimeoutMs } = this.options.config;
    this.ingestion = new Ingestion(
      { startHeight, endHeight, maxInFlight, stallTimeoutMs },
      { sources, store, writer },
      context,
    );
    context.logger.info({ start_height: startHeight, end_height: endHeight }, 'indexing');
    const loops = await this.ingestion.start();
    this.tasks.push(...loops);
    await Promise.all(loops);
  }
}
