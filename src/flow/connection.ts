import { Client, connectivityState, type ServiceError } from '@grpc/grpc-js';
import type { MethodDefinition, ServiceDefinition } from '@grpc/proto-loader';
import type { Clock } from '../base/clock.js';
import { formatAddress, type NodeAddress } from './address.js';
import { CallError, callErrorFrom } from './call-error.js';
import { NodeCredentials } from './node-credentials.js';

/** One unary call to one node. Fails with a `CallError`. */
export type Call = <Reply>(method: string, request: object) => Promise<Reply>;

export interface ConnectionSettings {
  readonly timeoutMs: number;
  readonly maxReplyBytes: number;
  /** Obey grpc_proxy, https_proxy and http_proxy. */
  readonly useProxy: boolean;
}

const TIMEOUTS_BEFORE_REBUILD = 2;
const MIN_CHANNEL_AGE_MS = 200;

/** A gRPC channel to one node. It is replaced, and the name resolved again, when it stops working. */
export class Connection {
  /** Grows whenever the link breaks. What was learned about the peer before then may be out of date. */
  generation = 0;
  private client: Client | undefined;
  /** Of the present channel, and of dropped ones whose last calls may still be running. */
  private readonly socketOwners = new Set<NodeCredentials>();
  private builtAt = 0;
  private timeoutsInARow = 0;
  private isClosed = false;

  constructor(
    readonly address: NodeAddress,
    private readonly service: ServiceDefinition,
    readonly settings: ConnectionSettings,
    private readonly clock: Clock,
  ) {}

  unary<Reply>(method: string, request: object, signal: AbortSignal): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (signal.aborted) throw new CallError('cancelled');
      const { path, requestSerialize, responseDeserialize } = this.definitionOf(method);
      const client = this.workingClient();
      const options = { deadline: Date.now() + this.settings.timeoutMs };
      const onReply = (error: ServiceError | null, reply?: object): void => {
        signal.removeEventListener('abort', cancel);
        if (error && signal.aborted) return reject(new CallError('cancelled'));
        const failure = error && callErrorFrom(method, error);
        if (client === this.client)
          this.timeoutsInARow = failure?.kind === 'timeout' ? this.timeoutsInARow + 1 : 0;
        if (failure) reject(failure);
        else resolve(reply as Reply);
      };
      const call = client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        options,
        onReply,
      );
      const cancel = (): void => call.cancel();
      signal.addEventListener('abort', cancel);
    });
  }

  /** A server stream, read no faster than it is consumed. Leaving the loop cancels it. */
  async *stream<Reply>(method: string, request: object, signal: AbortSignal): AsyncGenerator<Reply> {
    if (signal.aborted) throw new CallError('cancelled');
    const { path, requestSerialize, responseDeserialize } = this.definitionOf(method);
    const call = this.workingClient().makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
    );
    const cancel = (): void => call.cancel();
    signal.addEventListener('abort', cancel);
    // Cancelling raises an error after the loop below has stopped listening.
    call.on('error', () => undefined);
    try {
      for await (const reply of call) yield reply as Reply;
    } catch (error) {
      throw signal.aborted ? new CallError('cancelled') : callErrorFrom(method, error as ServiceError);
    } finally {
      signal.removeEventListener('abort', cancel);
      cancel();
    }
  }

  close(): void {
    this.isClosed = true;
    this.dropClient();
    this.destroySockets([...this.socketOwners]);
  }

  private definitionOf(method: string): MethodDefinition<object, object> {
    const definition = this.service[method];
    if (!definition) throw new Error(`proto/ declares no method ${method}`);
    return definition;
  }

  // A failed channel would refuse calls until grpc's own backoff ends; a new one tries at once.
  private workingClient(): Client {
    if (this.isClosed) throw new CallError('cancelled');
    const hasFailed =
      this.client?.getChannel().getConnectivityState(false) === connectivityState.TRANSIENT_FAILURE;
    const isSilent = this.timeoutsInARow >= TIMEOUTS_BEFORE_REBUILD;
    if (isSilent || (hasFailed && this.clock.now() - this.builtAt >= MIN_CHANNEL_AGE_MS)) this.dropClient();
    return (this.client ??= this.buildClient());
  }

  private dropClient(): void {
    const { client } = this;
    this.client = undefined;
    this.generation++;
    this.timeoutsInARow = 0;
    client?.close();
    setTimeout(
      (socketOwners: NodeCredentials[]) => this.destroySockets(socketOwners),
      this.settings.timeoutMs,
      [...this.socketOwners],
    ).unref();
  }

  private destroySockets(socketOwners: NodeCredentials[]): void {
    for (const owner of socketOwners) {
      owner.destroySockets();
      this.socketOwners.delete(owner);
    }
  }

  // No keepalive pings: Go servers answer frequent ones with GOAWAY, and timeouts find a dead link.
  private buildClient(): Client {
    const security = new NodeCredentials(this.address);
    this.socketOwners.add(security);
    const client = new Client(`dns:${formatAddress(this.address)}`, security, {
      'grpc.max_receive_message_length': this.settings.maxReplyBytes,
      'grpc.enable_http_proxy': this.settings.useProxy ? 1 : 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_channelz': 0,
      'grpc-node.flow_control_window': 4 * 2 ** 20,
    });
    this.builtAt = this.clock.now();
    this.watchForBreaks(client);
    return client;
  }

  private watchForBreaks(client: Client): void {
    const channel = client.getChannel();
    const state = channel.getConnectivityState(false);
    channel.watchConnectivityState(state, Infinity, () => {
      if (client !== this.client) return;
      if (state === connectivityState.READY) this.generation++;
      this.watchForBreaks(client);
    });
  }
}
