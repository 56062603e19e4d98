import type { Clock } from '../../base/clock.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import { encodeCursor, type StreamPosition } from './position.js';
import { encodeFrame, type EncodedFrame, type Outcome, type StepResult } from './step.js';

/** A waiting stream polls, because no commit tells it that indexing has paused, or that the database is back. */
const POLL_MS = 250;
/** A stream that has not started waits this long for the database. Its cursor may be just ahead of this replica. */
const START_WAIT_MS = 3000;

export interface Batch {
  /**
   * Streams that send the very same frames may get the same list. It is emptied when the next batch is asked for,
   * because the loops that wait for that batch would keep its bytes alive.
   */
  frames: readonly EncodedFrame[];
  /** Where to resume after these frames. */
  readonly position: StreamPosition | undefined;
}

/** Decides when a stream takes a step. Most commits bring it nothing, so such a step touches no timer or listener. */
export class Follower {
  private outcome: Outcome = 'behind';
  private position: StreamPosition | undefined;
  private unavailableSince: number | undefined;
  private isNotified = false;
  private isStopped = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly takeStep: () => Promise<StepResult>,
    private readonly parts: { readonly clock: Clock; readonly heartbeatMs: number },
    /** Called after each step that leaves nothing to read. */
    private readonly onCaughtUp: () => void,
  ) {}

  /** Resolves with the next frames or a heartbeat, or with undefined once the stream has ended or been stopped. */
  async next(): Promise<Batch | undefined> {
    const { clock, heartbeatMs } = this.parts;
    let isHeartbeatDue = false;
    const cancelHeartbeat = clock.after(heartbeatMs, () => {
      isHeartbeatDue = true;
      this.notify();
    });
    try {
      while (this.outcome !== 'ended') {
        if (this.outcome !== 'behind' && !this.isNotified && !this.isStopped) {
          const cancelPoll =
            this.outcome === 'waiting' ? clock.after(POLL_MS, () => this.notify()) : undefined;
          await new Promise<void>((resolve) => (this.wake = resolve));
          cancelPoll?.();
        }
        if (this.isStopped) break;
        this.isNotified = false;
        const { frames, position, outcome } = await this.takeStep().catch(this.waitIfUnavailable);
        [this.position, this.outcome] = [position, outcome];
        if (outcome !== 'waiting') this.unavailableSince = undefined;
        if (outcome === 'caught_up' || outcome === 'ended') this.onCaughtUp();
        if (frames.length > 0) return { frames, position };
        // In an empty store, a heartbeat at once tells the client that its request is taken.
        if (position ? isHeartbeatDue : outcome === 'caught_up')
          return { frames: [heartbeatAt(position)], position };
      }
      return undefined;
    } finally {
      cancelHeartbeat();
    }
  }

  /** A call that comes during a step, or while frames are sent, brings one more step. */
  notify(): void {
    this.isNotified = true;
    this.wake?.();
  }

  stop(): void {
    this.isStopped = true;
    this.wake?.();
  }

  /** A stream that has started outlasts an outage of the database, and its heartbeats go on. */
  private readonly waitIfUnavailable = (error: unknown): StepResult => {
    const now = this.parts.clock.now();
    const mayWait = this.position !== undefined || now - (this.unavailableSince ??= now) < START_WAIT_MS;
    if (!(error instanceof DatabaseUnavailableError) || !mayWait) throw error;
    return { frames: [], position: this.position, outcome: 'waiting' };
  };
}

function heartbeatAt(position: StreamPosition | undefined): EncodedFrame {
  if (!position) return encodeFrame({ type: 'heartbeat', cursor: null });
  return encodeFrame({
    type: 'heartbeat',
    next_height: String(position.next.height),
    cursor: encodeCursor(position),
  });
}
