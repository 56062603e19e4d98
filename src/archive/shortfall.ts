import { HeightCollector, union, type HeightRange, type Ranges } from '../base/ranges.js';
import { findingOf } from '../model/schema/findings.js';
import type { FindingBody } from '../model/schema/jobs.js';
import { gapsIn, NOTHING_HELD, type Coverage } from '../store/coverage.js';
import type { BlockPage } from './pages.js';

/** The heights of `range` that are not complete, by state. */
export function shortfallIn(coverage: Coverage, range: HeightRange): FindingBody[] {
  const gaps = gapsIn(coverage, range);
  return (['missing', 'placeholder', 'partial', 'pruned'] as const).flatMap((kind) =>
    findingOf(
      kind,
      gaps.filter(({ state }) => state === kind),
    ),
  );
}

/** Gathers the states of the heights that an export passes, in the memory that their ranges take. */
export class StateTally {
  private readonly complete = new HeightCollector();
  private readonly placeholder = new HeightCollector();
  private pruned: Ranges = [];
  partial: Ranges = [];

  add({ blocks, partial, pruned }: BlockPage): void {
    for (const { state, height } of blocks) if (state !== 'partial') this[state].add(height);
    this.partial = union(this.partial, partial);
    this.pruned = union(this.pruned, pruned);
  }

  /** Where a height without a block is pruned. */
  get removed(): Ranges {
    return union(this.partial, this.pruned);
  }

  shortfall(range: HeightRange): FindingBody[] {
    const { partial, pruned } = this;
    const whole = { complete: this.complete.ranges, placeholder: this.placeholder.ranges };
    return shortfallIn({ ...NOTHING_HELD, ...whole, partial, pruned }, range);
  }
}
