import type { Socket } from 'node:net';
import {
  CallCredentials,
  Channel,
  ChannelCredentials,
  connectivityState as State,
  experimental,
  type ChannelOptions,
} from '@grpc/grpc-js';
import { sharedAbortController } from '../../base/abort.js';
import { ignoreError } from '../../base/errors.js';
import { TCP_KEEPALIVE_MS } from '../../base/outbound.js';
import { proxyFor, tunnel, type HttpProxy } from '../../base/proxy.js';
import { formatAddress, type NodeAddress } from '../address.js';
import { CertificateRefused, secureSocket } from './secure-socket.js';

/** Keepalive pings stay off, as they are by default: Go servers answer frequent ones with GOAWAY. */
const OPTIONS: ChannelOptions = {
  // The pacer decides when a call is repeated, and a call without retries takes less CPU time.
  'grpc.enable_retries': 0,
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

/** A grpc-js channel that is used for one connection to a node. `Connection` replaces it when that ends. */
export class NodeChannel {
  readonly grpc: Channel;
  readonly proxy: HttpProxy | undefined;
  /** Why the node's certificate was refused, if it was. */
  refusal: CertificateRefused | undefined;
  calls = 0;
  timeoutsInARow = 0;
  private readonly closing = sharedAbortController();

  /** Dials once `mayDial` resolves. Throws a `ProxyError` if the proxy's variable is malformed. */
  constructor(
    private readonly address: NodeAddress,
    { maxReplyBytes, useProxy }: ChannelSettings,
    mayDial: (signal: AbortSignal) => Promise<void>,
    private readonly onDisconnect: () => void,
  ) {
    this.proxy = useProxy ? proxyFor({ ...address, scheme: 'grpc' }) : undefined;
    const authority = formatAddress(address);
    const peer = this.proxy ? `${this.proxy.url.hostname}:${this.proxy.url.port || 80}` : authority;
    const { signal } = this.closing;
    const ready = mayDial(signal);
    const credentials = new SocketCredentials({
      waitForReady: () => ready.then(() => signal.throwIfAborted()),
      connect: async (tcp) => ({ socket: await this.prepare(tcp), secure: address.tls }),
    });
    this.grpc = new Channel(`${SCHEME}:///${peer}`, credentials, {
      ...OPTIONS,
      [SIGNAL_OPTION]: signal,
      'grpc.default_authority': authority,
      'grpc.primary_user_agent': address.headers?.values['user-agent'] ?? 'flow-tx-errors',
      'grpc.max_receive_message_length': maxReplyBytes,
    });
    this.watch(State.IDLE);
  }

  get hasFailed(): boolean {
    return this.grpc.getConnectivityState(false) === State.TRANSIENT_FAILURE;
  }

  /** Fails the calls under way too. grpc-js alone would wait for the node to close, which a dead one never does. */
  close(): void {
    this.grpc.close();
    this.closing.abort();
  }

  private watch(state: State): void {
    this.grpc.watchConnectivityState(state, Infinity, () => {
      const next = this.grpc.getConnectivityState(false);
      if (state === State.READY) this.onDisconnect();
      else if (next !== State.SHUTDOWN) this.watch(next);
    });
  }

  private async prepare(tcp: Socket): Promise<Socket> {
    const { address, proxy, closing } = this;
    tcp.setKeepAlive(true, TCP_KEEPALIVE_MS).on('error', ignoreError);
    if (proxy) await tunnel(proxy, address, closing.signal, tcp);
    return secureSocket(tcp, address).catch((error: unknown) => {
      if (error instanceof CertificateRefused) this.refusal = error;
      throw error;
    });
  }
}
