import type { Clock } from './clock.js';
import type { Logger } from './logger.js';
import type { Metrics } from './metrics.js';

/** What every long-lived part is handed, in place of globals. */
export interface Context {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly metrics: Metrics;
  /** Aborts at shutdown. Loops, waits and calls all end on it. */
  readonly signal: AbortSignal;
}
