import type { IncomingMessage } from 'node:http';
import { getOrAdd } from '../../base/collections.js';
import type { Context } from '../../base/context.js';
import { TxErrorsError } from '../../base/errors.js';
import { clientAddress, FORWARDED_FOR, type Origin, type ProxyTrust } from './client-address.js';
import { TokenBuckets } from './token-buckets.js';

export interface ClientSettings {
  readonly rateLimit: number | undefined;
  readonly maxStreamsPerAddress: number | undefined;
  readonly trustProxy: ProxyTrust | undefined;
}

/** The values of the metric's `listener` label. */
export type ListenerName = 'rest' | 'grpc' | 'stream' | 'gateway_rest' | 'gateway_grpc';

export class RateLimitError extends TxErrorsError {
  /** `retryAfter` is the header's value: whole seconds. */
  constructor(
    message: string,
    readonly retryAfter: string,
  ) {
    super('rate_limited', message);
  }
}

/** Limits the requests and streams of each client address, across all public listeners. */
export class ClientLimits {
  private readonly buckets: TokenBuckets | undefined;
  private readonly openStreams = new Map<string, Set<IncomingMessage>>();

  /** Gives undefined if no limit is set, so that requests then pay nothing for the check. */
  static of(settings: ClientSettings, context: Pick<Context, 'clock' | 'metrics'>): ClientLimits | undefined {
    const isLimited = settings.rateLimit !== undefined || settings.maxStreamsPerAddress !== undefined;
    return isLimited ? new ClientLimits(settings, context) : undefined;
  }

  private constructor(
    private readonly settings: ClientSettings,
    private readonly context: Pick<Context, 'clock' | 'metrics'>,
  ) {
    if (settings.rateLimit !== undefined) this.buckets = new TokenBuckets(settings.rateLimit, context.clock);
  }

  /** Counts one request, or gives its refusal. */
  admit(listener: ListenerName, origin: Origin): RateLimitError | undefined {
    return this.buckets && this.spend(listener, clientAddress(origin, this.settings.trustProxy));
  }

  admitHttp(listener: ListenerName, request: IncomingMessage): RateLimitError | undefined {
    return this.admit(listener, originOf(request));
  }

  /** Counts one request, and one open stream until its connection closes, or gives the refusal. */
  admitStream(request: IncomingMessage): TxErrorsError | undefined {
    const { trustProxy, maxStreamsPerAddress = Infinity } = this.settings;
    const address = clientAddress(originOf(request), trustProxy);
    const refusal = this.spend('stream', address);
    if (refusal) return refusal;
    const open = getOrAdd(this.openStreams, address, () => new Set());
    if (open.size >= maxStreamsPerAddress) {
      this.context.metrics.rateLimited.inc({ listener: 'stream' });
      const message = `${address} has ${open.size} streams open, which is the limit (--max-streams-per-address); close one`;
      return new TxErrorsError('rate_limited', message);
    }
    open.add(request);
    request.socket.once('close', () => {
      open.delete(request);
      if (open.size === 0) this.openStreams.delete(address);
    });
    return undefined;
  }

  private spend(listener: ListenerName, address: string): RateLimitError | undefined {
    const seconds = Math.ceil(this.buckets?.spend(address) ?? 0);
    if (seconds === 0) return undefined;
    this.context.metrics.rateLimited.inc({ listener });
    return new RateLimitError(
      `${address} is over the limit of ${this.settings.rateLimit} requests a second (--rate-limit); ask again in ${seconds}s`,
      String(seconds),
    );
  }
}

function originOf({ socket, headers }: IncomingMessage): Origin {
  return { peer: socket.remoteAddress, forwardedFor: headers[FORWARDED_FOR] };
}
