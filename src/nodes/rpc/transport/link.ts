import { once } from 'node:events';
import { connect, type ClientHttp2Session, type SessionOptions } from 'node:http2';
import { ignoreError, messageOf } from '../../../base/errors.js';
import { dial } from '../../../base/outbound.js';
import { formatAddress, type NodeAddress } from '../../address.js';
import { TCP_KEEPALIVE_MS } from './keepalive.js';
import { secureSocket } from './secure-socket.js';

const SESSION_OPTIONS: SessionOptions = {
  // Node's default refuses calls while a large reply is under way.
  maxSessionMemory: Number.MAX_SAFE_INTEGER,
  settings: { enablePush: false, initialWindowSize: 2 ** 20 },
};
const CONNECTION_WINDOW_BYTES = 16 * 2 ** 20;

interface LinkSettings {
  readonly useProxy: boolean;
  /** Resolves when the node may be dialled, or `signal` aborts. */
  readonly awaitTurn: (signal: AbortSignal) => Promise<void> | undefined;
  /** Called, perhaps more than once, when a link that was ready takes no more calls. */
  readonly onEnd: () => void;
}

/** One HTTP/2 connection to a node. It sends no pings: Go servers answer frequent ones with GOAWAY. */
export class Link {
  /** Present once the node has sent its settings. */
  session: ClientHttp2Session | undefined;
  /** Fails with an `Error` that says why the node was not reached. */
  readonly ready: Promise<ClientHttp2Session>;
  hasFailed = false;
  private readonly ending = new AbortController();

  constructor(address: NodeAddress, settings: LinkSettings) {
    this.ready = this.open(address, settings).catch((error: unknown) => {
      const { signal } = this.ending;
      const cause: unknown = signal.aborted ? signal.reason : error;
      this.hasFailed = true;
      this.destroy();
      const attempts: unknown[] = cause instanceof AggregateError ? cause.errors : [cause];
      throw new Error(attempts.map(messageOf).join(', '), { cause });
    });
    this.ready.catch(ignoreError);
  }

  destroy(reason = new Error('the connection was closed')): void {
    this.ending.abort(reason);
  }

  private async open(
    address: NodeAddress,
    { useProxy, awaitTurn, onEnd }: LinkSettings,
  ): Promise<ClientHttp2Session> {
    const { signal } = this.ending;
    await awaitTurn(signal);
    signal.throwIfAborted();
    const tcp = await dial(address, useProxy, signal);
    tcp.setKeepAlive(true, TCP_KEEPALIVE_MS);
    tcp.on('error', (error) => this.destroy(error)).once('close', () => this.destroy());
    const socket = await secureSocket(tcp, address);
    // After a GOAWAY, Node waits for the peer to close, which a dead one never does.
    socket.once('finish', () => this.destroy());
    const url = `${address.tls ? 'https' : 'http'}://${formatAddress(address)}`;
    const session = connect(url, { createConnection: () => socket, ...SESSION_OPTIONS });
    await once(session.on('error', ignoreError), 'remoteSettings', { signal });
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    return (this.session = session.on('goaway', onEnd).on('close', onEnd));
  }
}
