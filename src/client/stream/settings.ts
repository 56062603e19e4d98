import { checkPositive } from '../check-positive.js';
import type { RetryPolicy, StreamOptions } from './types.js';

export interface Settings extends RetryPolicy {
  readonly replayOnReconnect: boolean;
  readonly connectTimeoutMs: number;
  readonly bufferSize: number;
}

export function settingsOf({
  replayOnReconnect = true,
  connectTimeoutMs = 10_000,
  bufferSize = 4_000_000,
  retry: { firstDelayMs = 250, maxDelayMs = 10_000, initialAttempts = 3, attempts = Infinity } = {},
}: StreamOptions): Settings {
  return {
    replayOnReconnect,
    connectTimeoutMs: checkPositive(connectTimeoutMs, 'connectTimeoutMs'),
    bufferSize: checkPositive(bufferSize, 'bufferSize'),
    firstDelayMs: checkPositive(firstDelayMs, 'retry.firstDelayMs'),
    maxDelayMs: checkPositive(maxDelayMs, 'retry.maxDelayMs'),
    initialAttempts: checkPositive(initialAttempts, 'retry.initialAttempts'),
    attempts: checkPositive(attempts, 'retry.attempts'),
  };
}
