import type { Clock } from '../../base/clock.js';
import type { HeartbeatFrame } from '../../model/schema/stream.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import { encodeCursor, type StreamPosition } from './position.js';
import type { StreamReader } from './reader.js';
import type { SharedSnapshot } from './shared-snapshot.js';
import type { EncodedFrame, Outcome, Step } from './step.js';
import type { Stepper, StepScheduler } from './step-scheduler.js';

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

/**
 * Decides when a stream takes a step. Most commits bring a stream nothing, so a step without frames
 * touches no promise, timer or listener.
 */
export class Follower implements Stepper {
  reader: StreamReader | undefined;
  /** The stream began far behind, and has not caught up. */
  isReplay = false;
  private outcome: Outcome = 'behind';
  private isNotified = false;
  private isAsleep = false;
  private isStopped = false;
  private isHeartbeatDue = false;
  private unavailableSince: number | undefined;
  private cancelHeartbeat: (() => void) | undefined;
  private cancelPoll: (() => void) | undefined;
  private resolve: (batch: Batch | undefined) => void = () => undefined;
  private reject: (error: unknown) => void = () => undefined;

  constructor(
    private readonly scheduler: StepScheduler,
    private readonly parts: { readonly clock: Clock; readonly heartbeatMs: number },
    /** Makes the reader, or resolves with undefined while the store has no head to begin from. */
    private readonly open: (shared: SharedSnapshot) => Promise<StreamReader | undefined>,
  ) {}

  /** Resolves with the next frames or a heartbeat, or with undefined once the stream has ended or been stopped. */
  next(): Promise<Batch | undefined> {
    return new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
      this.isHeartbeatDue = false;
      this.cancelHeartbeat?.();
      // One more step comes first, so that the heartbeat has the latest position.
      this.cancelHeartbeat = this.parts.clock.after(this.parts.heartbeatMs, () => {
        this.isHeartbeatDue = true;
        this.notify();
      });
      this.goOn();
    });
  }

  /** A call that comes during a step, or while frames are sent, brings one more step. */
  notify(): void {
    this.isNotified = true;
    if (this.isAsleep) this.scheduleStep();
  }

  stop(): void {
    this.isStopped = true;
    this.cancelHeartbeat?.();
    this.cancelPoll?.();
    if (this.isAsleep) this.resolve(undefined);
    this.isAsleep = false;
  }

  takeStep(shared: SharedSnapshot): Promise<Step | undefined> {
    if (this.reader) return this.reader.takeStep(shared);
    return this.open(shared).then((reader) => {
      this.reader = reader;
      return reader?.startStep(shared, this.parts.heartbeatMs);
    });
  }

  onStep(step: Step | undefined): void {
    this.unavailableSince = undefined;
    const result = step && this.reader?.finishStep(step);
    this.outcome = result?.outcome ?? 'caught_up';
    // In an empty store, a heartbeat at once tells the client that its request is taken.
    if (!result) return this.sendHeartbeat();
    if (this.outcome === 'caught_up' || this.outcome === 'ended') this.isReplay = false;
    if (result.frames.length > 0) this.resolve({ frames: result.frames, position: result.position });
    else this.goOn();
  }

  /** A stream that has started outlasts an outage of the database, and its heartbeats go on. */
  onFailure(error: unknown): void {
    const now = this.parts.clock.now();
    const mayWait = this.reader !== undefined || now - (this.unavailableSince ??= now) < START_WAIT_MS;
    if (!(error instanceof DatabaseUnavailableError) || !mayWait) return this.reject(error);
    this.outcome = 'waiting';
    this.goOn();
  }

  private sendHeartbeat(): void {
    const position = this.reader?.position;
    const frame: HeartbeatFrame = {
      type: 'heartbeat',
      next_height: position && String(position.next.height),
      cursor: position ? encodeCursor(position) : null,
    };
    this.resolve({ frames: [[JSON.stringify(frame)]], position });
  }

  /** Decides what follows when there are no frames to send. */
  private goOn(): void {
    if (this.isStopped || this.outcome === 'ended') return this.resolve(undefined);
    if (this.isHeartbeatDue) return this.sendHeartbeat();
    if (this.isNotified || this.outcome === 'behind') return this.scheduleStep();
    this.isAsleep = true;
    if (this.outcome !== 'waiting') return;
    this.cancelPoll?.();
    this.cancelPoll = this.parts.clock.after(POLL_MS, () => this.notify());
  }

  private scheduleStep(): void {
    this.isNotified = false;
    this.isAsleep = false;
    this.scheduler.schedule(this);
  }
}
