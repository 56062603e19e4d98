// A stream is a cursor over the store, and commits only wake it. A `Follower` decides when it takes a step. Its
// `StreamReader` takes the step: it reports the logged changes behind the cursor, and then reads on. The
// `StepScheduler` gives streams that step at the same time one `SharedSnapshot`, so they share each read and each
// encoding. Those with the same request and position share the whole step.
import type { Clock } from '../../base/clock.js';
import { TxErrorsError } from '../../base/errors.js';
import type { Streamable } from '../../store/stream-snapshot.js';
import { resolveBounds } from './bounds.js';
import { FillWait, type Filling } from './fill-wait.js';
import { Follower, type Batch } from './follower.js';
import { StreamReader } from './reader.js';
import type { Subscription } from './request.js';
import type { SharedSnapshot } from './shared-snapshot.js';
import { StepScheduler } from './step-scheduler.js';
import { Waker } from './waker.js';

/** A stream that begins more than this many blocks or changes behind is a replay, until it has caught up. */
const NEAR_THE_TIP = 128;

export interface StreamParts {
  readonly store: Streamable | undefined;
  readonly indexesAccounts: boolean;
  readonly heartbeatMs: number;
  readonly maxReplays: number;
  /** It is absent if this process indexes nothing. */
  readonly filling?: Filling;
  /** Runs before a stream begins, so that it does not begin on a chain that is gone. */
  readonly settle?: () => Promise<void>;
  readonly clock: Clock;
}

/** All streams of one store. */
export class Streams {
  private readonly scheduler: StepScheduler | undefined;
  private readonly waker: Waker<Follower>;

  constructor(private readonly parts: StreamParts) {
    this.scheduler = parts.store && new StepScheduler(parts.store);
    this.waker = new Waker(parts.clock);
  }

  get replays(): number {
    return [...this.waker.sleepers].filter(({ isReplay }) => isReplay).length;
  }

  /** Must be called after each commit. */
  wake(): void {
    this.waker.wake();
  }

  /**
   * Nothing is read until the next batch is asked for, and nothing of the store is held meanwhile, so a
   * slow client costs one batch. The stream ends with the `end` frame, or without one when `signal` aborts.
   */
  async *follow(subscription: Subscription, signal: AbortSignal): AsyncGenerator<Batch, void> {
    const { scheduler, parts } = this;
    if (!scheduler)
      throw new TxErrorsError(
        'not_enabled',
        'streams need a store; start with --store-tx-result-error-messages',
      );
    await parts.settle?.();

    const follower: Follower = new Follower(scheduler, parts, (shared) =>
      this.open(shared, subscription, follower),
    );
    const stop = (): void => follower.stop();
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    this.waker.sleepers.add(follower);
    try {
      for (let batch = await follower.next(); batch; batch = await follower.next()) {
        yield batch;
        batch.frames = [];
      }
    } finally {
      this.waker.sleepers.delete(follower);
      signal.removeEventListener('abort', stop);
      stop();
    }
  }

  private async open(
    shared: SharedSnapshot,
    subscription: Subscription,
    follower: Follower,
  ): Promise<StreamReader | undefined> {
    const { head, coverage, snapshot } = shared;
    if (subscription.filters.needsAccounts && !this.parts.indexesAccounts && !coverage.withAccounts)
      throw new TxErrorsError(
        'not_enabled',
        'a filter on accounts needs a store that is filled with --index-accounts',
      );
    const bounds = await resolveBounds(shared, subscription);
    if (!bounds) return undefined;
    const { next, change } = bounds.position;
    const behind = Math.max(Math.min(head, bounds.lastHeight) - next.height, snapshot.log.to - change);
    if (behind > NEAR_THE_TIP && this.replays >= this.parts.maxReplays)
      throw new TxErrorsError(
        'rate_limited',
        `${this.replays} replays are running, which is the limit (--max-stream-replays); ask again shortly, ` +
          `or start within ${NEAR_THE_TIP} blocks of the head`,
      );
    follower.isReplay = behind > NEAR_THE_TIP;
    return new StreamReader(subscription, bounds, head, new FillWait(this.parts.filling));
  }
}
