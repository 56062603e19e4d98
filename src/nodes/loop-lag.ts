import type { Clock } from '../base/clock.js';

const TICK_MS = 10;
/** With each tick, a past delay counts this much less. */
const FADE = 0.9;

/** Measures how long this process keeps events waiting, by how late a timer fires. */
export class LoopLag {
  private recentMs = 0;
  private dueAt = Infinity;
  private cancelTick: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** The longest recent delay, the present one included. */
  get ms(): number {
    return Math.max(this.recentMs, this.clock.now() - this.dueAt);
  }

  /** Each `start` needs a `stop` before the next, or its timer would keep the process alive. */
  start(): void {
    this.dueAt = this.clock.now() + TICK_MS;
    this.cancelTick = this.clock.after(TICK_MS, () => {
      this.recentMs *= FADE;
      this.stop();
      this.start();
    });
  }

  stop(): void {
    this.recentMs = this.ms;
    this.dueAt = Infinity;
    this.cancelTick?.();
  }
}
