import type { Context } from '../../base/context.js';
import { formatRanges, hull, type HeightRange } from '../../base/ranges.js';

const GAP_MS = 60_000;

/** What one commit has removed. */
export interface Removed {
  /** The span of the heights concerned. Undefined if nothing was removed. */
  readonly heights: HeightRange | undefined;
  /** The number of blocks that were removed whole. */
  readonly blocks: number;
  readonly failures: number;
}

export const NOTHING_REMOVED: Removed = { heights: undefined, blocks: 0, failures: 0 };

export function addRemoved(a: Removed, b: Removed): Removed {
  return {
    heights: hull([a.heights, b.heights]),
    blocks: a.blocks + b.blocks,
    failures: a.failures + b.failures,
  };
}

/** Counts removals in the metrics, and logs them in at most one line a minute. */
export class RemovalLog {
  private unlogged = NOTHING_REMOVED;
  private readonly reasons = new Set<string>();
  private waitingSince = Infinity;
  private loggedAt = -Infinity;

  constructor(
    private readonly context: Context,
    private readonly level: 'info' | 'warn' = 'info',
  ) {}

  add(removed: Removed, reason: string): void {
    if (!removed.heights) return;
    const { clock, metrics } = this.context;
    for (const what of ['blocks', 'failures'] as const) metrics.removed.inc({ what }, removed[what]);
    this.unlogged = addRemoved(this.unlogged, removed);
    this.reasons.add(reason);
    this.waitingSince = Math.min(this.waitingSince, clock.now());
    if (clock.now() - this.waitingSince >= GAP_MS) this.flush();
  }

  /** Call it between rounds of work. */
  flushIfDue(): void {
    if (this.context.clock.now() - this.loggedAt >= GAP_MS) this.flush();
  }

  /** Call it when the work ends. */
  flush(): void {
    const { heights, blocks, failures } = this.unlogged;
    if (!heights) return;
    const reason = [...this.reasons].join(', ');
    this.context.logger[this.level](
      { heights: formatRanges([heights]), blocks, failures, reason },
      'removed from the store',
    );
    [this.unlogged, this.waitingSince, this.loggedAt] = [NOTHING_REMOVED, Infinity, this.context.clock.now()];
    this.reasons.clear();
  }
}
