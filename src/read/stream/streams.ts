import { sleep, type Clock } from '../../base/clock.js';
import { Wakeup } from '../../base/concurrency.js';
import { TxErrorsError } from '../../base/errors.js';
import type { StartFrame } from '../../model/schema/stream.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import type { Streamable } from '../../store/stream-snapshot.js';
import { resolveBounds, type Bounds } from './bounds.js';
import { FillWait, type Filling } from './fill-wait.js';
import { Follower, HELD_UP_CHECK_MS, type Batch } from './follower.js';
import { encodeFrame } from './frames.js';
import { encodeCursor } from './position.js';
import type { Subscription } from './request.js';
import type { Round } from './round.js';
import { Rounds } from './rounds.js';
import { StreamStepper } from './stepper.js';
import { Waker } from './waker.js';

/** A stream that begins more than this many blocks or changes behind is a replay, until it has caught up. */
const NEAR_THE_TIP = 128;
const OPENING_WAIT_MS = 3000;

export interface StreamParts {
  readonly store: Streamable | undefined;
  readonly indexesAccounts: boolean;
  readonly heartbeatMs: number;
  readonly maxReplays: number;
  /** Absent where nothing indexes. */
  readonly filling?: Filling;
  /** Runs before a stream begins, so that it does not begin on a chain that is gone. */
  readonly settle?: () => Promise<void>;
  readonly clock: Clock;
}

interface Opening extends Bounds {
  readonly head: number;
  readonly isReplay: boolean;
}

/** All streams of one store. They are cursors over it, and writes only wake them. */
export class Streams {
  replays = 0;
  private readonly rounds: Rounds | undefined;
  private readonly waker: Waker;

  constructor(private readonly parts: StreamParts) {
    this.rounds = parts.store && new Rounds(parts.store);
    this.waker = new Waker(parts.clock);
  }

  /** Call after each commit. */
  wake(): void {
    this.waker.wake();
  }

  /**
   * Nothing is read until the next batch is asked for, and nothing of the store is held meanwhile, so a
   * slow reader costs one batch. It ends with the `end` frame, or without one when `signal` aborts.
   */
  async *follow(subscription: Subscription, signal: AbortSignal): AsyncGenerator<Batch, void> {
    const { rounds } = this;
    if (!rounds)
      throw new TxErrorsError(
        'not_enabled',
        'streams need a store; start with --store-tx-result-error-messages',
      );
    const opening = yield* this.awaitOpening(rounds, subscription, signal);
    if (!opening) return;
    const reader = new StreamStepper(subscription, opening, opening.head, new FillWait(this.parts.filling));
    const endReplay = opening.isReplay ? this.beginReplay() : () => undefined;
    const follower = new Follower(reader, rounds, this.parts, endReplay);
    const stop = (): void => follower.stop();
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    this.waker.sleepers.add(follower);
    try {
      const start = startFrame(subscription, opening, this.parts.heartbeatMs);
      yield { frames: [encodeFrame(start)], place: opening.place };
      for (let batch = await follower.next(); batch; batch = await follower.next()) yield batch;
    } finally {
      this.waker.sleepers.delete(follower);
      signal.removeEventListener('abort', stop);
      stop();
      endReplay();
    }
  }

  /** Sends heartbeats while the store has no head to begin from. */
  private async *awaitOpening(
    rounds: Rounds,
    subscription: Subscription,
    signal: AbortSignal,
  ): AsyncGenerator<Batch, Opening | undefined> {
    const wakeup = new Wakeup(this.parts.clock);
    this.waker.sleepers.add(wakeup);
    try {
      await this.parts.settle?.();
      while (!signal.aborted) {
        const opening = await this.openSoon(rounds, subscription, signal);
        if (opening) return opening;
        yield { frames: [encodeFrame({ type: 'heartbeat', cursor: null })], place: undefined };
        await wakeup.wait(this.parts.heartbeatMs, signal);
      }
      return undefined;
    } finally {
      this.waker.sleepers.delete(wakeup);
    }
  }

  /** A cursor from another replica may be a moment ahead of this one. */
  private async openSoon(
    rounds: Rounds,
    subscription: Subscription,
    signal: AbortSignal,
  ): Promise<Opening | undefined> {
    const { clock } = this.parts;
    for (const deadline = clock.now() + OPENING_WAIT_MS; ; await sleep(clock, HELD_UP_CHECK_MS, signal)) {
      try {
        return await rounds.join((round) => this.open(round, subscription));
      } catch (error) {
        if (!(error instanceof DatabaseUnavailableError) || clock.now() >= deadline || signal.aborted)
          throw error;
      }
    }
  }

  private async open(round: Round, subscription: Subscription): Promise<Opening | undefined> {
    const { head, coverage, journal } = round;
    if (subscription.selection.needsAccounts && !this.parts.indexesAccounts && !coverage.withAccounts)
      throw new TxErrorsError(
        'not_enabled',
        'a filter on accounts needs a store that is filled with --index-accounts',
      );
    const bounds = await resolveBounds(round, subscription);
    if (!bounds) return undefined;
    const { next, change } = bounds.place;
    const behind = Math.max(Math.min(head, bounds.lastHeight) - next.height, journal.log.to - change);
    return { ...bounds, head, isReplay: behind > NEAR_THE_TIP };
  }

  /** Takes one of the places for replays. The result gives it back, and may be called twice. */
  private beginReplay(): () => void {
    if (this.replays >= this.parts.maxReplays) {
      throw new TxErrorsError(
        'rate_limited',
        `${this.replays} replays are running, which is the limit (--max-stream-replays); ask again shortly, ` +
          `or start within ${NEAR_THE_TIP} blocks of the head`,
      );
    }
    this.replays++;
    let isRunning = true;
    return () => {
      if (isRunning) this.replays--;
      isRunning = false;
    };
  }
}

function startFrame(
  { end }: Subscription,
  { place, askedHeight, lastHeight }: Bounds,
  heartbeatMs: number,
): StartFrame {
  const height = askedHeight ?? lastHeight;
  const byHeight = height > 0 && height < Infinity ? String(height) : null;
  return {
    type: 'start',
    starting_height: String(place.next.height),
    read_until: end && 'time' in end ? new Date(end.time).toISOString() : byHeight,
    heartbeat_ms: heartbeatMs,
    cursor: encodeCursor(place),
  };
}
