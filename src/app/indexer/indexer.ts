import { LiveHeights } from '../../alerts/live-heights.js';
import { WebhookSender } from '../../alerts/webhook-sender.js';
import { sleep, within } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { hasCode, messageFor, publicRefusal, type Audience } from '../../base/errors.js';
import { hull } from '../../base/ranges.js';
import type { IndexerReport, MemberReport } from '../../cluster/member-status.js';
import { Membership } from '../../cluster/membership.js';
import { storeName } from '../../config/options.js';
import { sporkOf } from '../../ingest/chain-binding.js';
import type { RetentionControls } from '../../model/schema/retention.js';
import { orNothing } from '../../nodes/rpc/call-error.js';
import {
  toResult,
  type IndexerEvent,
  type IndexerLink,
  type IndexerProgress,
  type IndexerStatus,
} from '../../read/indexer-link.js';
import { Lookup, type FetchBlock } from '../../read/lookup/lookup.js';
import { keepSearchIndexWhole } from '../../read/search/rebuild.js';
import { NewestBlock } from '../../retention/newest.js';
import { ProtectionReader } from '../../retention/protection.js';
import { Retention } from '../../retention/retention.js';
import { RulesAndPins } from '../../retention/rules-and-pins.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import type { Coverage } from '../../store/coverage.js';
import { plainFilterOf, type AlertRule } from '../../store/new-groups.js';
import { retryingStore } from '../../store/retrying-store.js';
import type { StoreBackend } from '../../store/store.js';
import { RemovalLog } from '../../store/writer/removal-log.js';
import { Writer } from '../../store/writer/writer.js';
import { COMMAND_DATABASE_WAIT_MS } from '../stores.js';
import { ChainSession } from './chain-session.js';
import { nodeStatus } from './node-status.js';
import type { IndexerParts } from './parts.js';
import { checkDecidable, type IndexerSettings } from './settings.js';

const MAX_SESSIONS_PER_CALL = 3;
const BETWEEN_SESSIONS_MS = 250;
const HEAD_WAIT_MS = 500;

/** Everything that calls the nodes or writes to the store. The reader reaches it only through `link`. */
export class Indexer {
  readonly link: IndexerLink = {
    fetchBlock: (block, withAccounts) => toResult(this.fetchBlock(block, withAccounts)),
    locateTransaction: (id) => toResult(this.onCurrentChain(({ misses }) => misses.locateTransaction(id))),
    confirmChain: () => toResult(this.onCurrentChain(({ isFinal }) => isFinal)),
    progress: () => Promise.resolve(this.progress()),
    problem: (audience, coverage) => Promise.resolve(this.problem(audience, coverage)),
    status: (audience) => toResult(this.status(audience)),
    subscribe: (listener) => void this.listeners.push(listener),
  };
  readonly parts: IndexerParts;
  /** Present in a service that writes. */
  readonly rulesAndPins: RetentionControls | undefined;
  /** A rewind of the emulator replaces the session, so do not keep it or its parts. */
  session: ChainSession;
  private isPaused = false;
  private readonly fetchBlock: FetchBlock = (block, withAccounts) =>
    this.onCurrentChain(({ misses }) => misses.fetchBlock(block, withAccounts));
  private readonly alerts: WebhookSender | undefined;
  private readonly liveHeights = new LiveHeights();
  private readonly protection = new ProtectionReader();
  /** Resolves once an Access node has proved to fit the store and the settings, or at shutdown. */
  private readonly admitted: Promise<void>;
  private readonly listeners: ((event: IndexerEvent) => void)[] = [];
  private readonly work = new Set<Promise<unknown>>();

  constructor(settings: IndexerSettings, store: StoreBackend | undefined, context: Context) {
    const { config, mode } = settings;
    const { clock, signal } = context;
    const limitMs = mode.isService ? Infinity : COMMAND_DATABASE_WAIT_MS;
    let lastWaitedAt = -Infinity;
    const onWait = (): void => void (lastWaitedAt = clock.now());
    const retrying = store && retryingStore(store, { signal, limitMs, onWait });
    const writer =
      retrying && !store?.isReadOnly ? new Writer(retrying, context, () => this.alertRules()) : undefined;
    writer?.onCommit(
      (_result, command) => command.type === 'rewind' && this.liveHeights.lowerTo(command.height),
    );
    writer?.onChange((block) => this.emit({ type: 'block', block }));
    writer?.onCommit(() => this.emitProgress());

    let membership: Membership | undefined;
    let retention: Retention | undefined;
    if (mode.isService && store && retrying && writer) {
      membership = this.createMembership(store, context);
      const { retainBlocks, retainDuration, retainPerAccount, maxDbSize } = config;
      const shared = {
        writer,
        context,
        membership,
        limits: {
          blocks: retainBlocks,
          durationMs: retainDuration,
          perAccount: retainPerAccount,
          bytes: maxDbSize,
        },
        protection: this.protection,
        newest: new NewestBlock(store, () => Date.now()),
        log: new RemovalLog(context),
      };
      const start = { fileRules: settings.keepRules, isConfirmed: config.confirmRemoval };
      retention = new Retention(start, { ...shared, store: retrying });
      const fetchBlock = mode.fetchesMisses ? this.fetchBlock : undefined;
      this.rulesAndPins = new RulesAndPins({
        ...shared,
        store,
        lookup: new Lookup({ store, fetchBlock }, context),
        checkRule: (rule) => checkDecidable(rule, config, mode),
      });
      const { webhookUrl: url, webhookSecret: key, useProxy } = config;
      if (url && !mode.isFrozen) {
        if (!key) context.logger.warn({}, 'alerts are not signed; set --webhook-secret');
        this.alerts = new WebhookSender({ url, key, useProxy }, retrying, writer, context, membership);
      }
    }

    let markAdmitted = (): void => undefined;
    this.admitted = new Promise((resolve) => (markAdmitted = resolve));
    signal.addEventListener('abort', markAdmitted);
    this.parts = {
      ...settings,
      context,
      store,
      retryingStore: retrying,
      lastWaitedAt: () => lastWaitedAt,
      writer,
      membership,
      retention,
      isPaused: () => this.isPaused,
      track: (work) => this.track(work),
      onGoalChange: () => this.emitProgress(),
      onAdmitted: (sealedHeight) => {
        if (sealedHeight !== undefined) this.liveHeights.noteHead(sealedHeight);
        markAdmitted();
      },
    };
    this.session = new ChainSession(this.parts);
  }

  /**
   * Joins the cluster, checks the retention limits, and starts to follow the chain. `connected` resolves after the
   * first attempt to reach the Access node. `running` ends at shutdown. Both fail if the settings do not fit the network.
   */
  async start(): Promise<{ connected: Promise<unknown>; running: Promise<unknown> }> {
    const { config, mode, membership, retention, context } = this.parts;
    if (membership) {
      const fields = { member: membership.id, store: storeName(config) };
      context.logger.info(fields, 'joining the writers of a shared store');
      await membership.heartbeat();
      this.track(membership.run());
    }
    if (this.alerts) this.track(this.alerts.run());
    // An indexer's limits pass later, once its Access node has named the head and proved to be of the store's chain.
    if (!(mode.indexes && retention?.hasLimits)) await retention?.admit();
    await retention?.warnOfMistakes();
    const { past, sporks } = this.session;
    await sporks?.recall();
    const live = this.tryToConnectLive();
    // The loops are tracked one by one, because shutdown must wait for the others after one has failed.
    const loops = [live.then(() => this.runSessions()), ...(past ? [past.run()] : [])];
    for (const loop of loops) this.track(loop);
    const running = Promise.all(loops);
    this.track(running);
    return { connected: Promise.all([live, sporks?.survey()]), running };
  }

  /** Call it before a listener opens. See `Retention.protectUntilAdmitted`. */
  async protectUntilAdmitted(): Promise<void> {
    await this.parts.retention?.protectUntilAdmitted();
  }

  /** Starts retention and the store's upkeep. Call it last, so that a start that fails has removed nothing. */
  startUpkeep(): void {
    const { mode, retryingStore: store, writer, retention, context } = this.parts;
    if (!store || !writer) return;
    // Until the Access node has answered, the store may be of another chain than the limits were meant for.
    const admitted = mode.indexes ? this.admitted : Promise.resolve();
    this.track(admitted.then(() => retention?.run()));
    this.track(keepSearchIndexWhole(store, context));
    this.track(writer.recheck(context));
  }

  /** Makes one attempt to reach the Access nodes. Fails only if the settings do not fit their network. */
  async tryToConnect(): Promise<void> {
    await Promise.all([this.tryToConnectLive(), this.session.sporks?.survey()]);
  }

  /** Runs `use` once the store matches the node's chain, and again if the emulator rewinds meanwhile. */
  async onCurrentChain<T>(use: (session: ChainSession) => T | Promise<T>): Promise<T> {
    for (let tries = 0; tries < MAX_SESSIONS_PER_CALL; tries++) {
      const { session } = this;
      try {
        await session.confirmChain();
        const result = await use(session);
        if (this.session === session) return result;
      } catch (error) {
        this.renewOrThrow(session, error);
      }
    }
    throw publicRefusal('unavailable', 'the emulator keeps restarting or rolling back; ask again');
  }

  /** While paused, indexing and repair start no block. Lookups and jobs go on. */
  setPaused(isPaused: boolean): void {
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    this.parts.context.logger.info({}, isPaused ? 'indexing is paused' : 'indexing goes on');
    this.session.ingestion?.wake({ isFreshStart: true });
    this.session.past?.wake();
    this.emitProgress();
  }

  /** Call it after the context's signal has aborted. It leaves the store open. */
  async close(): Promise<void> {
    this.session.sporks?.close();
    while (this.work.size > 0) await Promise.all(this.work);
    await this.parts.writer?.flush();
    await this.parts.membership?.leave();
  }

  private async tryToConnectLive(): Promise<void> {
    const { session } = this;
    await session.tryToConnect().catch((error: unknown) => this.renewOrThrow(session, error));
  }

  /** Runs one session after another. Ends at shutdown, or earlier if the session has no loops to run. */
  private async runSessions(): Promise<void> {
    const { clock, signal } = this.parts.context;
    while (!signal.aborted) {
      const { session } = this;
      await session.run().catch((error: unknown) => {
        // A loop that waits for the database fails with this error when it is stopped.
        if (!(error instanceof DatabaseUnavailableError && session.context.signal.aborted))
          this.renewOrThrow(session, error);
      });
      if (this.session === session) return;
      // A node that shows another chain at every call must not be asked in a tight loop.
      if (!session.sources?.network) await sleep(clock, BETWEEN_SESSIONS_MS, signal);
    }
  }

  /** Starts a new session if the error shows a rewind. The errors of a session that has ended are ignored. */
  private renewOrThrow(session: ChainSession, error: unknown): void {
    const { logger, signal } = this.parts.context;
    if (this.session !== session) return;
    if (!session.isEndedBy(error)) throw error;
    if (signal.aborted) return;
    logger.info({}, 'the emulator has restarted or rolled back; following its new chain');
    session.end();
    this.session = new ChainSession(this.parts, true);
    this.emitProgress();
  }

  private problem(audience: Audience, coverage: Coverage): string | undefined {
    const { mode, writer, membership } = this.parts;
    const writeFailure = writer?.failure ?? membership?.failure;
    if (writeFailure) return `writes are failing: ${messageFor(audience, writeFailure)}`;
    return mode.indexes && !this.isPaused ? this.session.stall(coverage, audience) : undefined;
  }

  private async status(audience: Audience): Promise<IndexerStatus> {
    // Without a store nothing follows the chain, so the head is fetched when the status is asked for.
    if (!this.parts.store && this.session.sources?.network) {
      const head = this.onCurrentChain(({ sources }) => sources?.access.sealedHeader()).catch(
        (error: unknown) => (hasCode(error, 'unavailable') ? undefined : orNothing()(error)),
      );
      await within(this.parts.context.clock, HEAD_WAIT_MS, head);
    }
    const { sources, sporks } = this.session;
    return {
      sealedHeight: sources?.access.sealedHeight,
      outage: this.session.outage(audience),
      ...nodeStatus(sporks, audience),
    };
  }

  private track(work: Promise<unknown>): void {
    const forget = (): boolean => this.work.delete(settled);
    const settled: Promise<unknown> = work.then(forget, forget);
    this.work.add(settled);
  }

  private createMembership({ cluster }: StoreBackend, context: Context): Membership | undefined {
    const memberReport = (): MemberReport => {
      const report = this.report();
      return {
        indexer: report && { ...report, work: this.session.ingestion?.work },
        hasWebhook: this.alerts !== undefined,
        appliesLimits: this.parts.retention?.appliesLimits ?? false,
      };
    };
    const membership = cluster && new Membership(cluster, memberReport, context);
    membership?.onHeartbeat(() => {
      this.liveHeights.lowerTo(membership.liveAbove);
      this.session.ingestion?.wake({ isFreshStart: false });
    });
    return membership;
  }

  /** With a webhook, each commit raises alerts for the new groups of live blocks. */
  private alertRules(): AlertRule[] {
    if (!this.alerts) return [];
    const filter = plainFilterOf(this.parts.config.webhookFilter);
    return [{ idPrefix: 'msg', filter, liveAfter: this.liveHeights.liveAfter }];
  }

  private report(): IndexerReport | undefined {
    if (!this.parts.mode.indexes) return undefined;
    const { startHeight = 0, endHeight = Number.MAX_SAFE_INTEGER } = this.parts.config;
    const { ingestion, sources, past } = this.session;
    const span = past?.span;
    const range = span ? hull([span, ingestion?.range]) : ingestion?.range;
    return {
      range,
      end: ingestion?.end ?? (sources ? 'outdated' : 'fixed'),
      // Until the Access node has answered, the start height is not known, so the goal includes every possible one.
      goal: {
        from: (ingestion && range?.from) ?? startHeight,
        to: sources ? endHeight : (span?.to ?? endHeight),
      },
      isPaused: this.isPaused,
      outage: ingestion && this.session.outage('operator'),
      publicOutage: ingestion && this.session.outage('public'),
      liveAbove: this.liveHeights.liveAbove,
      pastSporks: past?.offered,
    };
  }

  private progress(): IndexerProgress {
    const network = this.session.sources?.network;
    return {
      chain: network && { chainId: network.chainId, sporks: [sporkOf(network)] },
      memberId: this.parts.membership?.id,
      report: this.report(),
      lastChangeAt: this.parts.writer?.lastChangeAt,
    };
  }

  private emitProgress(): void {
    this.emit({ type: 'progress', progress: this.progress() });
  }

  private emit(event: IndexerEvent): void {
    for (const listener of this.listeners) listener(event);
  }
}
