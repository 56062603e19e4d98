import { LRUCache } from 'lru-cache';
import { childAbortController } from '../base/abort.js';
import { backoff, sleep } from '../base/clock.js';
import { TaskWindow, Wakeup } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import { rangesOf, subtract, union, type HeightRange, type Ranges } from '../base/ranges.js';
import type { Priority } from '../nodes/pacer.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import { missingHeights } from '../store/coverage.js';
import { fillHeight } from './fill-height.js';
import type { FeedItem } from './header-feed.js';
import type { LoopParts } from './parts.js';

const IDLE_CHECK_MS = 5000;
/** How long a height that could not be stored is left alone. It grows if the node keeps refusing that height. */
const REST = { firstMs: 500, maxMs: 60_000, quickTries: 4, remembered: 10_000 };
const PAUSE = { firstMs: 100, maxMs: 2000 };
/** So many failures in a row mean that the trouble is not with single heights. */
const FAILURES_THAT_END_A_PASS = 64;

/** What one lane fills, and in which order. */
export interface LanePolicy {
  readonly priority: Priority;
  readonly blocksInFlight: number;
  /** Undefined while the lane is another process's. */
  bounds(): HeightRange | undefined;
  /** Chooses some of the missing heights, and gives them in the order to start them. */
  choose(missing: Ranges): AsyncIterable<FeedItem> | Iterable<FeedItem>;
}

/**
 * Keeps many missing heights in flight. It has no memory of its own: what is left to do is read
 * from the store's coverage, which is why a restart simply goes on.
 */
export class Lane {
  /** Why the last height could not be stored; undefined once one is. */
  trouble: { height: number; error: unknown } | undefined;
  /** Claimed heights that have failed, and wait for their next try. */
  readonly resting = new Set<number>();
  private readonly window: TaskWindow;
  private readonly wakeup: Wakeup;
  private readonly refusals = new LRUCache<number, number>({ max: REST.remembered });
  private rests: AbortController;
  private failuresInARow = 0;

  constructor(
    private readonly policy: LanePolicy,
    /** Heights that any lane is working on. */
    private readonly claimed: Set<number>,
    private readonly parts: LoopParts,
    private readonly context: Context,
  ) {
    this.window = new TaskWindow(policy.blocksInFlight);
    this.wakeup = new Wakeup(context.clock);
    this.rests = childAbortController(context.signal);
  }

  wake(): void {
    this.wakeup.notify();
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { clock, signal } = this.context;
    for (let badPasses = 0; !signal.aborted;) {
      const todo = await this.unclaimedMissing();
      if (todo.length === 0) await this.wakeup.wait(IDLE_CHECK_MS, signal);
      else if (await this.startAll(todo)) badPasses = 0;
      else await sleep(clock, backoff(++badPasses, PAUSE.firstMs, PAUSE.maxMs), signal);
    }
    await this.window.drain();
  }

  private async unclaimedMissing(): Promise<Ranges> {
    if (this.parts.isPaused() || !this.policy.bounds()) return [];
    const missing = missingHeights(await this.parts.store.coverage(), this.policy.bounds());
    return subtract(missing, union(rangesOf(this.claimed), this.parts.membership?.taken ?? []));
  }

  /** False if it gave up because nothing is getting through. */
  private async startAll(todo: Ranges): Promise<boolean> {
    for await (const item of this.policy.choose(todo)) {
      if (this.context.signal.aborted || this.parts.isPaused() || !this.policy.bounds()) break;
      if (this.claimed.has(item.height)) continue;
      this.claimed.add(item.height);
      await this.window.start(() => this.index(item));
      // While writes fail, one block at a time finds out when they work again.
      if (this.parts.writer.failure) await this.window.drain();
      if (this.parts.writer.failure || this.failuresInARow >= FAILURES_THAT_END_A_PASS) {
        this.failuresInARow = 0;
        return false;
      }
    }
    return true;
  }

  /** The node has a height that it lacked, so it may have caught up with the others too. */
  private endRests(): void {
    this.refusals.clear();
    this.rests.abort();
    this.rests = childAbortController(this.context.signal);
  }

  private async index({ height, header }: FeedItem): Promise<void> {
    const { clock, logger, signal } = this.context;
    try {
      // A lookup or a job may have stored it since it was chosen.
      if (!(await this.parts.store.summary(height)))
        await fillHeight(this.parts, height, { priority: this.policy.priority, header });
      this.failuresInARow = 0;
      this.trouble = undefined;
      this.claimed.delete(height);
      if (this.refusals.has(height)) this.endRests();
    } catch (error) {
      if (signal.aborted) return;
      this.failuresInARow++;
      logger[this.trouble ? 'debug' : 'warn'](
        { height, error: messageOf(error) },
        'cannot index a block yet',
      );
      this.trouble = { height, error };
      if (isCallFailure(error, 'not_found', 'failed', 'invalid_reply'))
        this.refusals.set(height, (this.refusals.get(height) ?? 0) + 1);
      const restMs = backoff((this.refusals.get(height) ?? 0) - REST.quickTries, REST.firstMs, REST.maxMs);
      this.resting.add(height);
      // Varied, or each retry could keep in step with a balancer and always reach the same lagging node.
      void sleep(clock, restMs * (0.5 + Math.random()), this.rests.signal).then(() => {
        this.resting.delete(height);
        this.claimed.delete(height);
        this.wake();
      });
    }
  }
}
