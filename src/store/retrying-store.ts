import pRetry from 'p-retry';
import { DatabaseUnavailableError } from './cluster-store.js';
import type { StoreBackend } from './store.js';

const BACKOFF = { retries: Infinity, minTimeout: 100, maxTimeout: 1000, randomize: true };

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

  function isOutage(error: unknown): boolean {
    if (!(error instanceof DatabaseUnavailableError)) return false;
    onWait?.(error);
    return true;
  }

  async function withRetries(call: () => Promise<unknown>): Promise<unknown> {
    const startedAt = performance.now();
    const result = await call().catch(async (first: unknown) => {
      if (!isOutage(first)) throw first;
      const maxRetryTime = limitMs - (performance.now() - (outageSince ??= startedAt));
      if (maxRetryTime <= 0) throw first;
      return pRetry(call, {
        ...BACKOFF,
        maxRetryTime,
        signal,
        shouldRetry: ({ error }) => isOutage(error),
      }).catch((error: unknown) => {
        throw error === signal.reason ? first : error;
      });
    });
    outageSince = undefined;
    return result;
  }

  // Every method of a store is asynchronous, and may be called again after a failure.
  return new Proxy(store, {
    get(target, name) {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== 'function') return member;
      return (...args: unknown[]) => withRetries(() => member.apply(target, args) as Promise<unknown>);
    },
  });
}
