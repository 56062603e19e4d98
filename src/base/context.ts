import type { Clock } from './clock.js';
import type { Logger } from './logger.js';
import type { Metrics } from './metrics.js';

/** The dependencies that every long-lived component gets, in place of globals. */
export interface Context {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly metrics: Metrics;
  /** Aborts at shutdown. Loops, waits and calls all end on it. */
  readonly signal: AbortSignal;
}
