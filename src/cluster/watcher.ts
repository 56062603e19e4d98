import { sleep, systemClock } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { messageOf, publicRefusal, type Audience } from '../base/errors.js';
import { formatDuration } from '../base/quantities.js';
import { countHeights, hull, type HeightRange } from '../base/ranges.js';
import type { ClusterSnapshot, Member, ClusterStore } from '../store/cluster-store.js';
import { triedHeights } from '../store/coverage.js';
import { isAlive, type MemberStatus, type IndexerReport, type IndexingRange } from './member-status.js';

/** A database replica cannot send notifications, so every process polls. This is an eighth of the time between two blocks. */
const POLL_MS = 100;
const SILENCE_MS = 3000;
const RESTART_MS = 30_000;

export type IndexingMember = Member<MemberStatus> & { readonly report: IndexerReport };

/** Watches what other processes do to a shared store, and whether its database answers. It writes nothing. */
export class ClusterWatcher {
  /** When the store last gained a height, by the wall clock. */
  lastProgressAt: Date | undefined;
  /** The store as it was last seen. */
  snapshot: ClusterSnapshot<MemberStatus> | undefined;
  /** Resolves when polling has ended. */
  stopped = Promise.resolve();
  private pollError: unknown;
  private askedAt: number | undefined;
  private readonly listeners = new Set<(newHeights: number) => void>();

  constructor(
    private readonly cluster: ClusterStore,
    private readonly context: Pick<Context, 'logger' | 'signal'>,
  ) {}

  /** Why the store cannot be read at present, if it cannot. */
  get failure(): unknown {
    const silentForMs = systemClock.now() - (this.askedAt ?? Infinity);
    return (
      this.pollError ??
      (silentForMs >= SILENCE_MS
        ? publicRefusal('unavailable', `the database has not answered for ${formatDuration(silentForMs)}`)
        : undefined)
    );
  }

  /** Includes dead indexers until a member evicts them. On a replica that lags, all seem dead. */
  get indexers(): IndexingMember[] {
    return (this.snapshot?.members ?? []).flatMap((member) => {
      const report = member.status.indexer;
      return report && !member.status.hasLeft ? { ...member, report } : [];
    });
  }

  /** How far the whole cluster indexes. It is undefined if no member indexes. */
  get indexing(): IndexingRange | undefined {
    return this.indexingWithout(undefined);
  }

  /** Leaves out one member, which knows its own range better than its last status does, as after a rewind. */
  indexingWithout(memberId: string | undefined): IndexingRange | undefined {
    const indexers = this.indexers.filter(({ id }) => id !== memberId);
    if (indexers.length === 0) return undefined;
    const isCurrent = indexers.some((indexer) => isAlive(indexer) && indexer.report.end === 'current');
    const isFixed = indexers.every(({ report }) => report.end === 'fixed');
    return {
      range: hull(indexers.map(({ report }) => report.range)),
      end: isCurrent ? 'current' : isFixed ? 'fixed' : 'outdated',
    };
  }

  /** Says why no indexer follows the chain, if one should. */
  outage(audience: Audience): string | undefined {
    if (this.indexing?.end !== 'outdated') return undefined;
    const living = this.indexers.find((indexer) => isAlive(indexer) && indexer.report.end === 'outdated');
    if (living) {
      const { outage, publicOutage } = living.report;
      return (
        (audience === 'operator' ? outage : publicOutage) ?? 'no indexer has reached its Access node yet'
      );
    }
    const silentForMs = Math.min(
      ...this.indexers.map((indexer) => (isAlive(indexer) ? Infinity : indexer.silentForMs)),
    );
    return `no indexer has been heard from for ${formatDuration(silentForMs)}; it has died, or this is a replica that lags`;
  }

  /** Includes the goal of a dead indexer, and for a while that of one that has left, because another is about to take over. */
  get heightsBeingFilled(): HeightRange | undefined {
    const statuses = this.snapshot?.members.filter(
      ({ status, silentForMs }) => !status.hasLeft || silentForMs < RESTART_MS,
    );
    return hull(
      statuses?.map(({ status: { indexer } }) => (indexer?.isPaused ? undefined : indexer?.goal)) ?? [],
    );
  }

  /** Calls `listener` soon after the commits of any process, with how many heights they have added. It must not throw. */
  onCommit(listener: (newHeights: number) => void): void {
    this.listeners.add(listener);
  }

  /** Never rejects. It sets `failure` instead. */
  async poll(): Promise<void> {
    const { logger, signal } = this.context;
    this.askedAt = systemClock.now();
    try {
      this.receive(await this.cluster.snapshot<MemberStatus>());
      if (this.pollError) logger.info({}, 'the database answers again');
      this.pollError = undefined;
    } catch (error) {
      if (!this.pollError && !signal.aborted)
        logger.error({ error: messageOf(error) }, 'waiting for the database');
      this.pollError = error;
    } finally {
      this.askedAt = undefined;
    }
  }

  /** Resolves after the first poll, and polls on until shutdown. */
  async start(): Promise<void> {
    await this.poll();
    this.stopped = this.run();
  }

  private async run(): Promise<void> {
    const { signal } = this.context;
    for (; !signal.aborted; await sleep(systemClock, POLL_MS, signal)) await this.poll();
  }

  private receive(snapshot: ClusterSnapshot<MemberStatus>): void {
    const last = this.snapshot ?? snapshot;
    this.snapshot = snapshot;
    if (last.version === snapshot.version) return;
    const [before = 0, after = 0] = [last, snapshot].map(({ coverage }) =>
      countHeights(triedHeights(coverage)),
    );
    if (after > before) this.lastProgressAt = new Date();
    for (const listener of this.listeners) listener(Math.max(0, after - before));
  }
}
