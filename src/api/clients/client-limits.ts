import type { IncomingMessage } from 'node:http';
import type { Context } from '../../base/context.js';
import { TxErrorsError } from '../../base/errors.js';
import { Budgets } from './budgets.js';
import { clientAddress, FORWARDED_FOR, type Origin, type ProxyTrust } from './client-address.js';

export interface ClientSettings {
  readonly rateLimit: number | undefined;
  readonly maxStreamsPerAddress: number | undefined;
  readonly trustProxy: ProxyTrust | undefined;
}

/** The way by which a request came, as the metric names it. */
export type ListenerName = 'rest' | 'grpc' | 'stream' | 'gateway_rest' | 'gateway_grpc';

export class OverBudget extends TxErrorsError {
  /** `retryAfter` is the header's value: whole seconds. */
  constructor(
    message: string,
    readonly retryAfter: string,
  ) {
    super('rate_limited', message);
  }
}

/** What one client address may take, through all public listeners together. */
export class ClientLimits {
  private readonly budgets: Budgets | undefined;
  private readonly openStreams = new Map<string, number>();

  /** Undefined without a limit, so that a listener then adds no step to its requests. */
  static of(settings: ClientSettings, context: Pick<Context, 'clock' | 'metrics'>): ClientLimits | undefined {
    const isLimited = settings.rateLimit !== undefined || settings.maxStreamsPerAddress !== undefined;
    return isLimited ? new ClientLimits(settings, context) : undefined;
  }

  private constructor(
    private readonly settings: ClientSettings,
    private readonly context: Pick<Context, 'clock' | 'metrics'>,
  ) {
    if (settings.rateLimit !== undefined) this.budgets = new Budgets(settings.rateLimit, context.clock);
  }

  /** Counts one request, or gives its refusal. */
  admit(door: ListenerName, origin: Origin): OverBudget | undefined {
    return this.budgets && this.spend(door, clientAddress(origin, this.settings.trustProxy));
  }

  admitHttp(door: ListenerName, request: IncomingMessage): OverBudget | undefined {
    return this.admit(door, originOf(request));
  }

  /** Counts one request and one open stream. Gives the refusal, or what to call once, when it has closed. */
  admitStream(request: IncomingMessage): TxErrorsError | (() => void) {
    const { trustProxy, maxStreamsPerAddress = Infinity } = this.settings;
    const address = clientAddress(originOf(request), trustProxy);
    const overBudget = this.spend('stream', address);
    if (overBudget) return overBudget;
    const open = this.openStreams.get(address) ?? 0;
    if (open >= maxStreamsPerAddress) {
      this.context.metrics.rateLimited.inc({ listener: 'stream' });
      const message = `${address} has ${open} streams open, which is the limit (--max-streams-per-address); close one`;
      return new TxErrorsError('rate_limited', message);
    }
    this.openStreams.set(address, open + 1);
    return () => {
      const left = (this.openStreams.get(address) ?? 1) - 1;
      if (left === 0) this.openStreams.delete(address);
      else this.openStreams.set(address, left);
    };
  }

  private spend(door: ListenerName, address: string): OverBudget | undefined {
    const seconds = Math.ceil(this.budgets?.spend(address) ?? 0);
    if (seconds === 0) return undefined;
    this.context.metrics.rateLimited.inc({ listener: door });
    return new OverBudget(
      `${address} is over the limit of ${this.settings.rateLimit} requests a second (--rate-limit); ask again in ${seconds}s`,
      String(seconds),
    );
  }
}

function originOf({ socket, headers }: IncomingMessage): Origin {
  return { peer: socket.remoteAddress, forwardedFor: headers[FORWARDED_FOR] };
}
