import type { Socket } from 'node:net';
import { within, type Clock } from '../../../base/clock.js';
import type { EncodedFrame } from '../../../stream/step.js';
import type { Batch } from '../../../stream/streams.js';
import type { Backlog } from './backlog.js';
import type { StreamSocket } from './socket.js';

/** So much is written at a time, so that a slow line shows progress within a long message too. */
const WRITE_BYTES = 64 * 1024;

/** A WebSocket message, or a part of one. */
interface Fragment {
  readonly bytes: Buffer;
  readonly isLast: boolean;
}

/** Writes frames to one reader, no faster than it takes them. */
export class Sender {
  private readonly evict = (): void => this.socket.terminate();

  constructor(
    private readonly socket: StreamSocket,
    private readonly wire: Socket,
    private readonly limits: { readonly backlog: Backlog; readonly stallMs: number; readonly clock: Clock },
  ) {
    wire.once('close', () => limits.backlog.release(this.evict));
  }

  /** False if the reader has stalled. The frames are then queued whole, so that a last one can follow. */
  async send({ frames, cursor }: Batch): Promise<boolean> {
    const { backlog, clock, stallMs } = this.limits;
    if (this.socket.readyState !== this.socket.OPEN) return true;
    const messages = frames.map(buffersOf);
    backlog.hold(messages.flat(), this.evict);
    const fragments = messages.flatMap(fragmentsOf);
    const write = (count: number): Promise<true> => {
      const written = this.write(fragments.splice(0, count));
      this.socket.cursor = fragments.length === 0 ? cursor : undefined;
      return written;
    };
    while (fragments.length > 0) {
      let bytes = 0;
      const count = fragments.findIndex((fragment) => (bytes += fragment.bytes.length) >= WRITE_BYTES) + 1;
      if (await within(clock, stallMs, write(count || Infinity))) continue;
      void write(Infinity);
      return false;
    }
    backlog.release(this.evict);
    return true;
  }

  /** Resolves when the system has taken them, or the connection has ended. */
  private write(fragments: readonly Fragment[]): Promise<true> {
    return new Promise((resolve) => {
      this.wire.cork();
      fragments.forEach(({ bytes, isLast }, at) => {
        const onWritten = at === fragments.length - 1 ? () => resolve(true) : undefined;
        this.socket.send(bytes, { binary: false, fin: isLast }, onWritten);
        this.socket.isMidMessage = !isLast;
      });
      this.wire.uncork();
    });
  }
}

/** A long content is not copied, so that its readers share it. */
function buffersOf(frame: EncodedFrame): Buffer[] {
  const parts = frame.map((part) => (typeof part === 'string' ? Buffer.from(part) : part));
  return parts.some(({ length }) => length > WRITE_BYTES) ? parts : [Buffer.concat(parts)];
}

function fragmentsOf(message: readonly Buffer[]): Fragment[] {
  const slices: Buffer[] = [];
  for (const part of message)
    for (let at = 0; at < part.length; at += WRITE_BYTES) slices.push(part.subarray(at, at + WRITE_BYTES));
  return slices.map((bytes, at) => ({ bytes, isLast: at === slices.length - 1 }));
}
