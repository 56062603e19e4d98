import { whenAborted } from '../base/abort.js';
import { backoff, type Clock } from '../base/clock.js';
import { CallError, type CallFailure } from './rpc/call-error.js';

/**
 * In the order served. `chain` is for following the head, and `tip` for its blocks, which no flood of lookups
 * can hold up. History and repairs wait for all those. `witness` is for calls that have a pacer of their own, and
 * share only the ceilings with the others. The headers of further history wait for the blocks in hand.
 */
const PRIORITIES = ['chain', 'tip', 'lookup', 'background', 'witness', 'prefetch'] as const;

export type Priority = (typeof PRIORITIES)[number];

export interface CallLimits {
  readonly maxInFlight: number;
  readonly maxRequestsPerSecond: number | undefined;
}

/**
 * How many blocks of history to work on at once. It is more than the nodes are sent, so that calls go on while
 * a commit is synced, but so few that none waits long for our own rate ceiling, and so goes without its witness.
 */
export function blocksInFlight({ maxInFlight, maxRequestsPerSecond = Infinity }: CallLimits): number {
  return Math.min(3 * maxInFlight, Math.ceil(2 * maxRequestsPerSecond));
}

export interface QueuedCall {
  readonly priority: Priority;
  readonly signal: AbortSignal;
  /** A waiting call leaves the queue, as `cancelled`, once this is false. */
  readonly isWanted?: () => boolean;
}

interface Waiter extends QueuedCall {
  admit(startedAt: number): void;
  dismiss(): void;
}

const FIRST_LIMIT = 8;
/** Witness calls leave this share of the places to the others. */
const SPARED_BY_WITNESS = 1 / 8;
const SMOOTHING = 0.2;
/** A node is slowing down when it takes this much longer than at its best. */
const SLOW = { factor: 2, plusMs: 50, shrinkTo: 0.75 };
/** After a refusal for rate: a pause for all calls, and then a gap between calls that fades. */
const REFUSED = { firstPauseMs: 100, maxPauseMs: 2000, firstGapMs: 4, maxGapMs: 1000, gapFade: 0.95 };
/** Timers fire late; a call may make up this much of that. */
const TIMER_SLACK_MS = 2;

/** Decides when a call to one node may start: more while it answers quickly, fewer when it does not. */
export class Pacer {
  private limit: number;
  private inFlight = 0;
  private witnessCalls = 0;
  private followsChain = false;
  private lastShrinkAt = -Infinity;
  private nextStartAt = -Infinity;
  private gapMs = 0;
  private refusalsInARow = 0;
  private lastRefusalAt = -Infinity;
  private cancelTimer: (() => void) | undefined;
  private readonly latencies = new Map<string, { recent: number; best: number }>();
  private readonly queues: Record<Priority, Set<Waiter>> = {
    chain: new Set(),
    tip: new Set(),
    lookup: new Set(),
    background: new Set(),
    prefetch: new Set(),
    witness: new Set(),
  };

  constructor(
    private readonly ceilings: CallLimits,
    private readonly clock: Clock,
  ) {
    this.limit = Math.min(FIRST_LIMIT, ceilings.maxInFlight);
  }

  /** How many background calls may be in flight now. */
  get window(): number {
    return Math.floor(this.limit);
  }

  /** Resolves with the time at which the call may start. Each success needs one `release`, or `releaseWitness`. */
  acquire(turn: QueuedCall): Promise<number> {
    return new Promise((resolve, reject) => {
      this.followsChain ||= turn.priority === 'chain';
      const queue = this.queues[turn.priority];
      let stopListening: (() => void) | undefined;
      const leave = (): void => {
        queue.delete(waiter);
        stopListening?.();
      };
      const waiter: Waiter = {
        priority: turn.priority,
        signal: turn.signal,
        isWanted: turn.isWanted,
        admit: (startedAt) => (leave(), resolve(startedAt)),
        dismiss: () => (leave(), reject(new CallError('cancelled'))),
      };
      queue.add(waiter);
      this.admitWaiters();
      if (!queue.has(waiter)) return;
      if (turn.signal.aborted) this.withdraw(waiter);
      else stopListening = whenAborted(turn.signal, () => this.withdraw(waiter));
    });
  }

  /** Ends a call, and learns from how it went. */
  release(method: string, startedAt: number, failure: CallFailure | undefined): void {
    if (failure === 'rate_limited') this.onRefusal(startedAt);
    else if (failure === 'timeout') this.shrink(startedAt, 0.5);
    else if (!failure || failure === 'not_found') this.onAnswer(method, startedAt, !failure);
    this.inFlight--;
    this.admitWaiters();
  }

  releaseWitness(): void {
    this.witnessCalls--;
    this.admitWaiters();
  }

  private withdraw(waiter: Waiter): void {
    waiter.dismiss();
    this.admitWaiters();
  }

  private onAnswer(method: string, startedAt: number, didWork: boolean): void {
    if (startedAt >= this.lastRefusalAt) {
      this.refusalsInARow = 0;
      this.gapMs = this.gapMs < 0.1 ? 0 : this.gapMs * REFUSED.gapFade;
    }
    if (didWork && this.isSlowing(method, this.clock.now() - startedAt)) {
      this.shrink(startedAt, SLOW.shrinkTo);
    } else if (this.inFlight >= this.window) {
      // Doubles each round trip until the first sign of strain, and then grows by one.
      const step = this.lastShrinkAt === -Infinity ? 1 : 1 / this.limit;
      this.limit = Math.min(this.ceilings.maxInFlight, this.limit + step);
    }
  }

  private isSlowing(method: string, ms: number): boolean {
    const seen = this.latencies.get(method) ?? { recent: ms, best: ms };
    seen.recent += (ms - seen.recent) * SMOOTHING;
    // A node that is slow even with one call at a time is not slow because of us.
    seen.best = this.window === 1 ? seen.recent : Math.min(seen.best, seen.recent);
    this.latencies.set(method, seen);
    return Math.min(ms, seen.recent) > seen.best * SLOW.factor + SLOW.plusMs;
  }

  // Calls that were already under way tell nothing about the last change, so they cause no further one.
  private shrink(startedAt: number, factor: number): void {
    if (startedAt < this.lastShrinkAt) return;
    this.lastShrinkAt = this.clock.now();
    this.limit = Math.max(1, this.limit * factor);
  }

  private onRefusal(startedAt: number): void {
    if (startedAt < this.lastRefusalAt) return;
    this.shrink(startedAt, 0.5);
    this.lastRefusalAt = this.clock.now();
    if (++this.refusalsInARow === 1) {
      this.gapMs = Math.min(REFUSED.maxGapMs, Math.max(REFUSED.firstGapMs, this.gapMs * 2));
    }
    const pauseMs = backoff(this.refusalsInARow, REFUSED.firstPauseMs, REFUSED.maxPauseMs);
    this.nextStartAt = Math.max(this.nextStartAt, this.lastRefusalAt + pauseMs);
  }

  private admitWaiters(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    const { maxRequestsPerSecond = Infinity } = this.ceilings;
    for (let waiter = this.nextWaiter(); waiter; waiter = this.nextWaiter()) {
      if (!this.hasRoomFor(waiter.priority)) return;
      const now = this.clock.now();
      if (now < this.nextStartAt) {
        this.cancelTimer = this.clock.after(this.nextStartAt - now, () => this.admitWaiters());
        return;
      }
      const gapMs = Math.max(this.gapMs, 1000 / maxRequestsPerSecond);
      this.nextStartAt = Math.max(this.nextStartAt, now - TIMER_SLACK_MS) + gapMs;
      if (waiter.priority === 'witness') this.witnessCalls++;
      else this.inFlight++;
      waiter.admit(now);
    }
  }

  // Each rank has room of its own, so that slow calls of a lower one cannot shut it out.
  private hasRoomFor(priority: Priority): boolean {
    const { maxInFlight } = this.ceilings;
    const calls = this.inFlight + this.witnessCalls;
    if (priority === 'chain') return calls < maxInFlight;
    if (calls >= (this.followsChain && maxInFlight > 1 ? maxInFlight - 1 : maxInFlight)) return false;
    if (priority === 'witness') return this.witnessCalls < maxInFlight * (1 - SPARED_BY_WITNESS);
    return this.inFlight < (priority === 'tip' || priority === 'lookup' ? 2 * this.window : this.window);
  }

  private nextWaiter(): Waiter | undefined {
    for (const priority of PRIORITIES) {
      // A slow witness must not keep headers waiting.
      if (priority === 'witness' && !this.hasRoomFor(priority)) continue;
      for (const waiter of this.queues[priority]) {
        if (!waiter.signal.aborted && (waiter.isWanted?.() ?? true)) return waiter;
        waiter.dismiss();
      }
    }
    return undefined;
  }
}
