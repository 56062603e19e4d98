/** Time as the service sees it. It is passed in so that tests can make it run faster. */
export interface Clock {
  /** Returns milliseconds since an arbitrary start. The value never decreases. */
  now(): number;
  /** Calls `action` once after `ms`. Returns a function that cancels the call. */
  after(ms: number, action: () => void): () => void;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(ms, action) {
    const timer = setTimeout(action, ms);
    return () => clearTimeout(timer);
  },
};

/** Waits for `ms`. The wait ends early, without an error, when `signal` aborts. */
export function sleep(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      cancel();
      signal.removeEventListener('abort', finish);
      resolve();
    };
    const cancel = clock.after(ms, finish);
    signal.addEventListener('abort', finish);
  });
}

/** Resolves with the result of `work`, or with undefined after `ms`. The work is not stopped. */
export function within<T>(clock: Clock, ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(ms, () => resolve(undefined));
    work.then(resolve, reject).finally(cancel);
  });
}

/** Starts `second` once `first` has given nothing, or has taken `ms`. Resolves with the earliest value of the two. */
export async function hedged<First, Second>(
  clock: Clock,
  ms: number,
  first: Promise<First | undefined>,
  second: () => Promise<Second | undefined>,
): Promise<First | Second | undefined> {
  const early = await within(clock, Math.max(0, ms), first);
  if (early) return early;
  const other = second();
  return (await Promise.race([first, other])) ?? (await first) ?? other;
}

/** The wait after `failures` failures in a row: `firstMs`, doubling up to `maxMs`. */
export function backoff(failures: number, firstMs: number, maxMs: number): number {
  return Math.min(maxMs, firstMs * 2 ** Math.max(0, failures - 1));
}
