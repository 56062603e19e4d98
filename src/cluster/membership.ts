import { randomBytes } from 'node:crypto';
import pLimit from 'p-limit';
import { sleep, systemClock, within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { ignoreError, messageOf } from '../base/errors.js';
import { contains, subtract, union, type Ranges } from '../base/ranges.js';
import type { Member, ClusterStore, MemberUpdate } from '../store/cluster-store.js';
import {
  leaderTasksOf,
  isHealthy,
  isFit,
  isIndexing,
  peersOf,
  reportedHead,
  reservedByOthers,
} from './assignment.js';
import { isAlive, LEASE_MS, type MemberStatus, type LeaderTask, type MemberReport } from './member-status.js';

const HEARTBEAT_MS = 1000;
const RETRY_MS = 250;
/** A member stops using its assignment this long before the others may take it. */
const MARGIN_MS = 1000;
/** After a database outage every member has been silent, so none is evicted for this long. */
const GRACE_MS = 3000;
/** A member lags if it takes this long to reach a head that a peer has reported. */
const LAG_MS = 5000;
const LEAVING_MS = 2000;

interface Assignment {
  readonly tasks: readonly LeaderTask[];
  /** The heights of history that this member has leased. */
  readonly lease: Ranges;
  /** The heights that other members are filling. */
  readonly reserved: Ranges;
  readonly liveAbove: number;
}

const NOTHING: Assignment = { tasks: [], lease: [], reserved: [], liveAbove: Infinity };

/**
 * This process as a member of the cluster that writes to one store. Leases only save work: commits merge, so it does
 * no harm if two members fetch one block. Leases expire by the database's clock, so this class uses real time too.
 */
export class Membership {
  readonly id = randomBytes(6).toString('hex');
  /** Why the last heartbeat failed, if it did. */
  failure: unknown;
  private assignment = NOTHING;
  private validUntil = -Infinity;
  private graceUntil = -Infinity;
  private headToReach = { height: -1, since: 0 };
  private readonly exclusively = pLimit(1);
  private readonly listeners = new Set<() => void>();

  constructor(
    private readonly cluster: ClusterStore,
    private readonly report: () => MemberReport,
    private readonly context: Pick<Context, 'logger' | 'signal'>,
  ) {}

  /** The heights that others are filling, as of the last heartbeat. */
  get reserved(): Ranges {
    return this.assignment.reserved;
  }

  /** The lowest height above which another indexer of its spork raises alerts. */
  get liveAbove(): number {
    return this.assignment.liveAbove;
  }

  holds(task: LeaderTask): boolean {
    return this.isValid && this.assignment.tasks.includes(task);
  }

  hasLeased(height: number): boolean {
    return this.isValid && contains(this.assignment.lease, height);
  }

  /** Calls `listener` after each heartbeat, when the assignment may have changed. It must not throw. */
  onHeartbeat(listener: () => void): void {
    this.listeners.add(listener);
  }

  /** Replaces the lease by the heights that `choose` picks. Gives none while paused, or while the database is away. */
  async lease(choose: (reserved: Ranges) => Ranges): Promise<Ranges> {
    const lease = await this.update(choose);
    if (lease.length === 0) await sleep(systemClock, RETRY_MS, this.context.signal);
    return lease;
  }

  /** Gives up the lease with the next heartbeat. Heights that are still in flight stay leased. */
  release(): void {
    this.assignment = { ...this.assignment, lease: [] };
  }

  async heartbeat(): Promise<void> {
    await this.update();
    for (const listener of this.listeners) listener();
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { signal } = this.context;
    for (;;) {
      await sleep(systemClock, this.failure ? RETRY_MS : HEARTBEAT_MS, signal);
      if (signal.aborted) return;
      await this.heartbeat();
    }
  }

  /** Frees the assignment for the others; if that fails, it expires. Call it when nothing is left to write. */
  async leave(): Promise<void> {
    const status: MemberStatus = { ...this.report(), duties: [], leased: [], isFit: false, hasLeft: true };
    const leaving = this.exclusively(() =>
      this.cluster.updateMember(this.id, () => ({ status, evicted: [] })),
    );
    await within(systemClock, LEAVING_MS, leaving).catch(ignoreError);
  }

  private get isValid(): boolean {
    return systemClock.now() < this.validUntil;
  }

  /** Publishes the status, renews the assignment, and resolves with the leased heights. */
  private update(choose?: (reserved: Ranges) => Ranges): Promise<Ranges> {
    return this.exclusively(async () => {
      const startedAt = systemClock.now();
      let next = NOTHING;
      try {
        await this.cluster.updateMember<MemberStatus>(this.id, (members) => {
          if (this.failure || (this.validUntil >= 0 && !this.isValid))
            this.graceUntil = systemClock.now() + GRACE_MS;
          const { assignment, ...update } = this.decide(members, choose);
          next = assignment;
          // A task is given up at once, because the update may commit although its reply is lost.
          this.assignment = {
            ...this.assignment,
            tasks: this.assignment.tasks.filter((task) => assignment.tasks.includes(task)),
          };
          return update;
        });
      } catch (error) {
        if (!this.failure && !this.context.signal.aborted)
          this.context.logger.warn({ error: messageOf(error) }, 'cannot renew the leases; trying on');
        this.failure = error;
        return [];
      }
      // The lease may have been released during the update.
      this.adopt(choose || this.assignment.lease.length > 0 ? next : { ...next, lease: [] });
      this.failure = undefined;
      this.validUntil = startedAt + LEASE_MS - MARGIN_MS;
      return next.lease;
    });
  }

  private decide(
    members: readonly Member<MemberStatus>[],
    choose?: (reserved: Ranges) => Ranges,
  ): MemberUpdate<MemberStatus> & { assignment: Assignment } {
    const report = this.report();
    const all = members.filter(({ id }) => id !== this.id);
    const isInGrace = systemClock.now() < this.graceUntil;
    const dead = all.filter((member) => (isInGrace ? member.status.hasLeft : !isAlive(member)));
    const others = all.filter((member) => !dead.includes(member)).map(({ status }) => status);
    const peers = peersOf(report, others);
    const fit = isFit(report, others, this.isLagging(report, peers));
    const reserved = reservedByOthers(report, others);
    const lease = isIndexing(report) ? (choose?.(reserved) ?? subtract(this.assignment.lease, reserved)) : [];
    const tasks = leaderTasksOf(report, fit, others);
    const leased = union(lease, report.indexer?.work?.inFlight ?? []);
    const liveAbove = Math.min(...peers.map(({ indexer }) => indexer?.liveAbove ?? Infinity));
    return {
      assignment: { tasks, lease, reserved, liveAbove },
      status: { ...report, duties: tasks, leased, isFit: fit },
      evicted: dead.map(({ id }) => id),
    };
  }

  private isLagging(report: MemberReport, peers: readonly MemberStatus[]): boolean {
    const now = systemClock.now();
    const best = Math.max(-1, ...peers.filter(isHealthy).map(reportedHead));
    if (reportedHead(report) >= Math.min(best, this.headToReach.height))
      this.headToReach = { height: best, since: now };
    return now - this.headToReach.since >= LAG_MS;
  }

  private adopt(next: Assignment): void {
    const { logger } = this.context;
    const gained = next.tasks.filter((task) => !this.assignment.tasks.includes(task));
    if (gained.length > 0)
      logger.info({ member: this.id, duties: gained }, 'taking on duties for the cluster');
    this.assignment = next;
  }
}
