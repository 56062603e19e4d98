import { randomBytes } from 'node:crypto';
import pLimit from 'p-limit';
import { sleep, systemClock, within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { ignoreError, messageOf } from '../base/errors.js';
import { contains, subtract, union, type Ranges } from '../base/ranges.js';
import type { Member, ClusterStore, MemberUpdate } from '../store/cluster-store.js';
import { isAlive, LEASE_MS, type MemberStatus, type LeaderTask, type MemberReport } from './member-status.js';
import { leaderTasksOf, isAble, isFit, isWorking, peersOf, reportedHead, takenFrom } from './shares.js';

const HEARTBEAT_MS = 1000;
const RETRY_MS = 250;
/** A member stops using its share this long before the others may take it. */
const MARGIN_MS = 1000;
/** After an outage all have been silent, so each has this long to come back. */
const GRACE_MS = 3000;
/** A member lags once it has taken this long to reach a head that another had. */
const LAG_MS = 5000;
const LEAVING_MS = 2000;

interface Share {
  readonly duties: readonly LeaderTask[];
  /** The part of history that it is working through. */
  readonly step: Ranges;
  readonly taken: Ranges;
  readonly liveAbove: number;
}

const NOTHING: Share = { duties: [], step: [], taken: [], liveAbove: Infinity };

/**
 * This process among those that write to one store. Leases only spare work: commits merge, so two that
 * fetch one block do no harm. Its times are real ones, as the database's are.
 */
export class Membership {
  readonly id = randomBytes(6).toString('hex');
  /** Why the last heartbeat failed, if it did. */
  trouble: unknown;
  private share = NOTHING;
  private validUntil = -Infinity;
  private graceUntil = -Infinity;
  private headToReach = { height: -1, since: 0 };
  private readonly exclusively = pLimit(1);
  private readonly listeners = new Set<() => void>();

  constructor(
    private readonly sharing: ClusterStore,
    private readonly report: () => MemberReport,
    private readonly context: Pick<Context, 'logger' | 'signal'>,
  ) {}

  /** The heights that others are filling, as of the last turn. */
  get taken(): Ranges {
    return this.share.taken;
  }

  /** The lowest height above which another indexer of its spork raises alerts. */
  get liveAbove(): number {
    return this.share.liveAbove;
  }

  holds(duty: LeaderTask): boolean {
    return this.isValid && this.share.duties.includes(duty);
  }

  hasLeased(height: number): boolean {
    return this.isValid && contains(this.share.step, height);
  }

  /** Calls `listener` after each heartbeat, when shares may have moved. It must not throw. */
  onHeartbeat(listener: () => void): void {
    this.listeners.add(listener);
  }

  /** Replaces its step by what `choose` picks. Empty if it is paused, or if the database is away. */
  async lease(choose: (taken: Ranges) => Ranges): Promise<Ranges> {
    const step = await this.takeTurn(choose);
    if (step.length === 0) await sleep(systemClock, RETRY_MS, this.context.signal);
    return step;
  }

  /** The others learn of it with the next heartbeat. What is still in flight stays leased. */
  release(): void {
    this.share = { ...this.share, step: [] };
  }

  async heartbeat(): Promise<void> {
    await this.takeTurn();
    for (const listener of this.listeners) listener();
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { signal } = this.context;
    for (;;) {
      await sleep(systemClock, this.trouble ? RETRY_MS : HEARTBEAT_MS, signal);
      if (signal.aborted) return;
      await this.heartbeat();
    }
  }

  /** Frees its share for the next heartbeat of another. If that fails, it expires. Call it when nothing is left to write. */
  async leave(): Promise<void> {
    const card: MemberStatus = { ...this.report(), duties: [], leased: [], isFit: false, hasLeft: true };
    const leaving = this.exclusively(() => this.sharing.takeTurn(this.id, () => ({ card, struck: [] })));
    await within(systemClock, LEAVING_MS, leaving).catch(ignoreError);
  }

  private get isValid(): boolean {
    return systemClock.now() < this.validUntil;
  }

  /** Resolves with its step. */
  private takeTurn(choose?: (taken: Ranges) => Ranges): Promise<Ranges> {
    return this.exclusively(async () => {
      const startedAt = systemClock.now();
      let next = NOTHING;
      try {
        await this.sharing.takeTurn<MemberStatus>(this.id, (members) => {
          if (this.trouble || (this.validUntil >= 0 && !this.isValid))
            this.graceUntil = systemClock.now() + GRACE_MS;
          const { share, ...turn } = this.decide(members, choose);
          next = share;
          // What it gives up is given up now, even if it never hears that the turn has ended.
          this.share = {
            ...this.share,
            duties: this.share.duties.filter((duty) => share.duties.includes(duty)),
          };
          return turn;
        });
      } catch (error) {
        if (!this.trouble && !this.context.signal.aborted)
          this.context.logger.warn({ error: messageOf(error) }, 'cannot renew the leases; trying on');
        this.trouble = error;
        return [];
      }
      // Its step may have been released meanwhile.
      this.adopt(choose || this.share.step.length > 0 ? next : { ...next, step: [] });
      this.trouble = undefined;
      this.validUntil = startedAt + LEASE_MS - MARGIN_MS;
      return next.step;
    });
  }

  private decide(
    members: readonly Member<MemberStatus>[],
    choose?: (taken: Ranges) => Ranges,
  ): MemberUpdate<MemberStatus> & { share: Share } {
    const report = this.report();
    const all = members.filter(({ id }) => id !== this.id);
    const isInGrace = systemClock.now() < this.graceUntil;
    const dead = all.filter((member) => (isInGrace ? member.card.hasLeft : !isAlive(member)));
    const others = all.filter((member) => !dead.includes(member)).map(({ card }) => card);
    const peers = peersOf(report, others);
    const fit = isFit(report, others, this.isLagging(report, peers));
    const taken = takenFrom(report, others);
    const step = isWorking(report) ? (choose?.(taken) ?? subtract(this.share.step, taken)) : [];
    const duties = leaderTasksOf(report, fit, others);
    const leased = union(step, report.indexer?.work?.inFlight ?? []);
    const liveAbove = Math.min(...peers.map(({ indexer }) => indexer?.liveAbove ?? Infinity));
    return {
      share: { duties, step, taken, liveAbove },
      card: { ...report, duties, leased, isFit: fit },
      struck: dead.map(({ id }) => id),
    };
  }

  private isLagging(report: MemberReport, peers: readonly MemberStatus[]): boolean {
    const now = systemClock.now();
    const best = Math.max(-1, ...peers.filter(isAble).map(reportedHead));
    if (reportedHead(report) >= Math.min(best, this.headToReach.height))
      this.headToReach = { height: best, since: now };
    return now - this.headToReach.since >= LAG_MS;
  }

  private adopt(next: Share): void {
    const { logger } = this.context;
    const gained = next.duties.filter((duty) => !this.share.duties.includes(duty));
    if (gained.length > 0) logger.info({ member: this.id, duties: gained }, 'taking on duties for the group');
    this.share = next;
  }
}
