import type { Clock } from '../base/clock.js';

const WINDOW_SECONDS = 15;

/** Measures events a second, over the last few seconds. */
export class RateMeter {
  private readonly countsBySecond = new Map<number, number>();
  private readonly startedAt: number;

  constructor(private readonly clock: Clock) {
    this.startedAt = clock.now();
  }

  count(events: number): void {
    const second = this.dropOldSeconds();
    this.countsBySecond.set(second, (this.countsBySecond.get(second) ?? 0) + events);
  }

  get perSecond(): number {
    const oldest = this.dropOldSeconds() - WINDOW_SECONDS;
    const spanMs = this.clock.now() - Math.max(this.startedAt, oldest * 1000);
    const total = [...this.countsBySecond.values()].reduce((sum, count) => sum + count, 0);
    return (total * 1000) / Math.max(spanMs, 1);
  }

  /** Gives the present second. */
  private dropOldSeconds(): number {
    const now = Math.floor(this.clock.now() / 1000);
    for (const second of this.countsBySecond.keys()) {
      if (second >= now - WINDOW_SECONDS) break;
      this.countsBySecond.delete(second);
    }
    return now;
  }
}
