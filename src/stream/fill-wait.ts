import type { Clock } from '../base/clock.js';
import { overlap, type HeightRange } from '../base/ranges.js';

export interface Filling {
  /** The heights that are being filled at present, if any are. */
  readonly heights: () => HeightRange | undefined;
  /** How long a stream waits at one of them. */
  readonly patienceMs: number;
}

/** Decides for one stream whether to wait at a missing height, or to report it and go on. */
export class FillWait {
  private waiting: { height: number; since: number; head: number } | undefined;
  /** Each missing height up to here has been so for a whole wait, and is not waited for again. */
  private overdueUpTo = -1;

  constructor(
    private readonly filling: Filling | undefined,
    private readonly clock: Clock,
  ) {}

  /** The last of these missing heights that is not worth waiting for; below them, if the first is. */
  givenUpTo(missing: HeightRange, head: number): number {
    const heights = this.filling?.heights();
    if (!this.filling || !heights) return missing.to;
    const now = this.clock.now();
    if (this.waiting?.height !== missing.from) this.waiting = { height: missing.from, since: now, head };
    if (now - this.waiting.since >= this.filling.patienceMs) this.overdueUpTo = this.waiting.head;
    const awaited = overlap(overlap(missing, heights), { from: this.overdueUpTo + 1, to: Infinity });
    return awaited.from <= awaited.to ? awaited.from - 1 : missing.to;
  }

  /** The heights above a rewind are of a new chain. */
  noteHead(head: number): void {
    this.overdueUpTo = Math.min(this.overdueUpTo, head);
  }
}
