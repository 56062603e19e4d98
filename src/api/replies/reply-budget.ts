import { ServerResponse, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { Readable, type Writable } from 'node:stream';
import { getOrAdd } from '../../base/collections.js';
import type { Context } from '../../base/context.js';
import { publicRefusal, TxErrorsError } from '../../base/errors.js';
import { Semaphore, type Release } from '../../base/semaphore.js';
import { SMALL_BYTES } from '../../store/sizes.js';
import { socketCaller, StalledCallers } from './stalled-callers.js';

/** The limit for the large replies that are being sent. The gateway has as much again for the Access node's. */
const BUDGET = { bytes: 48 * 2 ** 20, waiting: 500 };
/** The limit for the frames that wait for the readers of all streams. One reader's are usually under 400 kB. */
export const MAX_BACKLOG_BYTES = 64 * 2 ** 20;

/** A budget in which a buffer counts once, however many callers it is being sent to. */
class SharedBudget extends Semaphore {
  readonly buffers = new Map<Buffer, { users: number; readonly release: Release }>();

  /** Counts `buffer` without waiting. The result must be called exactly once. */
  share(buffer: Buffer): Release {
    const use = getOrAdd(this.buffers, buffer, () => ({ users: 0, release: this.take(buffer.length) }));
    use.users++;
    return () => {
      if (--use.users === 0 && this.buffers.delete(buffer)) use.release();
    };
  }
}

/** A large reply, as a stream of small chunks. Its receiver must begin to read it at once. */
export class ChunkedReply extends Readable {
  readonly length: number;
  private bytes: Buffer | undefined;
  private position = 0;

  constructor(bytes: Buffer) {
    super({ highWaterMark: 0 });
    this.bytes = bytes;
    this.length = bytes.length;
  }

  override _read(): void {
    const chunk = this.bytes?.subarray(this.position, (this.position += SMALL_BYTES));
    // The chunk is a copy, so that a write which never ends does not keep the whole reply alive.
    this.push(chunk?.length ? Buffer.from(chunk) : null);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.bytes = undefined;
    done(error);
  }
}

/** Bounds the memory that the replies of all public listeners take, however many callers there are. */
export class ReplyBudget {
  readonly callers: StalledCallers;
  private readonly outgoing = new SharedBudget(BUDGET.bytes, BUDGET.waiting, 'large replies');
  /** The node's replies are counted apart. Otherwise they could fill the budget that they wait for to be sent. */
  private readonly incoming = new Semaphore(BUDGET.bytes, BUDGET.waiting, 'large replies');
  private readonly backlog = new SharedBudget(MAX_BACKLOG_BYTES, 0, 'streams');
  /** The connections and calls that hold a part of the budget, with one item for each reply. */
  private readonly holders = new Set<{ readonly watched: Writable | null }>();
  /** The readers of streams for whom frames wait, in the order in which they fell behind. */
  private readonly slowReaders = new Map<Writable, Release>();

  constructor(context: Pick<Context, 'clock' | 'metrics'>) {
    const { outgoing, incoming, backlog } = this;
    const waiting = (): number => outgoing.waiting + incoming.waiting;
    const blocksOthers = (sink: Writable): boolean =>
      waiting() > 0 && [...this.holders].some(({ watched }) => watched === sink);
    this.callers = new StalledCallers(blocksOthers, context);
    const { metrics } = context;
    metrics.plainGauge(
      'reply_bytes',
      'Bytes of the large replies in memory',
      () => outgoing.taken + incoming.taken,
    );
    metrics.plainGauge('replies_waiting', 'Large replies that wait for room', waiting);
    metrics.plainGauge(
      'stream_backlog_bytes',
      'Bytes that wait for readers to take them',
      () => backlog.taken,
    );
  }

  watchConnections(server: Server): void {
    server.on('connection', (socket: Socket) => this.callers.watch(socket, socketCaller(socket)));
  }

  /**
   * Gives a small reply as `build` made it, and a large one in chunks. If the budget is full, a large reply is
   * thrown away, and built again when there is room. Its room is free once it has been read, or `sink` has closed.
   */
  async prepare<Small extends string | Buffer>(
    sink: Writable,
    build: () => Promise<Small>,
  ): Promise<Small | ChunkedReply> {
    const first = this.admit(sink, await build());
    if (typeof first !== 'number') return first;
    const release = await acquireFor(sink, this.outgoing, first);
    try {
      return this.hold(sink, this.deduplicate(await build()));
    } finally {
      release();
    }
  }

  /** Waits for room for a reply of the Access node. The room is free when `sink` closes, if not before. */
  async reserveIncoming(sink: Writable, bytes: number): Promise<Release> {
    return this.asHolder(sink, await acquireFor(sink, this.incoming, bytes));
  }

  /** Counts a reply of the Access node that has arrived already, and so cannot wait. */
  countIncoming(sink: Writable, bytes: number): Release {
    return this.asHolder(sink, this.incoming.take(bytes));
  }

  /**
   * Counts the frames that wait for a stream's reader, until the result is called or `socket` closes. A stream can
   * be resumed from its cursor, so nobody waits for room: past the limit, the readers longest behind are cut.
   */
  countBacklog(socket: Writable, frames: readonly Buffer[]): Release {
    const releases = frames.map((frame) => this.backlog.share(frame));
    const release = untilClosed(socket, () => {
      this.slowReaders.delete(socket);
      for (const releaseFrame of releases.splice(0)) releaseFrame();
    });
    for (const [oldest, releaseOldest] of this.slowReaders) {
      if (this.backlog.taken <= MAX_BACKLOG_BYTES) break;
      releaseOldest();
      oldest.destroy();
    }
    if (!socket.destroyed) this.slowReaders.set(socket, release);
    return release;
  }

  /** Gives the reply to send or, if it has to wait, only its size. */
  private admit<Small extends string | Buffer>(sink: Writable, reply: Small): Small | ChunkedReply | number {
    if (reply.length <= SMALL_BYTES) return reply;
    const bytes = this.deduplicate(reply);
    return this.outgoing.hasRoom || this.outgoing.buffers.has(bytes) ? this.hold(sink, bytes) : bytes.length;
  }

  /** Gives the buffer of an equal reply that is being sent, if there is one, so that callers share one copy. */
  private deduplicate(reply: string | Buffer): Buffer {
    const bytes = typeof reply === 'string' ? Buffer.from(reply) : reply;
    const isEqual = (other: Buffer): boolean => other.length === bytes.length && other.equals(bytes);
    return [...this.outgoing.buffers.keys()].find(isEqual) ?? bytes;
  }

  private hold(sink: Writable, bytes: Buffer): ChunkedReply {
    if (sink.destroyed) throw callerLeft();
    const chunks = new ChunkedReply(bytes);
    const stopHolding = this.asHolder(sink, () => chunks.destroy());
    return chunks.once('close', stopHolding).once('close', this.outgoing.share(bytes));
  }

  /** Works as `untilClosed` does. Meanwhile the caller counts as a holder, who is dropped sooner if it stalls. */
  private asHolder(sink: Writable, end: () => unknown): Release {
    const holder = { watched: sink instanceof ServerResponse ? sink.socket : sink };
    this.holders.add(holder);
    return untilClosed(sink, () => this.holders.delete(holder) && end());
  }
}

const callerLeft = (): TxErrorsError => publicRefusal('unavailable', 'the caller has left');

/** Calls `end` when `sink` closes, or when the result is called. The result also removes the listener. */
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
