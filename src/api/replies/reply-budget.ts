import { ServerResponse, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { Readable, type Writable } from 'node:stream';
import type { Context } from '../../base/context.js';
import { publicRefusal, TxErrorsError } from '../../base/errors.js';
import { Semaphore, type Release } from '../../base/semaphore.js';
import { SMALL_BYTES } from '../../store/sizes.js';
import { socketCaller, StalledCallers } from './stalled-callers.js';

/** For the large replies that are being sent, and again for those that the gateway has from the Access node. */
const BUDGET = { bytes: 48 * 2 ** 20, waiting: 500 };
/** The requests of one HTTP/1 connection that may wait behind the one that is being served. */
export const MAX_PIPELINED = 100;

interface Held {
  readonly bytes: Buffer;
  readonly release: Release;
  readers: number;
}

/** A large reply. It gives its bytes a piece at a time, and must be read from the moment that it is handed out. */
export class Pieces extends Readable {
  readonly length: number;
  private bytes: Buffer | undefined;
  private position = 0;

  constructor(bytes: Buffer) {
    super({ highWaterMark: 0 });
    this.bytes = bytes;
    this.length = bytes.length;
  }

  override _read(): void {
    const piece = this.bytes?.subarray(this.position, (this.position += SMALL_BYTES));
    // A copy, so that a write which never ends does not keep the whole reply alive.
    this.push(piece?.length ? Buffer.from(piece) : null);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.bytes = undefined;
    done(error);
  }
}

/** Bounds the memory that the replies of all public listeners take, however many callers there are. */
export class ReplyBudget {
  readonly callers: StalledCallers;
  private readonly outgoing = new Semaphore(BUDGET.bytes, BUDGET.waiting, 'large replies');
  /** The node's replies are counted apart, or those that wait to be sent could fill the room that they wait for. */
  private readonly incoming = new Semaphore(BUDGET.bytes, BUDGET.waiting, 'large replies');
  private readonly held = new Set<Held>();
  /** The connections and calls that hold room, each once for every reply. */
  private readonly holders = new Set<{ readonly watched: Writable | null }>();

  constructor(context: Pick<Context, 'clock' | 'metrics'>) {
    const { outgoing, incoming } = this;
    const waiting = (): number => outgoing.waiting + incoming.waiting;
    const isInTheWay = (sink: Writable): boolean =>
      waiting() > 0 && [...this.holders].some(({ watched }) => watched === sink);
    this.callers = new StalledCallers(isInTheWay, context);
    const { metrics } = context;
    metrics.plainGauge(
      'reply_bytes',
      'Bytes of the large replies in memory',
      () => outgoing.taken + incoming.taken,
    );
    metrics.plainGauge('replies_waiting', 'Large replies that wait for room', waiting);
  }

  watchConnections(server: Server): void {
    server.on('connection', (socket: Socket) => this.callers.watch(socket, socketCaller(socket)));
  }

  /**
   * Gives a small reply as `build` made it, and a large one in pieces. A large one that finds no room is thrown
   * away, and built again when its turn comes. Its room is free when it has been read, or `sink` has closed.
   */
  async prepare<Small extends string | Buffer>(
    sink: Writable,
    build: () => Promise<Small>,
  ): Promise<Small | Pieces> {
    const first = this.admit(sink, await build());
    if (typeof first !== 'number') return first;
    const release = await acquireFor(sink, this.outgoing, first);
    try {
      return this.hold(sink, toBuffer(await build()));
    } finally {
      release();
    }
  }

  /** Waits for room for a reply of the Access node. The room is free when `sink` closes, if not before. */
  async reserveIncoming(sink: Writable, bytes: number): Promise<Release> {
    return this.asHolder(sink, await acquireFor(sink, this.incoming, bytes));
  }

  /** The same without waiting, for a reply that has come already. */
  countIncoming(sink: Writable, bytes: number): Release {
    return this.asHolder(sink, this.incoming.take(bytes));
  }

  /** Gives the size of a reply that has to wait. */
  private admit<Small extends string | Buffer>(sink: Writable, reply: Small): Small | Pieces | number {
    if (reply.length <= SMALL_BYTES) return reply;
    const bytes = toBuffer(reply);
    return this.outgoing.hasRoom || this.heldLike(bytes) ? this.hold(sink, bytes) : bytes.length;
  }

  /** Callers who get the same bytes share one copy. */
  private hold(sink: Writable, bytes: Buffer): Pieces {
    if (sink.destroyed) throw callerLeft();
    const held = this.heldLike(bytes) ?? { bytes, release: this.outgoing.take(bytes.length), readers: 0 };
    this.held.add(held);
    held.readers++;
    const pieces = new Pieces(held.bytes);
    const finish = this.asHolder(sink, () => pieces.destroy());
    return pieces.once('close', () => {
      finish();
      if (--held.readers === 0 && this.held.delete(held)) held.release();
    });
  }

  /** As `untilClosed`, and meanwhile the caller has less time if others wait. */
  private asHolder(sink: Writable, end: () => unknown): Release {
    const holder = { watched: sink instanceof ServerResponse ? sink.socket : sink };
    this.holders.add(holder);
    return untilClosed(sink, () => this.holders.delete(holder) && end());
  }

  private heldLike(bytes: Buffer): Held | undefined {
    return [...this.held].find((held) => held.bytes.length === bytes.length && held.bytes.equals(bytes));
  }
}

const toBuffer = (reply: string | Buffer): Buffer => (typeof reply === 'string' ? Buffer.from(reply) : reply);

const callerLeft = (): TxErrorsError => publicRefusal('unavailable', 'the caller has left');

/** Calls `end` when `sink` closes, or when the result is called. A subscription's sink outlives many such waits. */
function untilClosed(sink: Writable, end: () => unknown): Release {
  const finish = (): void => {
    sink.off('close', finish);
    end();
  };
  if (sink.destroyed) end();
  else sink.once('close', finish);
  return finish;
}

async function acquireFor(sink: Writable, semaphore: Semaphore, bytes: number): Promise<Release> {
  const left = new AbortController();
  const stopWatching = untilClosed(sink, () => left.abort(callerLeft()));
  return semaphore.acquire(bytes, left.signal).finally(stopWatching);
}

const pipelined = new WeakMap<Socket, number>();

/**
 * Serves the pipelined requests of a connection one at a time. A reply that waited behind another one would
 * hold its memory without being sent, and its response would never close.
 */
export function whenNextInLine(response: ServerResponse, serve: () => void): void {
  if (response.socket) return serve();
  const { socket } = response.req;
  const count = (change: number): void => void pipelined.set(socket, (pipelined.get(socket) ?? 0) + change);
  // Node goes on reading requests for as long as no reply piles up.
  if (pipelined.get(socket) === MAX_PIPELINED) return void socket.destroy();
  count(1);
  response.once('socket', () => {
    count(-1);
    // Node is still handing the socket over when it says so.
    process.nextTick(serve);
  });
}
