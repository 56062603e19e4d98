import type { BlockHeader } from '../flow/ids.js';

/** An Access node that first answers later than this no longer shows where the chain stood at the start. */
const LATE_MS = 3000;

/** Tells the blocks that were sealed after the process started from history. */
export class Liveness {
  private readonly startedAt = Date.now();
  private head: number | undefined;
  private isHeadLate = false;

  /** Only the first call counts. */
  noteHead(height: number): void {
    if (this.head !== undefined) return;
    this.head = height;
    this.isHeadLate = Date.now() - this.startedAt > LATE_MS;
  }

  /** Whatever comes above a rewind is new, unless the chain changed before the start. */
  noteRewind(height: number): void {
    if (this.head !== undefined) this.head = Math.min(this.head, height);
  }

  // The clocks of two machines may differ, so a block's time counts only where its height cannot decide.
  readonly isLive = ({ height, timestamp }: BlockHeader): boolean =>
    height > (this.head ?? Infinity) || (this.isHeadLate && timestamp.getTime() > this.startedAt);
}
