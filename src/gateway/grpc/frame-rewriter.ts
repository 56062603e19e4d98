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
  private held: Buffer[] = [];
  private heldBytes = 0;
  /** How much must be held before there is anything to do. */
  private awaitedBytes = 0;
  /** What is still to come of an oversized frame. */
  private bytesToPass = 0;

  constructor(
    private readonly editor: FrameEditor,
    private readonly outlet: FrameOutlet,
    private readonly maxMessageBytes: number,
  ) {}

  write(chunk: Buffer): void {
    if (this.heldBytes === 0 && !this.isWaiting) return this.consume(chunk);
    this.hold(chunk);
    if (!this.isWaiting) this.consumeHeld();
  }

  /** May be called more than once. */
  end(): void {
    if (this.isEnded) return;
    this.isEnded = true;
    if (!this.isWaiting) this.flush();
  }

  private hold(bytes: Buffer): void {
    this.held.push(bytes);
    this.heldBytes += bytes.length;
  }

  private consumeHeld(): void {
    const { held, heldBytes } = this;
    const [first] = held;
    if (!first || heldBytes < this.awaitedBytes) return;
    this.held = [];
    this.heldBytes = this.awaitedBytes = 0;
    this.consume(held.length === 1 ? first : Buffer.concat(held, heldBytes));
  }

  private consume(bytes: Buffer): void {
    let start = 0;
    while (start < bytes.length && !this.isWaiting) {
      const available = bytes.length - start;
      if (this.bytesToPass > 0) {
        const passing = Math.min(this.bytesToPass, available);
        this.bytesToPass -= passing;
        this.outlet.send(bytes.subarray(start, start + passing));
        start += passing;
        continue;
      }
      const messageBytes = available < PREFIX_BYTES ? 0 : bytes.readUInt32BE(start + 1);
      const frameBytes = PREFIX_BYTES + messageBytes;
      if (messageBytes > this.maxMessageBytes) {
        this.bytesToPass = frameBytes;
      } else if (available < frameBytes) {
        this.awaitedBytes = frameBytes;
        this.waitFor(this.editor.reserve?.(frameBytes));
        break;
      } else {
        this.edit(frameBytes === bytes.length ? bytes : bytes.subarray(start, start + frameBytes));
        start += frameBytes;
      }
    }
    if (start < bytes.length) this.hold(bytes.subarray(start));
  }

  private edit(frame: Buffer): void {
    const rewritten = this.editor.rewrite(frame);
    if (Buffer.isBuffer(rewritten)) return this.outlet.send(rewritten);
    this.waitFor(
      rewritten.then(
        (outgoing) => this.outlet.send(outgoing),
        () => this.outlet.send(frame),
      ),
    );
  }

  private waitFor(work: Promise<void> | undefined): void {
    if (!work) return;
    this.isWaiting = true;
    void work.then(() => {
      this.isWaiting = false;
      this.consumeHeld();
      this.reportIfIdle();
    });
  }

  private reportIfIdle(): void {
    if (this.isWaiting) return;
    if (this.isEnded) this.flush();
    else this.outlet.caughtUp();
  }

  private flush(): void {
    for (const bytes of this.held) this.outlet.send(bytes);
    this.outlet.finish();
  }
}
