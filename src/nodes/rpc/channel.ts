import {
  CallCredentials,
  Channel,
  ChannelCredentials,
  connectivityState as State,
  experimental,
  type ChannelOptions,
} from '@grpc/grpc-js';
import { childAbortController } from '../../base/abort.js';
import { ignoreError } from '../../base/errors.js';
import type { HttpProxy } from '../../base/proxy.js';
import { formatAddress, type NodeAddress } from '../address.js';
import { CertificateRefused, prepareSocket, routeTo } from './secure-socket.js';

/** Keepalive pings stay off, as they are by default: Go servers answer frequent ones with GOAWAY. */
const OPTIONS: ChannelOptions = {
  'grpc.enable_channelz': 0,
  // In the global pool, a new channel would inherit the old one's connection and its backoff.
  'grpc.use_local_subchannel_pool': 1,
  // Neither a DNS record nor the environment may change where and how a node is called.
  'grpc.service_config_disable_resolution': 1,
  'grpc.enable_http_proxy': 0,
  'grpc-node.flow_control_window': 4 * 2 ** 20,
};

export interface ChannelSettings {
  readonly maxReplyBytes: number;
  /** Whether to obey grpc_proxy, https_proxy and http_proxy. */
  readonly useProxy: boolean;
}

/** Lets us add the tunnel and the TLS to each TCP connection. grpc-js's own TLS cannot check a network key. */
class SocketCredentials extends ChannelCredentials {
  constructor(private readonly connector: Pick<experimental.SecureConnector, 'waitForReady' | 'connect'>) {
    super();
  }

  _isSecure(): boolean {
    return false;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      ...this.connector,
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: ignoreError,
    };
  }
}

const SCHEME = 'flow-tx-errors';
const SIGNAL_OPTION = `${SCHEME}.signal`;

/**
 * Resolves names as grpc-js does, and adds the channel's signal to each address, which grpc-js hands to
 * `net.connect`. Nothing else can end a dial to an address that drops packets, and that keeps the process alive.
 */
class AbortableResolver implements experimental.Resolver {
  static getDefaultAuthority = ({ path }: experimental.GrpcUri): string => path;
  private readonly dns: experimental.Resolver;

  constructor(
    target: experimental.GrpcUri,
    listener: experimental.ResolverListener,
    options: ChannelOptions,
  ) {
    const signal: unknown = options[SIGNAL_OPTION];
    const withSignal = ({ addresses }: experimental.Endpoint): experimental.Endpoint => ({
      addresses: addresses.map((address) => ({ ...address, signal })),
    });
    this.dns = experimental.createResolver(
      { ...target, scheme: 'dns' },
      (found, ...rest) =>
        listener(found.ok ? { ok: true, value: found.value.map(withSignal) } : found, ...rest),
      options,
    );
  }

  updateResolution = (): void => this.dns.updateResolution();
  destroy = (): void => this.dns.destroy();
}
experimental.registerResolver(SCHEME, AbortableResolver);

/**
 * The pacer decides when a call is repeated. With `grpc.enable_retries` off, grpc-js would still pass each call through
 * its layer for retries, so the layer below takes that one's place. The names are private, like those in `ReplyCheck`.
 */
function leaveOutRetries(channel: Channel): void {
  const { internalChannel } = channel as unknown as { internalChannel: Record<string, unknown> };
  internalChannel.createRetryingCall = internalChannel.createLoadBalancingCall;
}

/** A grpc-js channel that is used for one connection to a node. `Connection` replaces it when that ends. */
export class NodeChannel {
  readonly grpc: Channel;
  readonly proxy: HttpProxy | undefined;
  /** Why the node's certificate was refused, if it was. */
  refusal: string | undefined;
  calls = 0;
  timeoutsInARow = 0;
  onDisconnect: (() => void) | undefined;
  private readonly closing: AbortController;

  /** Dials once `mayDial` resolves, and closes with `parent`. Throws if the proxy's variable is malformed. */
  constructor(
    address: NodeAddress,
    { maxReplyBytes, useProxy }: ChannelSettings,
    mayDial: Promise<void>,
    parent: AbortSignal,
  ) {
    const { proxy, peer } = routeTo(address, useProxy);
    this.proxy = proxy;
    this.closing = childAbortController(parent);
    const { signal } = this.closing;
    const noteRefusal = (error: unknown): never => {
      if (error instanceof CertificateRefused) this.refusal = error.message;
      throw error;
    };
    const credentials = new SocketCredentials({
      waitForReady: () => mayDial.then(() => signal.throwIfAborted()),
      connect: async (tcp) => ({
        socket: await prepareSocket(tcp, address, proxy, signal).catch(noteRefusal),
        secure: address.tls,
      }),
    });
    this.grpc = new Channel(`${SCHEME}:///${formatAddress(peer)}`, credentials, {
      ...OPTIONS,
      [SIGNAL_OPTION]: signal,
      'grpc.default_authority': formatAddress(address),
      'grpc.primary_user_agent': address.headers?.values['user-agent'] ?? 'flow-tx-errors',
      'grpc.max_receive_message_length': maxReplyBytes,
    });
    leaveOutRetries(this.grpc);
    signal.addEventListener('abort', () => this.grpc.close());
    this.watch(State.IDLE);
  }

  get hasFailed(): boolean {
    return this.grpc.getConnectivityState(false) === State.TRANSIENT_FAILURE;
  }

  /** Fails the calls under way too. grpc-js alone would wait for the node to close, which a dead one never does. */
  close(): void {
    this.closing.abort();
  }

  private watch(state: State): void {
    this.grpc.watchConnectivityState(state, Infinity, () => {
      const next = this.grpc.getConnectivityState(false);
      if (state === State.READY) this.onDisconnect?.();
      else if (next !== State.SHUTDOWN) this.watch(next);
    });
  }
}
