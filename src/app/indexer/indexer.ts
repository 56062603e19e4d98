import { LiveHeights } from '../../alerts/live-heights.js';
import { WebhookSender } from '../../alerts/webhook-sender.js';
import type { AdminOptions } from '../../api/admin/server.js';
import { storeTarget, type StoreParts } from '../../archive/store-target.js';
import type { Context } from '../../base/context.js';
import { messageFor, TxErrorsError, type Audience } from '../../base/errors.js';
import type { IndexerReport, MemberReport } from '../../cluster/member-status.js';
import { Membership } from '../../cluster/membership.js';
import { storeName, type Config } from '../../config/options.js';
import { sporkOf } from '../../ingest/chain-binding.js';
import type { BlockRef } from '../../model/ids.js';
import type { BlockRecord } from '../../model/records.js';
import type { JobRequest, PlannedJob } from '../../model/schema/jobs.js';
import type { Sources, SourcesSettings } from '../../nodes/sources.js';
import {
  toResult,
  type IndexerEvent,
  type IndexerLink,
  type IndexerProgress,
} from '../../read/indexer-link.js';
import { Lookup } from '../../read/lookup/lookup.js';
import { keepSearchIndexWhole } from '../../read/search/rebuild.js';
import type { KeepRule } from '../../retention/rules.js';
import type { Coverage } from '../../store/coverage.js';
import { plainFilterOf } from '../../store/new-groups.js';
import { retryingStore } from '../../store/retrying-store.js';
import type { StoreBackend } from '../../store/store.js';
import { recheckWrites } from '../../store/writer/recheck.js';
import { Writer } from '../../store/writer/writer.js';
import { needsWritableStore, type Mode } from '../mode.js';
import { sourcesSettings } from '../sources-settings.js';
import { COMMAND_DATABASE_WAIT_MS } from '../stores.js';
import { ChainFollower } from './chain-follower.js';
import { jobControls, type JobRunner } from './job-controls.js';
import { planJob, type RemoteSubject } from './plan-job.js';
import { createRetention, readKeepRules, type ServiceRetention } from './retention.js';
import { indexerStatus } from './status.js';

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

/** Everything that calls the nodes or writes to the store. The reader reaches it only through `link`. */
export class Indexer {
  readonly link: IndexerLink = {
    fetchBlock: (block, withAccounts) => toResult(this.fetchBlock(block, withAccounts)),
    locateTransaction: (id) =>
      toResult(this.follower.onCurrentChain(({ misses }) => misses.locateTransaction(id))),
    confirmChain: () => toResult(this.follower.onCurrentChain(({ isFinal }) => ({ isFinal }))),
    progress: () => Promise.resolve(this.progress()),
    problem: (audience, coverage) => toResult(this.problem(audience, coverage)),
    status: (audience, coverage) =>
      toResult(indexerStatus(this.follower, { hasStore: this.store !== undefined, audience, coverage })),
    countProgress: (newHeights) => this.follower.session.ingestion?.noteProgress(newHeights),
    subscribe: (listener) => void this.listeners.push(listener),
  };
  private readonly follower: ChainFollower;
  /** Absent without a store, or with a read-only one. */
  private readonly writer: Writer | undefined;
  /** Present in a service that writes to a shared store. */
  private readonly membership: Membership | undefined;
  private isPaused = false;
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
    private readonly settings: IndexerSettings,
    private readonly store: StoreBackend | undefined,
    private readonly context: Context,
  ) {
    const { mode } = settings;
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
      const fetchBlock = mode.fetchesMisses ? this.fetchBlock.bind(this) : undefined;
      const lookup = new Lookup({ store, fetchBlock }, context);
      const parts = { store, retryingStore: retrying, writer, membership, lookup, context };
      this.retention = createRetention(settings, parts);
      this.alerts = this.createAlerts(retrying, writer);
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

  /** See `ChainFollower.tryToConnect`. A command calls it in place of `start`. */
  tryToConnect(): Promise<boolean> {
    return this.follower.tryToConnect();
  }

  /** The nodes of the present session. */
  get sources(): Sources | undefined {
    return this.follower.session.sources;
  }

  /** Checks a request against the network and the store, and changes nothing. `subject` stands in for a store. */
  planJob(request: JobRequest, subject?: RemoteSubject): Promise<PlannedJob> {
    const parts = {
      ...this.settings,
      store: this.retryingStore,
      writer: this.writer,
      session: this.follower.session,
      hasLimits: this.retention?.enforcer.hasLimits ?? false,
      lastWaitedAt: () => this.lastWaitedAt,
    };
    return planJob(parts, request, subject);
  }

  /** What the admin listener can change. */
  createControls(): Pick<AdminOptions, 'controls' | 'retention' | 'importTarget'> {
    const runner: JobRunner = {
      plan: (request) =>
        this.follower.onCurrentChain(async ({ context }) => ({ task: await this.planJob(request), context })),
      track: (job) => this.track(job),
    };
    return {
      controls: {
        ...jobControls(runner, this.context.logger),
        isPaused: () => this.isPaused,
        setPaused: (isPaused) => this.setPaused(isPaused),
      },
      retention: () => {
        if (!this.retention) throw needsWritableStore(this.settings.mode, 'rules, pins and deletion need');
        return this.retention.controls;
      },
      importTarget: storeTarget({ existing: () => this.importParts(), created: () => this.importParts() }),
    };
  }

  /** Call it after the context's signal has aborted. It leaves the store open. */
  async close(): Promise<void> {
    this.sources?.close();
    while (this.work.size > 0) await Promise.all(this.work);
    await this.writer?.flush();
    await this.membership?.leave();
  }

  private fetchBlock(block: BlockRef, withAccounts: boolean): Promise<BlockRecord> {
    return this.follower.onCurrentChain(({ misses }) => misses.fetchBlock(block, withAccounts));
  }

  private async problem(audience: Audience, coverage: Coverage | undefined): Promise<string | undefined> {
    const writeFailure = this.writer?.failure ?? this.membership?.failure;
    if (writeFailure) return `writes are failing: ${messageFor(audience, writeFailure)}`;
    if (!this.store || !this.settings.mode.indexes || this.isPaused) return undefined;
    const { ingestion } = this.follower.session;
    if (!ingestion) return this.follower.lateStart(audience);
    return ingestion.stall(coverage ?? (await this.store.coverage()), audience);
  }

  /** While paused, indexing and repair start no block. Lookups and jobs go on. */
  private setPaused(isPaused: boolean): void {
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

  private async importParts(): Promise<StoreParts> {
    const { retryingStore: store, writer } = this;
    const { mode } = this.settings;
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
  }

  /** Makes `close` wait for `work`, which must end on the context's signal. */
  private track(work: Promise<unknown>): void {
    const forget = (): boolean => this.work.delete(settled);
    const settled: Promise<unknown> = work.then(forget, forget);
    this.work.add(settled);
  }

  private createMembership({ cluster }: StoreBackend): Membership | undefined {
    if (!cluster) return undefined;
    const memberReport = (): MemberReport => {
      const report = this.report();
      return {
        indexer: report && { ...report, work: this.follower.session.ingestion?.work },
        hasWebhook: this.alerts !== undefined,
        appliesLimits: this.retention?.enforcer.appliesLimits ?? false,
      };
    };
    const membership = new Membership(cluster, memberReport, this.context);
    membership.onHeartbeat(() => {
      this.liveHeights.lowerTo(membership.liveAbove);
      this.follower.session.ingestion?.wake({ isFreshStart: false });
    });
    return membership;
  }

  /** With a webhook, makes each commit raise alerts for new groups, and gives the sender that posts them. */
  private createAlerts(store: StoreBackend, writer: Writer): WebhookSender | undefined {
    const { webhookUrl: url, webhookSecret: key, webhookFilter, useProxy } = this.settings.config;
    if (!url || this.settings.mode.isFrozen) return undefined;
    if (!key) this.context.logger.warn({}, 'alerts are not signed; set --webhook-secret');
    const filter = plainFilterOf(webhookFilter);
    writer.alertRules = () => [{ idPrefix: 'msg', filter, liveAfter: this.liveHeights.liveAfter }];
    return new WebhookSender({ url, key, useProxy }, store, writer, this.context, this.membership);
  }

  private report(): IndexerReport | undefined {
    if (!this.settings.mode.indexes) return undefined;
    const { startHeight = 0, endHeight = Number.MAX_SAFE_INTEGER } = this.settings.config;
    const { ingestion } = this.follower.session;
    return {
      range: ingestion?.range,
      end: ingestion?.end ?? 'outdated',
      // Until the Access node has answered, the start height is not known, so the goal includes every possible one.
      goal: { from: ingestion?.range.from ?? startHeight, to: endHeight },
      isPaused: this.isPaused,
      outage: ingestion?.outage('operator'),
      publicOutage: ingestion?.outage('public'),
      liveAbove: this.liveHeights.liveAbove,
    };
  }

  private progress(): IndexerProgress {
    const network = this.sources?.network;
    return {
      chain: network && { chainId: network.chainId, sporks: [sporkOf(network)] },
      memberId: this.membership?.id,
      report: this.report(),
      lastChangeAt: this.writer?.lastChangeAt,
    };
  }

  private emitProgress(): void {
    this.emit({ type: 'progress', progress: this.progress() });
  }

  private emit(event: IndexerEvent): void {
    for (const listener of this.listeners) listener(event);
  }
}
