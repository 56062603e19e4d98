import pRetry, { type RetryContext } from 'p-retry';
import { backoff, sleep, systemClock } from '../base/clock.js';
import { DatabaseUnavailableError } from './cluster-store.js';
import type { StoreBackend } from './store.js';

const RETRY = { firstMs: 100, maxMs: 1000 };

export interface RetryPolicy {
  /** Ends the retries. A first attempt is still made, so that work can finish at shutdown. */
  readonly signal: AbortSignal;
  /** How long to wait for one outage, however many calls meet it. */
  readonly limitMs: number;
  /** Is called whenever an attempt has found the database unavailable. */
  readonly onWait?: (reason: DatabaseUnavailableError) => void;
}

/**
 * Wraps a store for background work: while the database is unavailable, each call is retried. So a block that was
 * fetched is not fetched again, and no loop needs to know of outages.
 */
export function retryingStore(store: StoreBackend, { signal, limitMs, onWait }: RetryPolicy): StoreBackend {
  if (!store.cluster) return store;
  let outageSince: number | undefined;

  async function withRetries(call: () => unknown): Promise<unknown> {
    const startedAt = systemClock.now();
    // The pause is made here, because a `signal` given to p-retry would refuse the first attempt too.
    async function shouldRetry({ error, attemptNumber }: RetryContext): Promise<boolean> {
      if (!(error instanceof DatabaseUnavailableError)) return false;
      onWait?.(error);
      const leftMs = limitMs - (systemClock.now() - (outageSince ??= startedAt));
      if (leftMs > 0)
        await sleep(
          systemClock,
          Math.min(leftMs, backoff(attemptNumber, RETRY.firstMs, RETRY.maxMs)),
          signal,
        );
      return leftMs > 0 && !signal.aborted;
    }
    const result = await pRetry(call, { retries: Infinity, minTimeout: 0, shouldRetry });
    outageSince = undefined;
    return result;
  }

  // Every method of a store is asynchronous, and may be called again after a failure.
  return new Proxy(store, {
    get(target, name) {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== 'function') return member;
      return (...args: unknown[]) => withRetries(() => member.apply(target, args));
    },
  });
}
