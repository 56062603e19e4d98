import { LRUCache } from 'lru-cache';
import type { Clock } from '../../base/clock.js';

/** Beyond it the address that has been silent longest is forgotten, which only ever lets a request in. */
export const MAX_ADDRESSES = 100_000;
/** Or a sum of thirds would refuse the last request of a burst. */
const ROUNDING = 1e-6;

interface Bucket {
  requests: number;
  at: number;
}

/** A token bucket for each address. It holds a second's worth of requests, and at least one. */
export class Budgets {
  private readonly buckets = new LRUCache<string, Bucket>({ max: MAX_ADDRESSES });
  private readonly burst: number;

  constructor(
    readonly perSecond: number,
    private readonly clock: Clock,
  ) {
    this.burst = Math.max(1, perSecond);
  }

  /** Takes one request and gives 0; or takes nothing, and gives the seconds until there is one. */
  spend(address: string): number {
    const now = this.clock.now();
    let bucket = this.buckets.get(address);
    if (!bucket) this.buckets.set(address, (bucket = { requests: this.burst, at: now }));
    bucket.requests = Math.min(this.burst, bucket.requests + ((now - bucket.at) / 1000) * this.perSecond);
    bucket.at = now;
    if (bucket.requests < 1 - ROUNDING) return (1 - bucket.requests) / this.perSecond;
    bucket.requests--;
    return 0;
  }
}
