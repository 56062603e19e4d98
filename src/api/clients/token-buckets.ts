import { LRUCache } from 'lru-cache';
import type { Clock } from '../../base/clock.js';

/** Past this limit, the address that has been idle longest is forgotten. That can only let more requests in. */
export const MAX_ADDRESSES = 100_000;
/** Without this margin, rounding errors could refuse the last request of a burst. */
const ROUNDING = 1e-6;

interface Bucket {
  tokens: number;
  at: number;
}

/** A token bucket for each address. It holds a second's worth of requests, and at least one. */
export class TokenBuckets {
  private readonly buckets = new LRUCache<string, Bucket>({ max: MAX_ADDRESSES });
  private readonly burst: number;

  constructor(
    private readonly perSecond: number,
    private readonly clock: Clock,
  ) {
    this.burst = Math.max(1, perSecond);
  }

  /** Takes a token and gives 0. If the bucket is empty, it gives the seconds until the next token. */
  spend(address: string): number {
    const now = this.clock.now();
    let bucket = this.buckets.get(address);
    if (!bucket) this.buckets.set(address, (bucket = { tokens: this.burst, at: now }));
    bucket.tokens = Math.min(this.burst, bucket.tokens + ((now - bucket.at) / 1000) * this.perSecond);
    bucket.at = now;
    if (bucket.tokens < 1 - ROUNDING) return (1 - bucket.tokens) / this.perSecond;
    bucket.tokens--;
    return 0;
  }
}
