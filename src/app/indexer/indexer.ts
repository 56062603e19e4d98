import { LiveHeights } from '../../alerts/live-heights.js';
import type { WebhookSender } from '../../alerts/webhook-sender.js';
import { storeTarget, type StoreParts } from '../../archive/store-target.js';
import type { ImportTarget } from '../../archive/target.js';
import type { Context } from '../../base/context.js';
import { TxErrorsError } from '../../base/errors.js';
import type { HeightRange } from '../../base/ranges.js';
import type { IndexerReport, IndexingRange, MemberReport } from '../../cluster/member-status.js';
import { Membership } from '../../cluster/membership.js';
import { storeName, type Config } from '../../config/options.js';
import type { RetentionControls } from '../../model/schema/retention.js';
import type { SourcesSettings } from '../../nodes/sources.js';
import type { IndexerEvent, IndexerProgress } from '../../read/indexer-link.js';
import { Lookup, type FetchBlock } from '../../read/lookup/lookup.js';
import { keepSearchIndexWhole } from '../../read/search/rebuild.js';
import type { KeepRule } from '../../retention/rules.js';
import { retryingStore } from '../../store/retrying-store.js';
import type { StoreBackend } from '../../store/store.js';
import { recheckWrites } from '../../store/writer/recheck.js';
import { Writer } from '../../store/writer/writer.js';
import { needsWritableStore, type Mode } from '../mode.js';
import { sourcesSettings } from '../sources-settings.js';
import { COMMAND_DATABASE_WAIT_MS } from '../stores.js';
import { createAlerts } from './alerts.js';
import { ChainFollower } from './chain-follower.js';
import type { JobParts } from './plan-job.js';
import { createRetention, readKeepRules, type ServiceRetention } from './retention.js';

export interface IndexerSettings {
  readonly config: Config;
  readonly mode: Mode;
  readonly nodes: SourcesSettings | undefined;
  readonly keepRules: readonly KeepRule[] | undefined;
}

/** Reads the files that the config names. Call it before opening the store, so that a broken file creates none. */
export function indexerSettings(config: Config, mode: Mode): IndexerSettings {
  const nodes = mode.hasNodes ? sourcesSettings(config) : undefined;
  return {
    config,
    mode,
    nodes,
    keepRules: mode.isService && !mode.isReplica ? readKeepRules(config) : undefined,
  };
}

/** Everything that calls the nodes or writes to the store. The reader reaches it through `linkTo`. */
export class Indexer {
  readonly follower: ChainFollower;
  /** Absent without a store, or with a read-only one. */
  readonly writer: Writer | undefined;
  /** Present in a service that writes to a shared store. */
  readonly membership: Membership | undefined;
  isPaused = false;
  /** The store for loops and jobs, whose calls wait while the database is away. */
  private readonly retryingStore: StoreBackend | undefined;
  private lastWaitedAt = -Infinity;
  private readonly retention: ServiceRetention | undefined;
  private readonly alerts: WebhookSender | undefined;
  private readonly liveHeights = new LiveHeights();
  /** Resolves once an Access node has proved to fit the store and the settings, or at shutdown. */
  private readonly admitted: Promise<void>;
  private readonly listeners: ((event: IndexerEvent) => void)[] = [];
  private readonly work = new Set<Promise<unknown>>();

  constructor(
    readonly settings: IndexerSettings,
    readonly store: StoreBackend | undefined,
    readonly context: Context,
  ) {
    const { config, mode } = settings;
    const { clock, signal } = context;
    const limitMs = mode.isService ? Infinity : COMMAND_DATABASE_WAIT_MS;
    const onWait = (): void => void (this.lastWaitedAt = clock.now());
    const retrying = (this.retryingStore = store && retryingStore(store, { signal, limitMs, onWait }));
    const writer = (this.writer = retrying && !store?.isReadOnly ? new Writer(retrying, context) : undefined);
    writer?.onRewind((height) => this.liveHeights.lowerTo(height));
    writer?.onChange((block) => this.emit({ type: 'block', block }));
    writer?.onCommit(() => this.emitProgress());

    if (mode.isService && store && retrying && writer) {
      const membership = (this.membership = this.createMembership(store));
      const parts = { store, retryingStore: retrying, writer, membership, context };
      const lookup = new Lookup(
        { store, fetchBlock: mode.fetchesMisses ? this.fetchBlock : undefined },
        context,
      );
      this.retention = createRetention(settings, { ...parts, lookup });
      this.alerts = mode.isFrozen ? undefined : createAlerts(config, parts, this.liveHeights);
    }

    let markAdmitted = (): void => undefined;
    this.admitted = new Promise((resolve) => (markAdmitted = resolve));
    signal.addEventListener('abort', markAdmitted);
    this.follower = new ChainFollower({
      ...settings,
      store,
      retryingStore: retrying,
      writer,
      membership: this.membership,
      retention: this.retention?.enforcer,
      context,
      isPaused: () => this.isPaused,
      track: (work) => this.track(work),
      onGoalChange: () => this.emitProgress(),
      onAdmitted: (sealedHeight) => {
        this.liveHeights.noteHead(sealedHeight);
        markAdmitted();
      },
    });
  }

  /**
   * Joins the cluster, checks the retention limits, and starts to follow the chain. `connected` resolves after the
   * first attempt to reach the Access node. `running` ends at shutdown. Both fail if the settings do not fit the network.
   */
  async start(): Promise<{ connected: Promise<unknown>; running: Promise<void> }> {
    const { config } = this.settings;
    const { membership, alerts, follower } = this;
    if (membership) {
      const fields = { member: membership.id, store: storeName(config) };
      this.context.logger.info(fields, 'joining the writers of a shared store');
      await membership.heartbeat();
      this.track(membership.run());
    }
    if (alerts) this.track(alerts.run());
    await this.retention?.checkAtStart();
    const connected = follower.tryToConnect();
    const running = connected.then(() => follower.run());
    this.track(running);
    return { connected, running };
  }

  /** Starts retention and the store's upkeep. Call it last, so that a start that fails has removed nothing. */
  startUpkeep(): void {
    const { retryingStore: store, writer, context } = this;
    if (!store || !writer) return;
    // Until the Access node has answered, the store may be of another chain than the limits were meant for.
    const admitted = this.settings.mode.indexes ? this.admitted : Promise.resolve();
    this.track(admitted.then(() => this.retention?.enforcer.run()));
    this.track(keepSearchIndexWhole(store, context));
    this.track(recheckWrites(writer, context));
  }

  readonly fetchBlock: FetchBlock = (block, withAccounts) =>
    this.follower.onCurrentChain((session) => session.fetchBlock(block, withAccounts));

  /** While paused, indexing and repair start no block. Lookups and jobs go on. */
  setPaused(isPaused: boolean): void {
    if (!this.settings.mode.indexes) {
      throw new TxErrorsError(
        'not_enabled',
        'this instance does not index; that needs --store-tx-result-error-messages, without --historic or --role api',
      );
    }
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    this.context.logger.info({}, isPaused ? 'indexing is paused' : 'indexing goes on');
    this.follower.session.ingestion?.wake({ isFreshStart: true });
    this.emitProgress();
  }

  progress(): IndexerProgress {
    const { indexes } = this.settings.mode;
    return {
      chainId: this.follower.session.sources?.network?.chainId,
      memberId: this.membership?.id,
      indexing: indexes ? this.indexingRange : undefined,
      goal: indexes && !this.isPaused ? this.goal : undefined,
      lastChangeAt: this.writer?.lastChangeAt,
    };
  }

  subscribe(listener: (event: IndexerEvent) => void): void {
    this.listeners.push(listener);
  }

  /** A job is planned for one chain, so it gets the present session and ends with it. */
  jobParts(): JobParts {
    return {
      ...this.settings,
      store: this.retryingStore,
      writer: this.writer,
      session: this.follower.session,
      hasLimits: this.retention?.enforcer.hasLimits ?? false,
      lastWaitedAt: () => this.lastWaitedAt,
    };
  }

  retentionControls(): RetentionControls {
    if (!this.retention) throw needsWritableStore(this.settings.mode, 'rules, pins and deletion need');
    return this.retention.controls;
  }

  /** The store as the target of imports through the admin listener. */
  importTarget(): ImportTarget {
    const { retryingStore: store, writer } = this;
    const { mode } = this.settings;
    const parts = async (): Promise<StoreParts> => {
      if (!store || !writer) throw needsWritableStore(mode, 'import needs');
      if (mode.isFrozen) {
        throw new TxErrorsError(
          'not_enabled',
          'this instance runs with --historic and changes no block; stop it, and import with --datadir or --database-url',
        );
      }
      if (await this.follower.onCurrentChain(() => store.chain())) return { store, writer };
      throw new TxErrorsError(
        'unavailable',
        'this instance has not reached its Access node yet, so its chain is not known; import once it has',
      );
    };
    return storeTarget({ existing: parts, created: parts });
  }

  /** Makes `close` wait for `work`, which must end on the context's signal. */
  track(work: Promise<unknown>): void {
    const forget = (): boolean => this.work.delete(settled);
    const settled: Promise<unknown> = work.then(forget, forget);
    this.work.add(settled);
  }

  /** Call it after the context's signal has aborted. It leaves the store open. */
  async close(): Promise<void> {
    this.follower.session.sources?.close();
    while (this.work.size > 0) await Promise.all(this.work);
    await this.writer?.flush();
    await this.membership?.leave();
  }

  private get indexingRange(): IndexingRange {
    const { ingestion } = this.follower.session;
    return { range: ingestion?.range, end: ingestion?.end ?? 'outdated' };
  }

  /** Until the Access node has answered, the start height is not known, so the goal includes every possible one. */
  private get goal(): HeightRange {
    const { startHeight = 0, endHeight = Number.MAX_SAFE_INTEGER } = this.settings.config;
    return { from: this.follower.session.ingestion?.range.from ?? startHeight, to: endHeight };
  }

  private createMembership({ cluster }: StoreBackend): Membership | undefined {
    if (!cluster) return undefined;
    const report = (): MemberReport => ({
      indexer: this.settings.mode.indexes ? this.indexerReport() : undefined,
      hasWebhook: this.alerts !== undefined,
      appliesLimits: this.retention?.enforcer.appliesLimits ?? false,
    });
    const membership = new Membership(cluster, report, this.context);
    membership.onHeartbeat(() => {
      this.liveHeights.lowerTo(membership.liveAbove);
      this.follower.session.ingestion?.wake({ isFreshStart: false });
    });
    return membership;
  }

  private indexerReport(): IndexerReport {
    const { ingestion } = this.follower.session;
    return {
      ...this.indexingRange,
      goal: this.goal,
      isPaused: this.isPaused,
      outage: ingestion?.outage('operator'),
      publicOutage: ingestion?.outage('public'),
      liveAbove: this.liveHeights.liveAbove,
      work: ingestion?.work,
    };
  }

  private emitProgress(): void {
    this.emit({ type: 'progress', progress: this.progress() });
  }

  private emit(event: IndexerEvent): void {
    for (const listener of this.listeners) listener(event);
  }
}
