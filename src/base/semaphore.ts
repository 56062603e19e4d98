import { TxErrorsError } from './errors.js';

/** Returns the weight to the semaphore. Calling it again does nothing. */
export type Release = () => void;

interface Waiter {
  readonly weight: number;
  readonly resolve: (release: Release) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Shares a budget, such as bytes, among public callers. To limit a plain number of tasks, use p-limit instead.
 * Any weight is admitted while some capacity is free, so none is too large. The oldest and the newest waiter are
 * admitted alternately, so that nobody starves and a new caller does not wait behind a whole flood.
 */
export class Semaphore {
  taken = 0;
  private queue: Waiter[] = [];
  private isNewestNext = false;

  /** `what` names the waiters in the `rate_limited` error. */
  constructor(
    private readonly capacity: number,
    private readonly maxWaiting: number,
    private readonly what: string,
  ) {}

  get waiting(): number {
    return this.queue.length;
  }

  get hasRoom(): boolean {
    return this.taken < this.capacity;
  }

  /** Takes `weight` without waiting, whether or not there is room. */
  take(weight: number): Release {
    this.taken += weight;
    let held = weight;
    return () => {
      this.taken -= held;
      held = 0;
      this.admit();
    };
  }

  /** Fails with the reason of `signal`, or with `rate_limited` for the oldest waiter of a queue that is too long. */
  async acquire(weight: number, signal?: AbortSignal): Promise<Release> {
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { weight, resolve, reject };
      this.queue.push(waiter);
      signal?.addEventListener('abort', () => {
        this.queue = this.queue.filter((other) => other !== waiter);
        waiter.reject(signal.reason);
      });
      this.admit();
      if (this.waiting <= this.maxWaiting) return;
      const message = `${this.maxWaiting} ${this.what} are waiting already; ask again shortly`;
      this.queue.shift()?.reject(new TxErrorsError('rate_limited', message));
    });
  }

  private admit(): void {
    while (this.hasRoom && this.waiting > 0) {
      this.isNewestNext = !this.isNewestNext;
      const next = this.isNewestNext ? this.queue.pop() : this.queue.shift();
      next?.resolve(this.take(next.weight));
    }
  }
}
