import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocketServer, type Server } from 'ws';
import { untilAborted } from '../../../base/abort.js';
import { systemClock, within } from '../../../base/clock.js';
import type { Context } from '../../../base/context.js';
import { ignoreError, invalidArgument, TxErrorsError } from '../../../base/errors.js';
import { formatDuration } from '../../../base/quantities.js';
import type { Release } from '../../../base/semaphore.js';
import type { Batch } from '../../../read/stream/follower.js';
import { MAX_REQUEST_BYTES, parseRequestText } from '../../../read/stream/request.js';
import type { Streams } from '../../../read/stream/streams.js';
import type { ClientLimits } from '../../clients/client-limits.js';
import { CLOSE_GRACE_MS } from '../../listener.js';
import { publicError } from '../../public-error.js';
import type { ReplyBudget } from '../../replies/reply-budget.js';
import type { UpgradeHandler } from '../../upgrades.js';
import { Packer } from './packets.js';
import { StreamSocket } from './socket.js';

/** How long a socket that was refused, or is half closed, may take to read what is left. */
const LINGER_MS = 2000;

export interface StreamLimits {
  readonly maxSockets: number;
  /** How long a reader may read nothing, or take to send its request. */
  readonly stallMs: number;
  readonly clients?: ClientLimits;
  readonly budget: ReplyBudget;
}

/** Carries streams over WebSockets. */
export class StreamEndpoint {
  private readonly acceptor: Server<typeof StreamSocket>;
  private readonly packer = new Packer();
  private sockets = 0;

  constructor(
    private readonly streams: Streams,
    private readonly limits: StreamLimits,
    private readonly context: Context,
  ) {
    // Compression would cost CPU time for each reader. Automatic pongs would pile up for one that never reads.
    const options = { perMessageDeflate: false, autoPong: false, maxPayload: MAX_REQUEST_BYTES };
    this.acceptor = new WebSocketServer({ ...options, noServer: true, WebSocket: StreamSocket });
    const { metrics } = context;
    metrics.plainGauge('stream_sockets', 'Open sockets of /v1/stream', () => this.sockets);
    metrics.plainGauge(
      'stream_replays',
      'Streams that began far behind, and have not caught up',
      () => streams.replays,
    );
  }

  readonly upgrade: UpgradeHandler = (request, tcp, rest) =>
    this.acceptor.handleUpgrade(request, tcp, rest, (socket) => this.admit(socket, tcp, request));

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.acceptor.close(resolve));
    const stopping = new TxErrorsError('unavailable', 'the server is stopping; resume from the last cursor');
    for (const socket of this.acceptor.clients) socket.fail(stopping);
    await within(systemClock, CLOSE_GRACE_MS, closed);
    for (const socket of this.acceptor.clients) socket.terminate();
    await closed;
  }

  private admit(socket: StreamSocket, tcp: Socket, request: IncomingMessage): void {
    const { clock, logger, metrics } = this.context;
    const { signal } = socket.closing;
    // A stream's reader has its own time limit, `stallMs`, and is told why it is cut.
    this.limits.budget.callers.forget(tcp);
    signal.addEventListener('abort', () => metrics.streamEnds.inc({ reason: String(signal.reason) }));
    // An error needs no handling, because `ws` closes the socket after it.
    socket.on('error', ignoreError).once('close', () => socket.closing.abort('left'));
    socket.on('ping', (data) => socket.answerPing(data));
    const cutSoon = (): void => {
      const cancel = clock.after(LINGER_MS, () => socket.terminate());
      socket.once('close', cancel);
    };
    // After a reader's FIN, `ws` waits for its own writes without a time limit.
    tcp.once('end', cutSoon);
    // The refusal comes in a frame, because a browser hides the status of a refused handshake from its page.
    const { maxSockets, clients } = this.limits;
    const whyFull = `${maxSockets} streams are open, which is the limit (--max-streams); ask again shortly`;
    const refusal =
      this.sockets >= maxSockets ? new TxErrorsError('rate_limited', whyFull) : clients?.admitStream(request);
    if (refusal) {
      socket.fail(refusal);
      return cutSoon();
    }
    this.sockets++;
    socket.once('close', () => this.sockets--);
    this.serve(socket, tcp, signal).catch((error: unknown) => socket.fail(publicError(error, logger)));
  }

  private async serve(socket: StreamSocket, tcp: Socket, signal: AbortSignal): Promise<void> {
    const { clock } = this.context;
    const { stallMs } = this.limits;
    const request = await within(clock, stallMs, untilAborted(signal, onlyMessageOf(socket)));
    if (request === undefined)
      throw invalidArgument(`no request came within ${formatDuration(stallMs)}; send one, such as {}`);
    for await (const batch of this.streams.follow(parseRequestText(request), signal))
      await this.send(batch, socket, tcp);
    socket.finish();
  }

  /**
   * Writes a batch no faster than the reader takes it. The kernel usually takes it at once, and then nothing is
   * timed or counted. If the reader stalls, the rest is queued, so that the error frame has a cursor.
   */
  private async send({ frames, position }: Batch, socket: StreamSocket, tcp: Socket): Promise<void> {
    const { stallMs, budget } = this.limits;
    const packets = this.packer.pack(frames);
    let release: Release | undefined;
    let isStalled = false;
    for (const packet of packets) {
      // No message may follow a close frame.
      if (socket.readyState !== socket.OPEN) break;
      tcp.cork();
      for (const buffer of packet.buffers) tcp.write(buffer);
      tcp.uncork();
      socket.isMidMessage = !packet.endsMessage;
      socket.position = packet === packets.at(-1) ? position : undefined;
      if (tcp.writableLength === 0) continue;
      release ??= budget.countBacklog(
        tcp,
        packets.flatMap(({ retained }) => retained),
      );
      isStalled ||= !(await within(this.context.clock, stallMs, flushed(tcp)));
    }
    if (!isStalled) return release?.();
    const message = `the reader took nothing for ${formatDuration(stallMs)}; connect again with this frame's cursor`;
    throw new TxErrorsError('too_slow', message);
  }
}

/** Resolves when the kernel has taken all that was written, or the connection has ended. */
function flushed(tcp: Socket): Promise<true> {
  return new Promise((resolve) => tcp.write('', () => resolve(true)));
}

function onlyMessageOf(socket: StreamSocket): Promise<string> {
  return new Promise((resolve) =>
    socket.once('message', (data: Buffer) => {
      resolve(data.toString());
      socket.once('message', () =>
        socket.fail(invalidArgument('a socket takes one request; open another for the next')),
      );
    }),
  );
}
