import type { Clock } from '../base/clock.js';

const REST_FACTOR = 20;

/** Keeps work that grows with the store to about a twentieth of the time. */
export class DutyCycle {
  private restsUntil = -Infinity;

  constructor(private readonly clock: Clock) {}

  get isRested(): boolean {
    return this.clock.now() >= this.restsUntil;
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    const startedAt = this.clock.now();
    try {
      return await work();
    } finally {
      this.restsUntil = this.clock.now() + REST_FACTOR * (this.clock.now() - startedAt);
    }
  }
}
