import { Transform, type TransformCallback } from 'node:stream';
import { decompress } from '../compression.js';

/** Each gRPC message follows a byte that says whether it is compressed, and four bytes of length. */
export const PREFIX_BYTES = 5;

export function frameOf(message: Buffer, isCompressed = false): Buffer {
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  frame.writeUInt32BE(message.length, frame.writeUInt8(Number(isCompressed)));
  message.copy(frame, PREFIX_BYTES);
  return frame;
}

export function isPlain(frame: Buffer): boolean {
  return frame[0] === 0;
}

/** Undefined unless `frame` is exactly one message that can be read. */
export async function messageIn(
  frame: Buffer,
  encoding: string,
  maxBytes: number,
): Promise<Buffer | undefined> {
  if (frame.length < PREFIX_BYTES || frame.readUInt32BE(1) !== frame.length - PREFIX_BYTES) return undefined;
  const content = frame.subarray(PREFIX_BYTES);
  return isPlain(frame) ? content : decompress(content, encoding, maxBytes);
}

/** Gives the frame to send on: at once where there is nothing to wait for. */
export type FrameRewrite = (frame: Buffer) => Buffer | Promise<Buffer>;

/** Hands each whole frame of a stream to `rewrite`, in order. Larger ones, and a cut-off last one, flow past. */
export class FrameRewriter extends Transform {
  private chunks: Buffer[] = [];
  private heldBytes = 0;
  /** How much must be held before there is anything to do. */
  private awaitedBytes = PREFIX_BYTES;
  /** What is still to come of an oversized frame. */
  private bytesToPass = 0;

  constructor(
    private readonly rewrite: FrameRewrite,
    private readonly maxMessageBytes: number,
  ) {
    super();
  }

  override _transform(chunk: Buffer, _encoding: BufferEncoding, done: TransformCallback): void {
    this.chunks.push(chunk);
    this.heldBytes += chunk.length;
    if (this.bytesToPass === 0 && this.heldBytes < this.awaitedBytes) return done();
    this.consume(this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks), done);
  }

  override _flush(done: TransformCallback): void {
    for (const chunk of this.chunks) this.push(chunk);
    done();
  }

  private consume(bytes: Buffer, done: TransformCallback): void {
    for (let rest = bytes; ;) {
      if (this.bytesToPass > 0 && rest.length > 0) {
        const passing = rest.subarray(0, this.bytesToPass);
        this.bytesToPass -= passing.length;
        this.push(passing);
        rest = rest.subarray(passing.length);
      }
      const frameBytes = PREFIX_BYTES + (rest.length < PREFIX_BYTES ? 0 : rest.readUInt32BE(1));
      if (frameBytes - PREFIX_BYTES > this.maxMessageBytes) {
        this.bytesToPass = frameBytes;
        continue;
      }
      if (rest.length < frameBytes) {
        this.chunks = rest.length > 0 ? [rest] : [];
        this.heldBytes = rest.length;
        this.awaitedBytes = frameBytes;
        return done();
      }
      const frame = rest.subarray(0, frameBytes);
      const following = rest.subarray(frameBytes);
      const rewritten = this.rewrite(frame);
      if (!Buffer.isBuffer(rewritten)) {
        const goOn = (outgoing: Buffer): void => {
          this.push(outgoing);
          this.consume(following, done);
        };
        return void rewritten.then(goOn, () => goOn(frame));
      }
      this.push(rewritten);
      rest = following;
    }
  }
}
