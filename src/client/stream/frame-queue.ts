import type { AnyFrame } from './types.js';

/** Frames that have arrived and have not been delivered yet. */
export class FrameQueue {
  private readonly waiting: { frame: AnyFrame; size: number }[] = [];
  private size = 0;
  private room: { promise: Promise<void>; resolve?: () => void } | undefined;

  constructor(
    private readonly limit: number,
    private readonly onPush: () => void,
  ) {}

  get first(): AnyFrame | undefined {
    return this.waiting[0]?.frame;
  }

  /** It is undefined unless the queue has reached its limit, and then resolves when the queue is half empty. */
  get whenRoom(): Promise<void> | undefined {
    return this.room?.promise;
  }

  push(frame: AnyFrame, size: number): void {
    this.waiting.push({ frame, size });
    this.size += size;
    if (this.size >= this.limit && !this.room) {
      let resolve: (() => void) | undefined;
      this.room = { promise: new Promise((settle) => (resolve = settle)), resolve };
    }
    this.onPush();
  }

  removeFirst(): void {
    this.size -= this.waiting.shift()?.size ?? 0;
    if (this.size <= this.limit / 2) this.makeRoom();
  }

  clear(): void {
    this.waiting.length = this.size = 0;
    this.makeRoom();
  }

  private makeRoom(): void {
    this.room?.resolve?.();
    this.room = undefined;
  }
}
