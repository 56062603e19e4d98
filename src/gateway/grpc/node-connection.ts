import { once } from 'node:events';
import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type SessionOptions,
} from 'node:http2';
import { createConnection, type Socket } from 'node:net';
import { childAbortController } from '../../base/abort.js';
import type { Clock } from '../../base/clock.js';
import { ignoreError } from '../../base/errors.js';
import { formatAddress, type NodeAddress } from '../../nodes/address.js';
import { prepareSocket, routeTo } from '../../nodes/rpc/secure-socket.js';
import type { NodeKey } from '../node-key.js';
import { CONNECT_TIMEOUT_MS, type GatewayOptions } from '../options.js';

/** These hold towards callers and towards the node. Node.js's defaults refuse new calls while a large reply is being sent. */
export const SESSION_LIMITS: SessionOptions = {
  maxSessionMemory: Number.MAX_SAFE_INTEGER,
  maxSendHeaderBlockLength: Number.MAX_SAFE_INTEGER,
  maxHeaderListPairs: 1024,
};

/** Node's default time for each address of a name is too short for a distant peer. */
const TCP_OPTIONS = { noDelay: true, autoSelectFamilyAttemptTimeout: 1000 };
/** The window is how much the node may send ahead of a caller that is behind. */
const HTTP2_SETTINGS = { initialWindowSize: 256 * 1024, enablePush: false, maxHeaderListSize: 2 ** 20 };
const CONNECTION_WINDOW_BYTES = 16 * 2 ** 20;
/** A connection is closed after half of the stream ids that HTTP/2 gives a client. */
const CALLS_PER_CONNECTION = 2 ** 29;
/** Servers built on nghttp2 end a connection, with everyone's calls, beyond 1000 resets and 33 more a second. */
const RESETS = { burst: 900, perTick: 30 };
const SILENCE = { tickMs: 1000, probeAtTick: 2, giveUpAtTick: 6 };

/** One HTTP/2 connection to the Access node. It destroys itself when the node falls silent. */
export class NodeConnection {
  openCalls = 0;
  private callsMade = 0;
  private recentResets = 0;
  /** The node is silent for as long as the socket has read no more than this. */
  private bytesReadAtWatch = -1;
  private silentTicks = 0;
  private cancelTick: () => void;

  private constructor(
    private readonly session: ClientHttp2Session,
    private readonly socket: Socket,
    private readonly authority: string,
    private readonly clock: Clock,
    readonly key: NodeKey | undefined,
  ) {
    this.cancelTick = clock.after(SILENCE.tickMs, () => this.tick());
    socket.once('close', () => this.cancelTick());
    // After a GOAWAY, Node waits for the peer to close, which a dead one never does.
    socket.once('finish', () => socket.destroy());
  }

  /** Resolves once the node has sent its settings. The connection ends when `parent` aborts. */
  static async open(
    address: NodeAddress,
    { useProxy, context }: GatewayOptions,
    key: NodeKey | undefined,
    parent: AbortSignal,
  ): Promise<NodeConnection> {
    const { clock } = context;
    const closed = childAbortController(parent);
    const { signal } = closed;
    const cancelTimeout = clock.after(CONNECT_TIMEOUT_MS, () =>
      closed.abort(new Error('the node is silent')),
    );
    try {
      const { peer, proxy } = routeTo(address, useProxy);
      const tcp = createConnection({ ...peer, ...TCP_OPTIONS, signal });
      const socket = await prepareSocket(tcp, address, proxy, signal);
      tcp.on('error', (error) => closed.abort(error));
      tcp.once('close', () => closed.abort(new Error('the connection was closed')));
      const session = connect(`${address.tls ? 'https' : 'http'}://${formatAddress(address)}`, {
        ...SESSION_LIMITS,
        settings: HTTP2_SETTINGS,
        createConnection: () => socket,
      });
      await once(session.on('error', ignoreError), 'remoteSettings', { signal });
      session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
      return new NodeConnection(session, socket, formatAddress(address), clock, key);
    } catch (error) {
      // If the signal has already aborted, its reason is the real cause.
      closed.abort(error);
      throw signal.reason;
    } finally {
      cancelTimeout();
    }
  }

  /** False from a GOAWAY on, while the calls under way may still finish. */
  get takesCalls(): boolean {
    return !this.session.closed && !this.isLost;
  }

  get isLost(): boolean {
    return this.session.destroyed;
  }

  /** All open calls could be cancelled at once, so each counts against the limit on resets too. */
  get hasRoom(): boolean {
    const { maxConcurrentStreams = Infinity } = this.session.remoteSettings;
    return this.openCalls < Math.min(maxConcurrentStreams, RESETS.burst - this.recentResets);
  }

  /** Starts a call. If the connection has no room, the call waits in HTTP/2's own queue. */
  call(headers: OutgoingHttpHeaders, endStream: boolean): ClientHttp2Stream {
    // The default authority would lack the brackets of an IPv6 address.
    headers[':authority'] = this.authority;
    const { key } = this;
    if (key) Object.assign(headers, key.headersFor(headers[':method']));
    // Node copies any options and adds to the copy, for which V8 makes new hidden classes every time.
    const isDefault = !endStream && headers[':method'] === 'POST';
    const stream = this.session.request(headers, isDefault ? undefined : { endStream });
    if (key) {
      const screen = (reply: IncomingHttpHeaders, _flags: number, raw: string[]): void =>
        key.screenMetadata(reply, raw);
      stream.on('response', screen).on('trailers', screen);
    }
    // While other calls are open, every tick renews the watch.
    if (this.openCalls++ === 0) this.watchForSilence();
    stream.on('error', ignoreError).on('close', () => this.onCallClosed(stream));
    return stream;
  }

  private watchForSilence(): void {
    const { bytesRead } = this.socket;
    if (bytesRead !== this.bytesReadAtWatch) this.silentTicks = 0;
    this.bytesReadAtWatch = bytesRead;
  }

  private onCallClosed({ rstCode }: ClientHttp2Stream): void {
    this.openCalls--;
    if (rstCode === constants.NGHTTP2_CANCEL) this.recentResets++;
    if (++this.callsMade === CALLS_PER_CONNECTION) this.session.close();
  }

  // Go servers answer frequent pings with GOAWAY. Empty settings must be acknowledged too, and cost nothing.
  private tick(): void {
    this.recentResets = Math.max(0, this.recentResets - RESETS.perTick);
    const isSilent = this.socket.bytesRead === this.bytesReadAtWatch;
    this.silentTicks = isSilent ? this.silentTicks + 1 : 0;
    if (this.isLost || this.silentTicks === SILENCE.giveUpAtTick) return void this.socket.destroy();
    if (this.silentTicks === SILENCE.probeAtTick) this.session.settings({});
    if (this.openCalls > 0) this.watchForSilence();
    this.cancelTick = this.clock.after(SILENCE.tickMs, () => this.tick());
  }
}
