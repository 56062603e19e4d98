import type { Clock } from '../base/clock.js';

const REST_FACTOR = 20;

/** Keeps work that grows with the store to about a twentieth of the time. */
export class DutyCycle {
  private restsUntil = -Infinity;

  constructor(private readonly clock: Clock) {}

  get isRested(): boolean {
    return this.clock.now() >= this.restsUntil;
  }

  async run(work: () => Promise<unknown>): Promise<void> {
    const startedAt = this.clock.now();
    try {
      await work();
    } finally {
      this.restsUntil = this.clock.now() + REST_FACTOR * (this.clock.now() - startedAt);
    }
  }
}
