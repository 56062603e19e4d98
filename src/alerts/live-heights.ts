import type { AlertRule } from '../store/new-groups.js';

/** If the Access node first answers later than this, its head no longer shows where the chain stood at the start. */
const LATE_MS = 3000;

/** Separates live blocks, which were sealed after the process started, from history. */
export class LiveHeights {
  private readonly startedAt = Date.now();
  private head: number | undefined;
  private isHeadLate = false;

  /** Blocks above this one are live. Undefined until the Access node has answered. */
  get liveAbove(): number | undefined {
    return this.head;
  }

  /** Records the head that the Access node reports. Only the first call counts. */
  noteHead(height: number): void {
    if (this.head !== undefined) return;
    this.head = height;
    this.isHeadLate = Date.now() - this.startedAt > LATE_MS;
  }

  /** Makes more blocks live: after a rewind, or where another indexer of the cluster has been watching for longer. */
  lowerTo(height: number): void {
    if (this.head !== undefined) this.head = Math.min(this.head, height);
  }

  /** The clocks of two machines may differ, so a block's time counts only where its height cannot decide. */
  get liveAfter(): AlertRule['liveAfter'] {
    return { height: this.head ?? Infinity, time: this.isHeadLate ? this.startedAt : Infinity };
  }
}
