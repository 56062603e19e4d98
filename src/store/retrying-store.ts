import { backoff, sleep, systemClock } from '../base/clock.js';
import { DatabaseUnavailableError } from './cluster-store.js';
import type { StoreBackend } from './store.js';

const RETRY = { firstMs: 100, maxMs: 1000 };

export interface RetryPolicy {
  /** Ends the waiting, but not a first attempt. */
  readonly signal: AbortSignal;
  /** For one outage. */
  readonly limitMs: number;
  /** Is called before each wait. */
  readonly onWait?: (reason: DatabaseUnavailableError) => void;
}

/**
 * The same store, for work that nobody is waiting for: while the database is away, each call waits and is then
 * repeated. So a block that was fetched is not fetched again, and no loop needs to know of outages.
 */
export function retryingStore(store: StoreBackend, { signal, limitMs, onWait }: RetryPolicy): StoreBackend {
  if (!store.sharing) return store;

  let away: { since: number; lastSeenAt: number } | undefined;

  async function patiently<T>(call: () => Promise<T>): Promise<T> {
    for (let failures = 1; ; failures++) {
      const startedAt = systemClock.now();
      try {
        const result = await call();
        if (failures > 1) away = undefined;
        return result;
      } catch (error) {
        if (!(error instanceof DatabaseUnavailableError)) throw error;
        const isSameOutage = startedAt - (away?.lastSeenAt ?? -Infinity) <= 2 * RETRY.maxMs;
        away = {
          since: (isSameOutage ? away?.since : undefined) ?? startedAt,
          lastSeenAt: systemClock.now(),
        };
        if (away.lastSeenAt - away.since >= limitMs) throw error;
        onWait?.(error);
        await sleep(systemClock, backoff(failures, RETRY.firstMs, RETRY.maxMs), signal);
        if (signal.aborted) throw error;
      }
    }
  }

  return {
    sharing: store.sharing,
    isReadOnly: store.isReadOnly,
    summary: (block) => patiently(() => store.summary(block)),
    summaryFrom: (height) => patiently(() => store.summaryFrom(height)),
    block: (...read) => patiently(() => store.block(...read)),
    find: (...read) => patiently(() => store.find(...read)),
    failuresOf: (...read) => patiently(() => store.failuresOf(...read)),
    coverage: () => patiently(() => store.coverage()),
    chain: () => patiently(() => store.chain()),
    metadata: () => patiently(() => store.metadata()),
    readForSearch: (use, withdrawn) => patiently(() => store.readForSearch(use, withdrawn)),
    readForStreams: (use) => patiently(() => store.readForStreams(use)),
    waitingAlerts: (limit) => patiently(() => store.waitingAlerts(limit)),
    alert: (id) => patiently(() => store.alert(id)),
    bytesOnDisk: () => patiently(() => store.bytesOnDisk()),
    partitions: () => patiently(() => store.partitions()),
    weightOf: (heights) => patiently(() => store.weightOf(heights)),
    compact: (cancelled) => patiently(() => store.compact(cancelled)),
    indexMore: () => patiently(() => store.indexMore()),
    commit: (request) => patiently(() => store.commit(request)),
    close: () => store.close(),
  };
}
