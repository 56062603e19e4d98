import type { AlertRule } from '../store/new-groups.js';

/** An Access node that first answers later than this no longer shows where the chain stood at the start. */
const LATE_MS = 3000;

/** Tells the blocks that were sealed after the process started from history. */
export class LiveHeights {
  private readonly startedAt = Date.now();
  private head: number | undefined;
  private isHeadLate = false;

  /** Blocks above this one are live. Undefined until the Access node has answered. */
  get liveAbove(): number | undefined {
    return this.head;
  }

  /** Only the first call counts. */
  noteHead(height: number): void {
    if (this.head !== undefined) return;
    this.head = height;
    this.isHeadLate = Date.now() - this.startedAt > LATE_MS;
  }

  /** For a rewind, unless the chain changed before the start; and where another indexer has watched for longer. */
  lowerTo(height: number): void {
    if (this.head !== undefined) this.head = Math.min(this.head, height);
  }

  /** The clocks of two machines may differ, so a block's time counts only where its height cannot decide. */
  get liveAfter(): AlertRule['liveAfter'] {
    return { height: this.head ?? Infinity, time: this.isHeadLate ? this.startedAt : Infinity };
  }
}
