import { LRUCache } from 'lru-cache';
import { childAbortController } from '../base/abort.js';
import { backoff, sleep } from '../base/clock.js';
import { Wakeup } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import { rangesOf, subtract, union, type HeightRange, type Ranges } from '../base/ranges.js';
import type { Priority } from '../nodes/pacer.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import { missingHeights } from '../store/coverage.js';
import { fillHeight } from './fill-height.js';
import { forEachConcurrently } from './for-each.js';
import type { FeedItem } from './header-feed.js';
import type { LoopParts } from './parts.js';

const IDLE_CHECK_MS = 5000;
/** The wait before a failed height is tried again. It grows once the node has refused that height a few times. */
const HEIGHT_BACKOFF = { firstMs: 500, maxMs: 60_000, quickTries: 4, remembered: 10_000 };
/** The wait of the whole lane while nothing gets through. */
const LANE_BACKOFF = { firstMs: 100, maxMs: 2000 };
/** This many failures in a row mean that the trouble is not with single heights. */
const FAILURES_TO_BACK_OFF = 64;

/** The heights that any lane is working on. One that has failed stays claimed while it waits for its next try. */
export type Claims = Map<number, 'fetching' | 'waiting'>;

/** What one lane fills, and in which order. */
export interface LanePolicy {
  readonly priority: Priority;
  readonly blocksInFlight: number;
  /** Undefined while another process runs this lane. */
  bounds(): HeightRange | undefined;
  /** Chooses some of the missing heights, and gives them in the order to start them. */
  choose(missing: Ranges): AsyncIterable<FeedItem> | Iterable<FeedItem>;
}

/**
 * Fills missing heights, many at once. It keeps no checkpoint: what is left to do is read
 * from the store's coverage, which is why a restart simply goes on.
 */
export class Lane {
  /** Why the last height could not be stored; undefined once one is. */
  lastFailure: { height: number; error: unknown } | undefined;
  private readonly wakeup: Wakeup;
  private readonly refusals = new LRUCache<number, number>({ max: HEIGHT_BACKOFF.remembered });
  private backoffs: AbortController;
  private failuresInARow = 0;

  constructor(
    private readonly policy: LanePolicy,
    private readonly claims: Claims,
    private readonly parts: LoopParts,
    private readonly context: Context,
  ) {
    this.wakeup = new Wakeup(context.clock);
    this.backoffs = childAbortController(context.signal);
  }

  wake(): void {
    this.wakeup.notify();
  }

  /** Runs until shutdown. */
  run(): Promise<void> {
    const pace = { concurrency: this.policy.blocksInFlight, isStopped: () => this.context.signal.aborted };
    return forEachConcurrently(this.claimHeights(), pace, (item) => this.fill(item));
  }

  private async *claimHeights(): AsyncGenerator<FeedItem> {
    const { clock, signal } = this.context;
    for (let badPasses = 0; !signal.aborted;) {
      const todo = await this.unclaimedMissing();
      if (todo.length === 0) await this.wakeup.wait(IDLE_CHECK_MS, signal);
      else if (yield* this.pass(todo)) badPasses = 0;
      else await sleep(clock, backoff(++badPasses, LANE_BACKOFF.firstMs, LANE_BACKOFF.maxMs), signal);
    }
  }

  private async unclaimedMissing(): Promise<Ranges> {
    if (this.parts.isPaused() || !this.policy.bounds()) return [];
    const missing = missingHeights(await this.parts.store.coverage(), this.policy.bounds());
    return subtract(missing, union(rangesOf(this.claims.keys()), this.parts.membership?.reserved ?? []));
  }

  /** Returns false if it gave up because nothing is getting through. */
  private async *pass(todo: Ranges): AsyncGenerator<FeedItem, boolean> {
    for await (const item of this.policy.choose(todo)) {
      if (this.parts.isPaused() || !this.policy.bounds()) break;
      if (this.claims.has(item.height)) continue;
      this.claims.set(item.height, 'fetching');
      yield item;
      // While writes fail, each pass starts one block, which finds out when they work again.
      if (this.parts.writer.failure || this.failuresInARow >= FAILURES_TO_BACK_OFF) {
        this.failuresInARow = 0;
        return false;
      }
    }
    return true;
  }

  private async fill({ height, header }: FeedItem): Promise<void> {
    try {
      // A lookup or a job may have stored it since it was chosen.
      if (!(await this.parts.store.summary(height)))
        await fillHeight(this.parts, height, { priority: this.policy.priority, header });
      this.failuresInARow = 0;
      this.lastFailure = undefined;
      this.claims.delete(height);
      if (this.refusals.has(height)) this.endBackoffs();
    } catch (error) {
      if (this.context.signal.aborted) return;
      const level = this.lastFailure ? 'debug' : 'warn';
      this.context.logger[level]({ height, error: messageOf(error) }, 'cannot index a block yet');
      this.failuresInARow++;
      this.lastFailure = { height, error };
      void this.backOff(height, error);
    }
  }

  private async backOff(height: number, error: unknown): Promise<void> {
    const { firstMs, maxMs, quickTries } = HEIGHT_BACKOFF;
    if (isCallFailure(error, 'not_found', 'failed', 'invalid_reply'))
      this.refusals.set(height, (this.refusals.get(height) ?? 0) + 1);
    const waitMs = backoff((this.refusals.get(height) ?? 0) - quickTries, firstMs, maxMs);
    this.claims.set(height, 'waiting');
    // Without jitter, retries could keep in step with a load balancer and always reach the same lagging node.
    await sleep(this.context.clock, waitMs * (0.5 + Math.random()), this.backoffs.signal);
    this.claims.delete(height);
    this.wake();
  }

  /** The node now has a height that it lacked, so it may have caught up with the other heights too. */
  private endBackoffs(): void {
    this.refusals.clear();
    this.backoffs.abort();
    this.backoffs = childAbortController(this.context.signal);
  }
}
