import { Registry } from 'prom-client';
import { LiveHeights } from '../alerts/live-heights.js';
import { sharedAbortController } from '../base/abort.js';
import { backoff, sleep, systemClock, type Clock } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { hasCode, messageFor, publicRefusal, TxErrorsError, type Audience } from '../base/errors.js';
import { silentLogger, type Logger } from '../base/logger.js';
import { Metrics } from '../base/metrics.js';
import { formatDuration } from '../base/quantities.js';
import { endOfTurn } from '../base/time-slices.js';
import type { Membership } from '../cluster/membership.js';
import { ClusterWatcher } from '../cluster/watcher.js';
import { checkStoreOfNetwork } from '../config/networks.js';
import type { Config } from '../config/options.js';
import type { Ingestion } from '../ingest/ingestion.js';
import type { Sources, SourcesSettings } from '../nodes/sources.js';
import type { Lookups } from '../read/lookup/lookup.js';
import { Search } from '../read/search/search.js';
import type { Retention } from '../retention/retention.js';
import { DatabaseUnavailableError } from '../store/cluster-store.js';
import { retryingStore } from '../store/retrying-store.js';
import type { StoreBackend } from '../store/store.js';
import { Writer } from '../store/writer/writer.js';
import { ChainSession, type ChainSessionParts, type Purpose } from './indexer/chain-session.js';
import { indexingOver, rangeBeingFilled } from './reader/indexing.js';

const RECONNECT = { firstMs: 250, maxMs: 2000 };
const MAX_EPOCHS_PER_QUESTION = 3;

export interface EngineOptions {
  readonly config: Config;
  readonly purpose: Purpose;
  /** The engine closes it. */
  readonly store?: StoreBackend;
  readonly nodes?: SourcesSettings;
  readonly logger?: Logger;
  readonly registry?: Registry;
  readonly clock?: Clock;
  /** How long its loops and jobs wait for a database that is away; for ever unless given. */
  readonly maxWaitMs?: number;
}

/** The parts behind the listeners, wired together: a store, nodes, or both. */
export class Engine {
  readonly config: Config;
  readonly purpose: Purpose;
  readonly context: Context;
  readonly store: StoreBackend | undefined;
  /** The same store, for loops and jobs. */
  readonly retryingStore: StoreBackend | undefined;
  /** When, by the clock, that last had to wait. */
  lastWaitedAt = -Infinity;
  /** Absent if the store is read-only. */
  readonly writer: Writer | undefined;
  /** Present on a shared store. It sees nothing until it is asked to look. */
  readonly clusterWatcher: ClusterWatcher | undefined;
  /** Set by a service that writes to a shared store. */
  membership: Membership | undefined;
  readonly search: Search;
  readonly liveness = new LiveHeights();
  readonly lookup = this.lookupsBy(({ lookup }) => lookup);
  /** For replies that have no room for accounts. */
  readonly textLookup = this.lookupsBy(({ textLookup }) => textLookup);
  /** Replaced when the emulator restarts or rolls back, so do not keep it or its parts. */
  epoch: ChainSession;
  isPaused = false;
  /** Set by a service that has a store. */
  retention: Retention | undefined;
  /** Resolves once an Access node has been found to fit the store and the settings, or at shutdown. */
  readonly admitted: Promise<void>;
  private readonly lasting: ChainSessionParts;
  private firstContact: { since: number; failure?: TxErrorsError } | undefined;
  private readonly shutdown = sharedAbortController();
  private readonly work = new Set<Promise<unknown>>();

  constructor(options: EngineOptions) {
    const {
      config,
      purpose,
      store,
      nodes,
      logger = silentLogger,
      registry = new Registry(),
      clock = systemClock,
      maxWaitMs: limitMs = Infinity,
    } = options;
    this.config = config;
    this.purpose = purpose;
    this.context = { clock, logger, metrics: new Metrics(registry), signal: this.shutdown.signal };
    this.store = store;
    const { context } = this;
    const onWait = (): void => void (this.lastWaitedAt = clock.now());
    this.retryingStore = store && retryingStore(store, { signal: context.signal, limitMs, onWait });
    this.writer =
      this.retryingStore && !store?.isReadOnly ? new Writer(this.retryingStore, context) : undefined;
    this.clusterWatcher = store?.sharing && new ClusterWatcher(store.sharing, context);
    const { writer } = this;
    writer?.onRewind((height) => this.liveness.lowerTo(height));
    let markAdmitted = (): void => undefined;
    this.admitted = new Promise((resolve) => (markAdmitted = resolve));
    context.signal.addEventListener('abort', markAdmitted);
    this.lasting = {
      config,
      purpose,
      store,
      retryingStore: this.retryingStore,
      writer,
      nodes,
      context,
      membership: () => this.membership,
      rangeBeingFilled: (coverage) => rangeBeingFilled(this, coverage),
      isPaused: () => this.isPaused,
      retention: () => this.retention,
      onAdmitted: (height) => {
        this.liveness.noteHead(height);
        markAdmitted();
      },
    };
    this.epoch = new ChainSession(this.lasting);
    this.search = new Search({
      store: store && {
        readForSearch: (use, signal) => this.onCurrentChain(() => store.readForSearch(use, signal)),
      },
      indexesAccounts: config.indexAccounts,
      indexing: ({ coverage, chain }) => indexingOver(this, coverage, chain),
    });
  }

  get sources(): Sources | undefined {
    return this.epoch.sources;
  }

  /** Set once the Access node has answered. */
  get ingestion(): Ingestion | undefined {
    return this.epoch.ingestion;
  }

  /**
   * Waits for the Access node, however long that takes, and then starts indexing. `connected` resolves
   * after the first attempt. Both fail if the settings do not fit the network; `running` ends at shutdown.
   */
  start(): { connected: Promise<void>; running: Promise<void> } {
    const firstAttempt = this.tryToConnect();
    const running = firstAttempt.then(async () => {
      while (!this.context.signal.aborted) {
        const { epoch } = this;
        await this.run(epoch).catch((error: unknown) => {
          // Only shutdown ends a loop's wait for the database.
          if (!(error instanceof DatabaseUnavailableError && epoch.context.signal.aborted))
            this.renewOrThrow(epoch, error);
        });
        if (this.epoch === epoch) return;
        // A node that changes its story at every call must not be asked in a tight loop.
        if (!epoch.sources?.network) await sleep(this.context.clock, RECONNECT.firstMs, this.context.signal);
      }
    });
    this.track(running);
    return { connected: firstAttempt.then(() => undefined), running };
  }

  /** False if the Access node does not answer. Fails if the settings do not fit its network. */
  async tryToConnect(): Promise<boolean> {
    const { epoch } = this;
    const { clock, logger, signal } = epoch.context;
    const isFirstAttempt = !this.firstContact;
    const contact = (this.firstContact ??= { since: clock.now() });
    try {
      checkStoreOfNetwork(this.config, (await this.store?.chain())?.chainId);
      await epoch.sources?.connect();
      contact.failure = undefined;
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      if (!hasCode(error, 'unavailable', 'write_failed')) {
        this.renewOrThrow(epoch, error);
        return false;
      }
      // The public text changes only with the kind of failure, as from no connection to a refused key.
      if (error.publicMessage !== contact.failure?.publicMessage || isFirstAttempt)
        logger.warn({ error: error.message }, 'cannot reach the network yet; trying on');
      if (isFirstAttempt && this.purpose === 'index' && this.retention?.hasLimits)
        logger.warn(
          {},
          'the limits remove nothing until the Access node answers; with --historic they do not wait',
        );
      contact.failure = error;
      return false;
    }
  }

  /** Answers from the chain as it is now: what the emulator has taken back is removed first, and never served. */
  async onCurrentChain<T>(ask: (epoch: ChainSession) => Promise<T>): Promise<T> {
    for (let tries = 0; tries < MAX_EPOCHS_PER_QUESTION; tries++) {
      const { epoch } = this;
      try {
        await epoch.settle();
        const answer = await ask(epoch);
        if (this.epoch === epoch) return answer;
      } catch (error) {
        this.renewOrThrow(epoch, error);
      }
    }
    throw publicRefusal('unavailable', 'the emulator keeps restarting or rolling back; ask again');
  }

  /** Why the service is not ready, if it is not. */
  async problem(audience: Audience = 'public'): Promise<string | undefined> {
    if (this.clusterWatcher?.trouble) return messageFor(audience, this.clusterWatcher.trouble);
    const writeFailure = this.writer?.failure ?? this.membership?.trouble;
    if (writeFailure) return `writes are failing: ${messageFor(audience, writeFailure)}`;
    if (!this.store || this.purpose !== 'index' || this.isPaused) return undefined;
    if (this.ingestion)
      return this.ingestion.stall(
        this.clusterWatcher?.seen?.coverage ?? (await this.store.coverage()),
        audience,
      );
    const waitedMs = this.context.clock.now() - (this.firstContact?.since ?? Infinity);
    if (waitedMs < this.config.stallTimeout) return undefined;
    return `indexing has not started after ${formatDuration(waitedMs)}: ${this.outage(audience) ?? 'the Access node has not answered yet'}`;
  }

  /** Why indexing cannot follow the chain at present, if it cannot. */
  outage(audience: Audience): string | undefined {
    if (this.purpose !== 'index') return this.clusterWatcher?.outage(audience);
    if (this.ingestion) return this.ingestion.outage(audience);
    return this.firstContact?.failure && messageFor(audience, this.firstContact.failure);
  }

  /** While paused, no block is started by indexing or repair. Lookups and jobs go on. */
  setPaused(isPaused: boolean): void {
    if (this.purpose !== 'index') {
      throw new TxErrorsError(
        'not_enabled',
        'this instance does not index; that needs --store-tx-result-error-messages, without --historic or --role api',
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
    await this.membership?.leave();
    await this.store?.close();
    this.context.metrics.unregister();
  }

  /** Lookups that a listener can keep, because each goes to the epoch of its moment. */
  private lookupsBy(pick: (epoch: ChainSession) => Lookups): Lookups {
    const ask = <T>(question: (lookups: Lookups) => Promise<T>): Promise<T> =>
      endOfTurn().then(() => this.onCurrentChain((epoch) => question(pick(epoch))));
    return {
      block: (ref) => ask((lookups) => lookups.block(ref)),
      entry: (ref, transaction) => ask((lookups) => lookups.entry(ref, transaction)),
      transaction: (id, page) => ask((lookups) => lookups.transaction(id, page)),
    };
  }

  /** Ends with the epoch, or earlier if it has no loops to run. */
  private async run(epoch: ChainSession): Promise<void> {
    const { clock, signal } = epoch.context;
    for (let failures = 1; !signal.aborted && !(await this.tryToConnect()); failures++)
      await sleep(clock, backoff(failures, RECONNECT.firstMs, RECONNECT.maxMs), signal);
    if (signal.aborted) return;
    const loops = await epoch.startLoops();
    loops.forEach((loop) => this.track(loop));
    await Promise.all(loops);
  }

  /** Starts a new epoch if the error calls for one. The errors of an ended epoch no longer matter. */
  private renewOrThrow(epoch: ChainSession, error: unknown): void {
    if (this.epoch !== epoch) return;
    if (!epoch.isEndedBy(error)) throw error;
    if (this.context.signal.aborted) return;
    this.context.logger.info({}, 'the emulator has restarted or rolled back; following its new chain');
    epoch.end();
    this.firstContact = undefined;
    this.epoch = new ChainSession(this.lasting, true);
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
