import { LRUCache } from 'lru-cache';
import type { Clock } from '../../base/clock.js';
import { overlap, type HeightRange } from '../../base/ranges.js';

const REMEMBERED_WAITS = 10_000;

/** Knows which heights are being filled, and since when streams have waited, so that a reconnect does not wait anew. */
export class Filling {
  private readonly waits = new LRUCache<number, { since: number; head: number }>({ max: REMEMBERED_WAITS });

  constructor(
    /** Gives the heights that are being filled at present, if any are. */
    readonly heights: () => HeightRange | undefined,
    private readonly maxWaitMs: number,
    private readonly clock: Clock,
  ) {}

  /** If streams have waited too long for this height, gives the head as it was when the wait began. */
  overdueHead(height: number, head: number): number | undefined {
    const now = this.clock.now();
    const wait = this.waits.get(height) ?? { since: now, head };
    this.waits.set(height, wait);
    return now - wait.since >= this.maxWaitMs ? Math.min(head, wait.head) : undefined;
  }
}

/** Decides for one stream whether to wait at a missing height, or to report it and go on. */
export class FillWait {
  /** Each missing height up to here has been missing for a whole wait, and is not waited for again. */
  private overdueUpTo = -1;

  constructor(private readonly filling: Filling | undefined) {}

  /** Gives the last of these missing heights that the stream may pass. It lies below them if the stream must wait. */
  givenUpTo(missing: HeightRange, head: number): number {
    const notAwaited = this.lastUnfilled({
      from: Math.max(missing.from, this.overdueUpTo + 1),
      to: missing.to,
    });
    const overdueHead = notAwaited < missing.from ? this.filling?.overdueHead(missing.from, head) : undefined;
    if (overdueHead === undefined) return notAwaited;
    this.overdueUpTo = Math.max(overdueHead, missing.from);
    return Math.min(missing.to, this.overdueUpTo);
  }

  /** Gives the last of these heights before the first one that is being filled. */
  lastUnfilled(missing: HeightRange): number {
    const heights = this.filling?.heights();
    const awaited = heights && overlap(missing, heights);
    return awaited && awaited.from <= awaited.to ? awaited.from - 1 : missing.to;
  }

  /** After a rewind, the heights above the head belong to a new chain, and are worth a new wait. */
  noteHead(head: number): void {
    this.overdueUpTo = Math.min(this.overdueUpTo, head);
  }
}
