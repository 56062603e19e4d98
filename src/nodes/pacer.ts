import { whenAborted } from '../base/abort.js';
import { backoff, type Clock } from '../base/clock.js';
import { LoopLag } from './loop-lag.js';
import { CallError, type CallFailure } from './rpc/call-error.js';

/**
 * Waiting calls start in this order.
 * - `chain`: following the sealed head.
 * - `tip`: new blocks, which no flood of lookups may hold up.
 * - `lookup`: a caller is waiting.
 * - `background`: history, repairs and jobs.
 * - `witness`: calls that have a pacer of their own, and share only the ceilings with the others.
 * - `prefetch`: the headers of further history, which wait for the blocks in hand.
 */
const PRIORITIES = ['chain', 'tip', 'lookup', 'background', 'witness', 'prefetch'] as const;

export type Priority = (typeof PRIORITIES)[number];

export interface CallLimits {
  readonly maxInFlight: number;
  readonly maxRequestsPerSecond: number | undefined;
}

/** Blocks that may wait for their commit, beyond those for which calls are under way. */
const MAX_SPARE_BLOCKS = 128;

/**
 * How many blocks of history to work on at once. It exceeds the calls in flight, so that calls go on while a
 * commit is synced. Under a rate ceiling it is so low that no block waits too long for its witness.
 */
export function blocksInFlight({ maxInFlight, maxRequestsPerSecond = Infinity }: CallLimits): number {
  const spare = Math.min(2 * maxInFlight, MAX_SPARE_BLOCKS);
  return Math.min(maxInFlight + spare, Math.ceil(2 * maxRequestsPerSecond));
}

export interface QueuedCall {
  readonly priority: Priority;
  readonly signal: AbortSignal;
  /** A waiting call leaves the queue, as `cancelled`, once this is false. */
  readonly isWanted?: () => boolean;
}

interface Waiter {
  readonly call: QueuedCall;
  /** Takes the call out of its queue. Without a time to start, it fails as `cancelled`. */
  leave(startedAt?: number): void;
}

const isWanted = (call: QueuedCall): boolean => !call.signal.aborted && (call.isWanted?.() ?? true);

const FIRST_LIMIT = 8;
/** Witness calls leave this share of the places to the others. */
const SPARED_BY_WITNESS = 1 / 8;
const SMOOTHING = 0.2;
/** A node is slowing down when it takes this much longer than at its best. */
const SLOW = { factor: 2, plusMs: 50 };
/** A call can wait for this many turns of our own event loop, which says nothing about the node. */
const OWN_TURNS = 3;
/** The window shrinks by as much as the node is too slow, within these bounds. */
const SHRINK_TO = { least: 0.5, most: 0.75 };
/** A rate limit pauses all calls, and then leaves a gap between calls that fades with each answer. */
const REFUSED = { firstPauseMs: 100, maxPauseMs: 2000, firstGapMs: 4, maxGapMs: 1000, gapFade: 0.95 };
/** Timers fire late, so the next call may start this much earlier to keep the rate. */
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
  private readonly loopLag: LoopLag;
  private readonly latencies = new Map<string, { recent: number; best: number }>();
  private readonly queues = PRIORITIES.map((priority) => ({ priority, waiters: new Set<Waiter>() }));

  constructor(
    private readonly ceilings: CallLimits,
    private readonly clock: Clock,
  ) {
    this.limit = Math.min(FIRST_LIMIT, ceilings.maxInFlight);
    this.loopLag = new LoopLag(clock);
  }

  /** How many background calls may be in flight now. */
  get window(): number {
    return Math.floor(this.limit);
  }

  /** Resolves with the time at which the call may start. Each success needs one `release`, or `releaseWitness`. */
  acquire(call: QueuedCall): Promise<number> {
    this.followsChain ||= call.priority === 'chain';
    // Most calls find nobody waiting, and are spared the queue.
    if (isWanted(call) && !this.nextWaiter() && this.hasRoomFor(call.priority)) {
      const now = this.clock.now();
      if (now >= this.nextStartAt) return Promise.resolve(this.admit(call.priority, now));
    }
    return new Promise((resolve, reject) => {
      const queue = this.queues.find(({ priority }) => priority === call.priority)?.waiters;
      const stopListening = whenAborted(call.signal, () => {
        waiter.leave();
        this.admitWaiters();
      });
      const leave = (startedAt?: number): void => {
        queue?.delete(waiter);
        stopListening();
        if (startedAt === undefined) reject(new CallError('cancelled'));
        else resolve(startedAt);
      };
      const waiter = { call, leave };
      queue?.add(waiter);
      if (call.signal.aborted) leave();
      else this.admitWaiters();
    });
  }

  /** Ends a call, and learns from how it went. */
  release(method: string, startedAt: number, failure: CallFailure | undefined): void {
    if (failure === 'rate_limited') this.onRefusal(startedAt);
    else if (failure === 'timeout') this.shrink(startedAt, SHRINK_TO.least);
    else if (!failure || failure === 'not_found') this.onAnswer(method, startedAt, !failure);
    if (--this.inFlight === 0) this.loopLag.stop();
    this.admitWaiters();
  }

  releaseWitness(): void {
    this.witnessCalls--;
    this.admitWaiters();
  }

  private onAnswer(method: string, startedAt: number, didWork: boolean): void {
    if (startedAt >= this.lastRefusalAt) {
      this.refusalsInARow = 0;
      this.gapMs = this.gapMs < 0.1 ? 0 : this.gapMs * REFUSED.gapFade;
    }
    const slowness = didWork ? this.slownessOf(method, this.clock.now() - startedAt) : 0;
    if (slowness > 1) {
      this.shrink(startedAt, Math.max(SHRINK_TO.least, Math.min(SHRINK_TO.most, 1 / slowness)));
    } else if (this.inFlight >= this.window) {
      // The window doubles each round trip until it first shrinks, and then grows by one.
      const step = this.lastShrinkAt === -Infinity ? 1 : 1 / this.limit;
      this.limit = Math.min(this.ceilings.maxInFlight, this.limit + step);
    }
  }

  /** Records a latency, and gives its ratio to the latency at which the node counts as slowing down. */
  private slownessOf(method: string, ms: number): number {
    const seen = this.latencies.get(method) ?? { recent: ms, best: ms };
    seen.recent += (ms - seen.recent) * SMOOTHING;
    // A node that is slow even with one call at a time is not slow because of us.
    seen.best = this.window === 1 ? seen.recent : Math.min(seen.best, seen.recent);
    this.latencies.set(method, seen);
    const slowMs = seen.best * SLOW.factor + SLOW.plusMs + OWN_TURNS * this.loopLag.ms;
    return Math.min(ms, seen.recent) / slowMs;
  }

  /** A call that began before the last shrink says nothing about the new window, so it causes no other. */
  private shrink(startedAt: number, factor: number): void {
    if (startedAt < this.lastShrinkAt) return;
    this.lastShrinkAt = this.clock.now();
    this.limit = Math.max(1, this.limit * factor);
  }

  private onRefusal(startedAt: number): void {
    if (startedAt < this.lastRefusalAt) return;
    this.shrink(startedAt, SHRINK_TO.least);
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
    for (let waiter = this.nextWaiter(); waiter; waiter = this.nextWaiter()) {
      if (!this.hasRoomFor(waiter.call.priority)) return;
      const now = this.clock.now();
      if (now < this.nextStartAt) {
        this.cancelTimer = this.clock.after(this.nextStartAt - now, () => this.admitWaiters());
        return;
      }
      waiter.leave(this.admit(waiter.call.priority, now));
    }
  }

  /** Counts a call that starts now, and gives that time. */
  private admit(priority: Priority, now: number): number {
    const { maxRequestsPerSecond = Infinity } = this.ceilings;
    const gapMs = Math.max(this.gapMs, 1000 / maxRequestsPerSecond);
    this.nextStartAt = Math.max(this.nextStartAt, now - TIMER_SLACK_MS) + gapMs;
    if (priority === 'witness') this.witnessCalls++;
    else if (this.inFlight++ === 0) this.loopLag.start();
    return now;
  }

  /** Each priority has room of its own, so that slow calls of a lower one cannot shut it out. */
  private hasRoomFor(priority: Priority): boolean {
    const { maxInFlight } = this.ceilings;
    const calls = this.inFlight + this.witnessCalls;
    if (priority === 'chain') return calls < maxInFlight;
    if (calls >= (this.followsChain && maxInFlight > 1 ? maxInFlight - 1 : maxInFlight)) return false;
    if (priority === 'witness') return this.witnessCalls < maxInFlight * (1 - SPARED_BY_WITNESS);
    return this.inFlight < (priority === 'tip' || priority === 'lookup' ? 2 * this.window : this.window);
  }

  private nextWaiter(): Waiter | undefined {
    for (const { priority, waiters } of this.queues) {
      if (waiters.size === 0) continue;
      // A slow witness must not keep headers waiting.
      if (priority === 'witness' && !this.hasRoomFor(priority)) continue;
      for (const waiter of waiters) {
        if (isWanted(waiter.call)) return waiter;
        waiter.leave();
      }
    }
    return undefined;
  }
}
