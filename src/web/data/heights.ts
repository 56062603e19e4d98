import { clip, normalize, type Ranges } from '../../base/ranges.js';
import type { GapBody, RangeBody } from '../../model/schema/bodies.js';
import { rangeIn } from '../../model/schema/ranges.js';
import type { Horizon } from './horizon.js';

export function heightsOf(ranges: readonly RangeBody[]): Ranges {
  return normalize(ranges.map(rangeIn));
}

/** Those past a horizon only stand for a number that is not known. */
export function heightsUpTo(horizon: Horizon | undefined, gaps: readonly GapBody[]): Ranges {
  return clip(heightsOf(gaps), { from: 0, to: horizon?.height ?? Infinity });
}
