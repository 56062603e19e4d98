import type { Clock } from '../../base/clock.js';

/** While history fills, commits come much faster than blocks, and each wakes every stream. */
const MEAN_INTERVAL_MS = 25;
/** A shared store announces a commit twice, and the echo must not hold up the next block. */
const BURST = 3;

/** Passes the news of commits on to all streams, at a bounded rate. News is put off, but never dropped. */
export class Waker {
  readonly sleepers = new Set<{ notify(): void }>();
  /** When the wakes so far would have been over, each taking the mean interval. */
  private bookedUntil = -Infinity;
  private isPutOff = false;

  constructor(private readonly clock: Clock) {}

  wake(): void {
    if (this.isPutOff || this.sleepers.size === 0) return;
    const now = this.clock.now();
    const waitMs = this.bookedUntil - (BURST - 1) * MEAN_INTERVAL_MS - now;
    this.bookedUntil = Math.max(this.bookedUntil, now) + MEAN_INTERVAL_MS;
    if (waitMs <= 0) return this.notifyAll();
    this.isPutOff = true;
    this.clock.after(Math.ceil(waitMs), () => this.notifyAll());
  }

  private notifyAll(): void {
    this.isPutOff = false;
    for (const sleeper of this.sleepers) sleeper.notify();
  }
}
