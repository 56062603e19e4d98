import { clip, hull, subtract, union, type HeightRange, type Ranges } from '../base/ranges.js';
import type { Coverage } from './store.js';

export interface Gap extends HeightRange {
  readonly state: 'placeholder' | 'missing';
}

export function heldHeights(coverage: Coverage): Ranges {
  return union(coverage.complete, coverage.placeholder);
}

/** Undefined for an empty store. */
export function highestHeld({ complete, placeholder }: Coverage): number | undefined {
  return hull([complete.at(-1), placeholder.at(-1)])?.to;
}

/** The heights within `bounds` that nobody has tried yet. */
export function missingHeights(coverage: Coverage, bounds: HeightRange | undefined): Ranges {
  if (!bounds || bounds.to < bounds.from) return [];
  return subtract(subtract([bounds], coverage.complete), coverage.placeholder);
}

/** Every height within `bounds` that is not complete, in order. */
export function gapsIn(coverage: Coverage, bounds: HeightRange | undefined): Gap[] {
  if (!bounds) return [];
  return [
    ...clip(coverage.placeholder, bounds).map((range): Gap => ({ ...range, state: 'placeholder' })),
    ...missingHeights(coverage, bounds).map((range): Gap => ({ ...range, state: 'missing' })),
  ].sort((a, b) => a.from - b.from);
}

export const NOTHING_HELD: Coverage = { complete: [], placeholder: [], intended: undefined, failures: 0 };
