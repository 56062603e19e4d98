import { PREFIX_BYTES } from './frames.js';

export interface FrameEditor {
  /** Gives the frame to send on, as a promise only if it has to wait. If that rejects, `frame` is sent. */
  rewrite(frame: Buffer): Buffer | Promise<Buffer>;
  /** Is asked before a frame that has come in part is collected. A promise, which may not reject, delays that. */
  reserve?(frameBytes: number): Promise<void> | undefined;
}

/** Takes what a `FrameRewriter` sends on. None of its methods may throw. */
export interface FrameOutlet {
  send(bytes: Buffer): void;
  /** A wait for the editor is over, and no other has begun. */
  caughtUp(): void;
  /** Follows `end`, once every byte has been sent. */
  finish(): void;
}

/**
 * Hands each whole frame of a stream to `editor`, in order. A frame above `maxMessageBytes`, or a last one that
 * is cut off, is sent on unread. A `Transform` stream would cost too much to make for every call.
 */
export class FrameRewriter {
  /** Whether it waits for the editor. What is written meanwhile is held, so the writer should stop until the outlet hears `caughtUp`. */
  isWaiting = false;
  private isEnded = false;
  private readonly held: Buffer[] = [];
  /** How much must still come before there is anything to do. */
  private lackingBytes = 0;
  /** What is still to come of an oversized frame. */
  private bytesToPass = 0;

  constructor(
    private readonly editor: FrameEditor,
    private readonly outlet: FrameOutlet,
    private readonly maxMessageBytes: number,
  ) {}

  write(chunk: Buffer): void {
    this.held.push(chunk);
    this.lackingBytes -= chunk.length;
    this.advance();
  }

  /** May be called more than once. */
  end(): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.advance();
  }

  private advance(): void {
    const { held } = this;
    while (!this.isWaiting && this.lackingBytes <= 0 && held[0]) {
      const rest = this.takeFirstFrame(held.length === 1 ? held[0] : Buffer.concat(held));
      held.length = 0;
      if (rest.length > 0) held.push(rest);
    }
    if (this.isWaiting || !this.isEnded) return;
    for (const bytes of held) this.outlet.send(bytes);
    this.outlet.finish();
  }

  /** Gives the bytes that are left. */
  private takeFirstFrame(bytes: Buffer): Buffer {
    if (this.bytesToPass > 0) {
      const passing = bytes.subarray(0, this.bytesToPass);
      this.bytesToPass -= passing.length;
      this.outlet.send(passing);
      return bytes.subarray(passing.length);
    }
    const frameBytes = PREFIX_BYTES + (bytes.length < PREFIX_BYTES ? 0 : bytes.readUInt32BE(1));
    if (frameBytes > PREFIX_BYTES + this.maxMessageBytes) {
      this.bytesToPass = frameBytes;
      return bytes;
    }
    if (bytes.length < frameBytes) {
      this.lackingBytes = frameBytes - bytes.length;
      this.waitFor(this.editor.reserve?.(frameBytes));
      return bytes;
    }
    const frame = frameBytes === bytes.length ? bytes : bytes.subarray(0, frameBytes);
    const rewritten = this.editor.rewrite(frame);
    if (Buffer.isBuffer(rewritten)) this.outlet.send(rewritten);
    else this.waitFor(rewritten.catch(() => frame).then((outgoing) => this.outlet.send(outgoing)));
    return bytes.subarray(frameBytes);
  }

  private waitFor(work: Promise<void> | undefined): void {
    if (!work) return;
    this.isWaiting = true;
    void work.then(() => {
      this.isWaiting = false;
      this.advance();
      if (!this.isWaiting && !this.isEnded) this.outlet.caughtUp();
    });
  }
}
