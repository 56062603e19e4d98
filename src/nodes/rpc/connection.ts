import type { MethodDefinition, ServiceDefinition } from '@grpc/proto-loader';
import { untilAborted } from '../../base/abort.js';
import type { Clock } from '../../base/clock.js';
import { formatAddress, type NodeAddress } from '../address.js';
import { CallError, noConnection } from './call-error.js';
import { Exchange, type Request } from './transport/exchange.js';
import { Links } from './transport/links.js';
import { UnaryCall } from './transport/unary-call.js';

/** One unary call to one node. Fails with a `CallError`. */
export type Call = <Reply>(method: string, request: object) => Promise<Reply>;

export interface ConnectionSettings {
  readonly timeoutMs: number;
  readonly maxReplyBytes: number;
  /** Obey grpc_proxy, https_proxy and http_proxy. */
  readonly useProxy: boolean;
}

/** gRPC calls to one node. */
export class Connection {
  private readonly links: Links;
  private readonly authority: string;

  constructor(
    readonly address: NodeAddress,
    private readonly service: ServiceDefinition,
    readonly settings: ConnectionSettings,
    clock: Clock,
  ) {
    this.links = new Links(address, settings, clock);
    this.authority = formatAddress(address);
  }

  /** Grows whenever the link breaks. What was learned about the peer before then may be out of date. */
  get generation(): number {
    return this.links.generation;
  }

  unary<Reply>(method: string, message: object, signal: AbortSignal): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (signal.aborted) throw new CallError('cancelled');
      const request = { timeoutMs: this.settings.timeoutMs, ...this.requestFor<Reply>(method, message) };
      new UnaryCall(this.links, request, signal, { resolve, reject });
    });
  }

  /** A server stream, read no faster than it is consumed. Leaving the loop cancels it. */
  async *stream<Reply>(method: string, message: object, signal: AbortSignal): AsyncGenerator<Reply> {
    const exchange = await this.open(this.requestFor<Reply>(method, message), signal);
    const cancel = (): void => exchange.refuse(new CallError('cancelled'));
    signal.addEventListener('abort', cancel);
    if (signal.aborted) cancel();
    try {
      yield* exchange.replies();
    } finally {
      signal.removeEventListener('abort', cancel);
      exchange.cancel();
    }
  }

  close(): void {
    this.links.close();
  }

  private async open<Reply>(request: Request<Reply>, signal: AbortSignal): Promise<Exchange<Reply>> {
    const link = signal.aborted ? undefined : this.links.working();
    try {
      const session = link && (await untilAborted(signal, link.ready));
      if (session) return new Exchange(session, request);
    } catch (error) {
      throw noConnection(request.method, error);
    }
    throw new CallError('cancelled');
  }

  private requestFor<Reply>(method: string, message: object): Request<Reply> {
    const definition = this.service[method] as MethodDefinition<object, Reply> | undefined;
    if (!definition) throw new Error(`proto/ declares no method ${method}`);
    const { path, requestSerialize, responseDeserialize: parse } = definition;
    return {
      method,
      authority: this.authority,
      path,
      headers: this.address.headers,
      message: requestSerialize(message),
      parse,
      maxReplyBytes: this.settings.maxReplyBytes,
    };
  }
}
