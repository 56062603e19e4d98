export interface RateLimit {
  readonly perSecond: number;
  readonly burst: number;
}

/** Starts full. Nothing is queued: a call finds a token or is refused. */
export class TokenBucket {
  #tokens: number;
  #filledAtMs = performance.now();

  constructor(readonly limit: RateLimit) {
    this.#tokens = limit.burst;
  }

  take(): boolean {
    const nowMs = performance.now();
    const earned = ((nowMs - this.#filledAtMs) / 1000) * this.limit.perSecond;
    this.#tokens = Math.min(this.limit.burst, this.#tokens + earned);
    this.#filledAtMs = nowMs;
    if (this.#tokens < 1) return false;
    this.#tokens--;
    return true;
  }
}
