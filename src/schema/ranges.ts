import { formatRanges, normalize, type HeightRange, type Ranges } from '../base/ranges.js';
import type { RangeBody } from './bodies.js';

export function rangeBody({ from, to }: HeightRange): RangeBody {
  return { start_height: String(from), end_height: String(to) };
}

export function rangeIn(body: RangeBody): HeightRange {
  return { from: Number(body.start_height), to: Number(body.end_height) };
}

export function rangesIn(bodies: readonly RangeBody[] = []): Ranges {
  return normalize(bodies.map(rangeIn));
}

export function formatRangeBodies(bodies: readonly RangeBody[], most?: number): string {
  return formatRanges(bodies.map(rangeIn), most);
}
