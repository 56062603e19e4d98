import { sleep, type Clock } from '../base/clock.js';
import { Wakeup } from '../base/concurrency.js';
import { TxErrorsError } from '../base/errors.js';
import type { StartFrame } from '../schema/stream.js';
import type { JournalReader } from '../store/journal.js';
import { StoreAway } from '../store/sharing.js';
import { resolveBounds, type Bounds } from './bounds.js';
import { FillWait, type Filling } from './fill-wait.js';
import { encodeCursor } from './place.js';
import { Reader, type Outcome } from './reader.js';
import type { Subscription } from './request.js';
import { Rounds, type Round } from './round.js';
import { encodeFrame, type EncodedFrame } from './step.js';

/** A stream that begins more than this many blocks or changes behind is a replay, until it has caught up. */
export const NEAR_THE_TIP = 128;
/** While history fills, commits come much faster than blocks, and each wakes every stream. */
const MIN_WAKE_INTERVAL_MS = 25;
/** No write announces that indexing was paused, or that a wait has lasted too long. */
const HELD_UP_CHECK_MS = 250;
const OPENING_WAIT_MS = 3000;

export interface StreamParts {
  readonly store: JournalReader | undefined;
  readonly indexesAccounts: boolean;
  readonly heartbeatMs: number;
  readonly maxReplays: number;
  /** Absent where nothing indexes. */
  readonly filling?: Filling;
  /** Runs before a stream begins, so that it does not begin on a chain that is gone. */
  readonly settle?: () => Promise<void>;
  readonly clock: Clock;
}

export interface Batch {
  readonly frames: readonly EncodedFrame[];
  /** Resumes after these frames. */
  readonly cursor: string | undefined;
}

interface Opening extends Bounds {
  readonly head: number;
  readonly isReplay: boolean;
}

/** All streams of one store. They are cursors over it, and writes only wake them. */
export class Streams {
  replays = 0;
  private readonly rounds: Rounds | undefined;
  private readonly wakeups = new Set<Wakeup>();
  private wakePause: { hasNews: boolean } | undefined;

  constructor(private readonly parts: StreamParts) {
    this.rounds = parts.store && new Rounds(parts.store);
  }

  /** Call after each commit. */
  wake(): void {
    if (this.wakePause) this.wakePause.hasNews = true;
    if (this.wakePause || this.wakeups.size === 0) return;
    const pause = (this.wakePause = { hasNews: false });
    for (const wakeup of this.wakeups) wakeup.notify();
    this.parts.clock.after(MIN_WAKE_INTERVAL_MS, () => {
      this.wakePause = undefined;
      if (pause.hasNews) this.wake();
    });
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
    const wakeup = new Wakeup(this.parts.clock);
    this.wakeups.add(wakeup);
    try {
      await this.parts.settle?.();
      while (!signal.aborted) {
        const opening = await this.openSoon(rounds, subscription, signal);
        if (opening) return yield* this.read(rounds, subscription, opening, wakeup, signal);
        yield { frames: [encodeFrame({ type: 'heartbeat', cursor: null })], cursor: undefined };
        await wakeup.wait(this.parts.heartbeatMs, signal);
      }
    } finally {
      this.wakeups.delete(wakeup);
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
        if (!(error instanceof StoreAway) || clock.now() >= deadline || signal.aborted) throw error;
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

  private async *read(
    rounds: Rounds,
    subscription: Subscription,
    opening: Opening,
    wakeup: Wakeup,
    signal: AbortSignal,
  ): AsyncGenerator<Batch, void> {
    const { clock, heartbeatMs, filling } = this.parts;
    const reader = new Reader(subscription, opening, opening.head, new FillWait(filling));
    const endReplay = opening.isReplay ? this.beginReplay() : undefined;
    try {
      const start = startFrame(subscription, opening, heartbeatMs);
      yield { frames: [encodeFrame(start)], cursor: start.cursor };
      for (let heartbeatAt = clock.now() + heartbeatMs; !signal.aborted;) {
        const { frames, outcome } = await rounds.join((round) => reader.step(round)).catch(holdUpIfAway);
        if (outcome === 'caught_up' || outcome === 'ended') endReplay?.();
        if (frames.length > 0 || clock.now() >= heartbeatAt) {
          const cursor = encodeCursor(reader.place);
          const heartbeat = {
            type: 'heartbeat',
            next_height: String(reader.place.next.height),
            cursor,
          } as const;
          yield { frames: frames.length > 0 ? frames : [encodeFrame(heartbeat)], cursor };
          heartbeatAt = clock.now() + heartbeatMs;
        }
        if (outcome === 'ended') return;
        const waitMs = Math.min(
          Math.ceil(heartbeatAt - clock.now()),
          outcome === 'held_up' ? HELD_UP_CHECK_MS : Infinity,
        );
        if (outcome !== 'behind') await wakeup.wait(waitMs, signal);
      }
    } finally {
      endReplay?.();
    }
  }

  /** The result gives the place back, once. */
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

/** The stream outlasts an outage of the database, and its heartbeats go on. */
function holdUpIfAway(error: unknown): { frames: EncodedFrame[]; outcome: Outcome } {
  if (error instanceof StoreAway) return { frames: [], outcome: 'held_up' };
  throw error;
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
