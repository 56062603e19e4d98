import type { Clock } from '../../base/clock.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import { encodeFrame, type EncodedFrame } from './frames.js';
import { encodeCursor, type StreamPosition } from './position.js';
import type { Rounds, Walker } from './rounds.js';
import type { Outcome, StreamStepper, StepResult } from './stepper.js';

/** No write announces that indexing was paused, or that a wait has lasted too long. */
export const HELD_UP_CHECK_MS = 250;

export interface Batch {
  /**
   * Streams that send the very same frames may get one and the same list. It is taken away when the next batch
   * is asked for, because the loops that wait for that would keep its bytes alive.
   */
  frames: readonly EncodedFrame[];
  /** Where to resume after these frames. */
  readonly place: StreamPosition | undefined;
}

/**
 * Decides when a reader takes a step. Most commits bring a stream nothing, so a step without frames
 * touches no promise, timer or listener.
 */
export class Follower implements Walker {
  private outcome: Outcome = 'behind';
  private hasNews = false;
  private isResting = false;
  private isStopped = false;
  private heartbeatAt = 0;
  private restEndsAt = 0;
  /** It may be set for earlier than `restEndsAt`, and is then set again. */
  private alarm: { readonly at: number; readonly cancel: () => void } | undefined;
  private batch: Batch | undefined;
  private resolve: (batch: Batch | undefined) => void = () => undefined;
  private reject: (error: unknown) => void = () => undefined;

  constructor(
    readonly reader: StreamStepper,
    private readonly rounds: Rounds,
    private readonly parts: { readonly clock: Clock; readonly heartbeatMs: number },
    /** Called after each step that leaves nothing to read. */
    private readonly onCaughtUp: () => void,
  ) {}

  /** The next frames, or else a heartbeat. Undefined once it has ended or been stopped. */
  next(): Promise<Batch | undefined> {
    if (this.batch) this.batch.frames = [];
    return new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
      const now = this.parts.clock.now();
      this.heartbeatAt = now + this.parts.heartbeatMs;
      this.goOn(now);
    });
  }

  /** News that comes during a step, or while frames are sent, brings another step. */
  notify(): void {
    this.hasNews = true;
    if (this.isResting) this.step();
  }

  stop(): void {
    this.isStopped = true;
    this.alarm?.cancel();
    if (this.isResting) this.resolve(undefined);
    this.isResting = false;
  }

  onStride({ frames, place, outcome }: StepResult): void {
    this.outcome = outcome;
    if (outcome === 'caught_up' || outcome === 'ended') this.onCaughtUp();
    if (frames.length > 0) return this.resolve((this.batch = { frames, place }));
    const now = this.parts.clock.now();
    if (now < this.heartbeatAt) return this.goOn(now);
    const heartbeat = encodeFrame({
      type: 'heartbeat',
      next_height: String(place.next.height),
      cursor: encodeCursor(place),
    });
    this.resolve({ frames: [heartbeat], place });
  }

  /** The stream outlasts an outage of the database, and its heartbeats go on. */
  onFailure(error: unknown): void {
    if (error instanceof DatabaseUnavailableError)
      this.onStride({ frames: [], place: this.reader.place, outcome: 'held_up' });
    else this.reject(error);
  }

  private goOn(now: number): void {
    if (this.isStopped || this.outcome === 'ended') return this.resolve(undefined);
    if (this.hasNews || this.outcome === 'behind') return this.step();
    this.isResting = true;
    this.restEndsAt = Math.min(
      this.heartbeatAt,
      this.outcome === 'held_up' ? now + HELD_UP_CHECK_MS : Infinity,
    );
    if (!this.alarm || this.alarm.at > this.restEndsAt) this.setAlarm(now);
  }

  private step(): void {
    this.hasNews = false;
    this.isResting = false;
    this.rounds.step(this);
  }

  private setAlarm(now: number): void {
    this.alarm?.cancel();
    const at = this.restEndsAt;
    const cancel = this.parts.clock.after(Math.ceil(at - now), () => {
      this.alarm = undefined;
      if (!this.isResting) return;
      const firedAt = this.parts.clock.now();
      if (firedAt < this.restEndsAt) this.setAlarm(firedAt);
      else this.step();
    });
    this.alarm = { at, cancel };
  }
}
