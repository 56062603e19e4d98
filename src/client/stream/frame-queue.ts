import type { AnyFrame } from './types.js';

/** Frames that have arrived and have not been delivered yet. */
export class FrameQueue {
  /** It is undefined unless the queue has reached its limit, and then resolves when the queue is half empty. */
  whenRoom: Promise<void> | undefined;
  private readonly waiting: { frame: AnyFrame; size: number }[] = [];
  private size = 0;
  private resolveRoom: (() => void) | undefined;

  constructor(
    private readonly limit: number,
    private readonly onPush: () => void,
  ) {}

  get first(): AnyFrame | undefined {
    return this.waiting[0]?.frame;
  }

  push(frame: AnyFrame, size: number): void {
    this.waiting.push({ frame, size });
    this.size += size;
    if (this.size >= this.limit) this.whenRoom ??= new Promise((resolve) => (this.resolveRoom = resolve));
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
    this.resolveRoom?.();
    this.whenRoom = undefined;
  }
}
