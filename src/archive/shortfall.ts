import {
  clip,
  HeightCollector,
  normalize,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { findingOf } from '../schema/findings.js';
import type { FindingBody } from '../schema/jobs.js';
import type { BlockRecord } from '../store/records.js';
import type { Coverage } from '../store/store.js';

/** The heights of `range` that are not complete, by state. */
export function shortfallIn(
  coverage: Pick<Coverage, 'complete' | 'placeholder' | 'partial' | 'pruned'>,
  range: HeightRange,
): FindingBody[] {
  const placeholder = clip(coverage.placeholder, range);
  const removed = clip(union(coverage.partial ?? [], coverage.pruned ?? []), range);
  return [
    ...findingOf('missing', subtract([range], union(coverage.complete, placeholder, removed))),
    ...findingOf('placeholder', placeholder),
    ...findingOf('pruned', removed, 'retention has removed all or part of these'),
  ];
}

/** Gathers the states of the blocks that an export passes, in the memory that their ranges take. */
export class StateTally {
  private readonly complete = new HeightCollector();
  private readonly placeholder = new HeightCollector();
  private removed: Ranges = [];

  /** Partial blocks lie within `pruned` too. */
  add(blocks: readonly BlockRecord[], pruned: readonly HeightRange[]): void {
    for (const { state, height } of blocks) if (state !== 'partial') this[state].add(height);
    if (pruned.length > 0) this.removed = normalize([...this.removed, ...pruned]);
  }

  get pruned(): Ranges {
    return this.removed;
  }

  shortfall(range: HeightRange): FindingBody[] {
    const { complete, placeholder, pruned } = this;
    return shortfallIn({ complete: complete.ranges, placeholder: placeholder.ranges, pruned }, range);
  }
}
