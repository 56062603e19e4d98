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
  private outcome: Outcome = 'behind';
  private isNotified = false;
  private isStopped = false;
  private unavailableSince: number | undefined;
  private heartbeatAt = 0;
  private isAsleep = false;
  private sleepsUntil = 0;
  /** Moving a timer is costly, so this one may be set for before `sleepsUntil`, and is then set again. */
  private timer: { readonly at: number; readonly cancel: () => void } | undefined;
  private resolve: (batch: Batch | undefined) => void = () => undefined;
  private reject: (error: unknown) => void = () => undefined;

  constructor(
    private readonly scheduler: StepScheduler,
    private readonly parts: { readonly clock: Clock; readonly heartbeatMs: number },
    /** Makes the reader, or resolves with undefined while the store has no head to begin from. */
    private readonly open: (shared: SharedSnapshot) => Promise<StreamReader | undefined>,
    /** It is called after each step that leaves nothing to read. */
    private readonly onCaughtUp: () => void,
  ) {}

  /** Resolves with the next frames or a heartbeat, or with undefined once the stream has ended or been stopped. */
  next(): Promise<Batch | undefined> {
    return new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
      const now = this.parts.clock.now();
      this.heartbeatAt = now + this.parts.heartbeatMs;
      this.stepOrSleep(now);
    });
  }

  /** A call that comes during a step, or while frames are sent, brings one more step. */
  notify(): void {
    this.isNotified = true;
    if (this.isAsleep) this.scheduleStep();
  }

  stop(): void {
    this.isStopped = true;
    this.timer?.cancel();
    if (this.isAsleep) this.resolve(undefined);
    this.isAsleep = false;
  }

  takeStep(shared: SharedSnapshot): Promise<Step | undefined> {
    return this.reader ? this.reader.takeStep(shared) : this.start(shared);
  }

  onStep(step: Step | undefined): void {
    this.unavailableSince = undefined;
    const result = step && this.reader?.finishStep(step);
    this.outcome = result?.outcome ?? 'caught_up';
    // In an empty store, a heartbeat at once tells the client that its request is taken.
    if (!result) return this.sendHeartbeat();
    if (this.outcome === 'caught_up' || this.outcome === 'ended') this.onCaughtUp();
    if (result.frames.length > 0) this.resolve({ frames: result.frames, position: result.position });
    else this.goOnWithoutFrames();
  }

  /** A stream that has started outlasts an outage of the database, and its heartbeats go on. */
  onFailure(error: unknown): void {
    const now = this.parts.clock.now();
    const mayWait = this.reader !== undefined || now - (this.unavailableSince ??= now) < START_WAIT_MS;
    if (!(error instanceof DatabaseUnavailableError) || !mayWait) return this.reject(error);
    this.outcome = 'waiting';
    this.goOnWithoutFrames();
  }

  private async start(shared: SharedSnapshot): Promise<Step | undefined> {
    this.reader = await this.open(shared);
    return this.reader?.startStep(shared, this.parts.heartbeatMs);
  }

  private goOnWithoutFrames(): void {
    const now = this.parts.clock.now();
    if (now < this.heartbeatAt) this.stepOrSleep(now);
    else this.sendHeartbeat();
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

  private stepOrSleep(now: number): void {
    if (this.isStopped || this.outcome === 'ended') return this.resolve(undefined);
    if (this.isNotified || this.outcome === 'behind') return this.scheduleStep();
    this.sleep(Math.min(this.heartbeatAt, this.outcome === 'waiting' ? now + POLL_MS : Infinity), now);
  }

  private sleep(until: number, now: number): void {
    this.isAsleep = true;
    this.sleepsUntil = until;
    if (this.timer && this.timer.at <= until) return;
    this.timer?.cancel();
    const cancel = this.parts.clock.after(Math.ceil(until - now), () => {
      this.timer = undefined;
      if (!this.isAsleep) return;
      const firedAt = this.parts.clock.now();
      if (firedAt < this.sleepsUntil) this.sleep(this.sleepsUntil, firedAt);
      else this.scheduleStep();
    });
    this.timer = { at: until, cancel };
  }

  private scheduleStep(): void {
    this.isNotified = false;
    this.isAsleep = false;
    this.scheduler.schedule(this);
  }
}
