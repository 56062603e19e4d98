import { Registry } from 'prom-client';
import { systemClock } from '../../src/base/clock.js';
import { silentLogger } from '../../src/base/logger.js';
import { Metrics } from '../../src/base/metrics.js';

/** A logger that keeps the message and fields of each line from `info` up. */
export function recordingLogger() {
  const lines: object[] = [];
  const keep = (fields: object, message: string): void => void lines.push({ ...fields, message });
  return { lines, debug: (): void => undefined, info: keep, warn: keep, error: keep };
}

export const testContext = (clock = systemClock) => ({
  clock,
  logger: silentLogger,
  metrics: new Metrics(new Registry()),
  signal: new AbortController().signal,
});
