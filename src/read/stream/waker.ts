import type { Clock } from '../../base/clock.js';

/** While history fills, commits come much faster than blocks, and each would wake every stream. */
const MEAN_INTERVAL_MS = 25;
/** A shared store announces a commit twice, and the second call must not delay the next block. */
const BURST = 3;

/** Wakes all streams after a commit, at a bounded rate. A wake may be delayed, but is never dropped. */
export class Waker<Sleeper extends { notify(): void }> {
  readonly sleepers = new Set<Sleeper>();
  /** When the wakes so far would have ended, had each taken the mean interval. */
  private bookedUntil = -Infinity;
  private isDelayed = false;

  constructor(private readonly clock: Clock) {}

  wake(): void {
    if (this.isDelayed || this.sleepers.size === 0) return;
    const now = this.clock.now();
    const waitMs = this.bookedUntil - (BURST - 1) * MEAN_INTERVAL_MS - now;
    this.bookedUntil = Math.max(this.bookedUntil, now) + MEAN_INTERVAL_MS;
    if (waitMs <= 0) return this.notifyAll();
    this.isDelayed = true;
    this.clock.after(Math.ceil(waitMs), () => this.notifyAll());
  }

  private notifyAll(): void {
    this.isDelayed = false;
    for (const sleeper of this.sleepers) sleeper.notify();
  }
}
