import { childAbortController } from '../../base/abort.js';
import type { Context } from '../../base/context.js';
import { whyFetchFailed } from '../../base/fetch-failure.js';
import { fetchFor } from '../../base/outbound.js';
import { formatDuration } from '../../base/quantities.js';
import { retryAfterMs } from '../../base/retry-after.js';
import { HEADERS } from './headers.js';

export const MAX_IN_FLIGHT = 256;
/** All replies that are arriving from one instance may add up to this many of the largest. */
const LARGEST_REPLIES_AT_ONCE = 2;
const ASKED_LAST_FOR_MS = 10_000;
/** How long an instance is left alone after a 429. The cap keeps one wrong header from cutting it off. */
const BACKOFF_MS = { assumed: 1000, most: 60_000 };
const RATE_LIMITED: NoReply = { outcome: 'busy', problem: 'limits the rate of requests (HTTP 429)' };

export interface InstanceAddress {
  /** The URL has no credentials and no trailing slash. Only the operator may see it. */
  readonly url: string;
  readonly authorization?: string;
}

export interface Limits {
  readonly timeoutMs: number;
  readonly maxReplyBytes: number;
  readonly useProxy: boolean;
}

export interface Reply {
  readonly status: number;
  readonly headers: Headers;
  readonly bytes: Buffer;
}

export interface NoReply {
  readonly outcome: 'unreachable' | 'timeout' | 'too_large' | 'busy';
  readonly problem: string;
  /** For the log only. */
  readonly detail?: string;
}

/** The HTTP client for one other instance, with its limits on time, size and requests in flight. */
export class Instance {
  private inFlight = 0;
  private bytesArriving = 0;
  private timedOutAt = -Infinity;
  private backoffUntil = -Infinity;

  constructor(
    readonly name: string,
    readonly address: InstanceAddress,
    private readonly limits: Limits,
    private readonly context: Pick<Context, 'clock'>,
  ) {}

  /** The instance has timed out lately, and should not hold up the others again. */
  get isAskedLast(): boolean {
    return this.context.clock.now() - this.timedOutAt < ASKED_LAST_FOR_MS;
  }

  /** Never fails. There is no queue, because instances that wait for each other's queues would deadlock. */
  async get(path: string, trail: Set<string>, maxMs: number, signal: AbortSignal): Promise<Reply | NoReply> {
    if (this.inFlight >= MAX_IN_FLIGHT)
      return { outcome: 'busy', problem: `has ${MAX_IN_FLIGHT} requests to answer already` };
    const { clock } = this.context;
    if (clock.now() < this.backoffUntil) return RATE_LIMITED;
    const { url, authorization } = this.address;
    const timeoutMs = Math.max(1, Math.floor(Math.min(maxMs, this.limits.timeoutMs)));
    const ending = childAbortController(signal);
    const cancelTimer = clock.after(timeoutMs, () => ending.abort());
    this.inFlight++;
    try {
      const response = await fetchFor(this.limits.useProxy)(`${url}/${path}`, {
        headers: {
          [HEADERS.trail]: [...trail].join(','),
          [HEADERS.timeout]: String(timeoutMs),
          ...(authorization && { authorization }),
        },
        // Only an address that the operator named is dialled.
        redirect: 'manual',
        signal: ending.signal,
      });
      const reply = await this.read(response);
      // A 429 with a subject is about this one lookup, so other lookups may still pass.
      if (response.status !== 429 || response.headers.has(HEADERS.subject)) return reply;
      this.backoffUntil =
        clock.now() + Math.min(retryAfterMs(response.headers) ?? BACKOFF_MS.assumed, BACKOFF_MS.most);
      return RATE_LIMITED;
    } catch (error) {
      if (!ending.signal.aborted)
        return { outcome: 'unreachable', problem: 'cannot be reached', detail: whyFetchFailed(error) };
      if (!signal.aborted && maxMs >= this.limits.timeoutMs) this.timedOutAt = clock.now();
      return { outcome: 'timeout', problem: `gave no answer within ${formatDuration(timeoutMs)}` };
    } finally {
      this.inFlight--;
      cancelTimer();
      ending.abort();
    }
  }

  private async read({ status, headers, body }: Response): Promise<Reply | NoReply> {
    const { maxReplyBytes } = this.limits;
    const chunks: Uint8Array[] = [];
    let size = 0;
    try {
      for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
        chunks.push(chunk);
        size += chunk.length;
        this.bytesArriving += chunk.length;
        if (size > maxReplyBytes)
          return { outcome: 'too_large', problem: 'sent a reply that is larger than --max-reply-size' };
        if (this.bytesArriving > LARGEST_REPLIES_AT_ONCE * maxReplyBytes)
          return { outcome: 'busy', problem: 'is sending too many large replies at once' };
      }
      return { status, headers, bytes: Buffer.concat(chunks) };
    } finally {
      this.bytesArriving -= size;
    }
  }
}
