import type { Context } from '../../base/context.js';
import { formatRanges, hull, type HeightRange } from '../../base/ranges.js';

const GAP_MS = 60_000;

export interface Removed {
  readonly heights: HeightRange;
  /** The number of blocks that were removed whole. */
  readonly blocks: number;
  readonly failures: number;
}

/** Counts removals in the metrics, and logs them in at most one line a minute. */
export class RemovalLog {
  private heights: HeightRange | undefined;
  private counts = { blocks: 0, failures: 0 };
  private readonly reasons = new Set<string>();
  private waitingSince = Infinity;
  private loggedAt = -Infinity;

  constructor(
    private readonly context: Context,
    private readonly level: 'info' | 'warn' = 'info',
  ) {}

  add(reason: string, removed: readonly Removed[]): void {
    if (removed.length === 0) return;
    const { clock, metrics } = this.context;
    for (const what of ['blocks', 'failures'] as const) {
      const count = removed.reduce((sum, part) => sum + part[what], 0);
      metrics.removed.inc({ what }, count);
      this.counts[what] += count;
    }
    this.heights = hull([this.heights, ...removed.map(({ heights }) => heights)]);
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
    if (!this.heights) return;
    const fields = {
      heights: formatRanges([this.heights]),
      ...this.counts,
      reason: [...this.reasons].join(', '),
    };
    this.context.logger[this.level](fields, 'removed from the store');
    [this.heights, this.counts] = [undefined, { blocks: 0, failures: 0 }];
    [this.waitingSince, this.loggedAt] = [Infinity, this.context.clock.now()];
    this.reasons.clear();
  }
}
