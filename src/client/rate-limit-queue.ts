import { sleep, systemClock } from '../base/clock.js';
import { ignoreError } from '../base/errors.js';
import { retryAfterMs } from '../base/retry-after.js';

export interface Reply {
  readonly response: Response;
  readonly text: string;
}

/** A request pauses for this long even if `Retry-After` is 0. */
const MIN_PAUSE_MS = 250;

/**
 * Retries requests that get a 429. Once one is refused, requests go one at a time, in order, until none waits.
 * If all retried together, the same ones could lose every time.
 */
export class RateLimitQueue {
  private waiting = 0;
  private drained: Promise<unknown> = Promise.resolve();
  private lastAdmittedAt = -Infinity;

  /** `maxWaitMs` is how long the server may refuse every request. */
  constructor(private readonly maxWaitMs: number) {}

  /** Gives the 429 itself if waiting would outlast `maxWaitMs` or `timeoutMs`. `ask` must obey `signal`. */
  async send(ask: () => Promise<Reply>, timeoutMs: number, signal: AbortSignal): Promise<Reply> {
    const startedAt = systemClock.now();
    let retryAt = startedAt;
    /** Gives undefined if the request is to be tried again at `retryAt`. */
    const attempt = async (): Promise<Reply | undefined> => {
      const reply = await ask();
      const now = systemClock.now();
      if (reply.response.status !== 429) {
        this.lastAdmittedAt = now;
        return reply;
      }
      retryAt = now + Math.max(retryAfterMs(reply.response.headers) ?? Infinity, MIN_PAUSE_MS);
      const giveUpAt = Math.max(startedAt, this.lastAdmittedAt) + this.maxWaitMs;
      return retryAt < Math.min(giveUpAt, startedAt + timeoutMs) ? undefined : reply;
    };
    const retry = async (): Promise<Reply> => {
      if (retryAt > systemClock.now()) await sleep(systemClock, retryAt - systemClock.now(), signal);
      return (await attempt()) ?? retry();
    };
    const first = this.waiting === 0 && (await attempt());
    if (first) return first;
    signal.throwIfAborted();
    // An abort ends the wait for the turn, and `ask` then fails.
    const aborted = new Promise((resolve) => signal.addEventListener('abort', resolve));
    const result = Promise.race([this.drained, aborted]).then(retry);
    this.drained = Promise.allSettled([this.drained, result]).then(ignoreError);
    this.waiting++;
    return result.finally(() => this.waiting--);
  }
}
