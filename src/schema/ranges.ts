import { groupBy } from '../base/collections.js';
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

type Gap<State> = RangeBody & { state: State };

/** One list, by height, in which gaps of one state neither overlap nor touch. */
export function joinGaps<State>(...lists: (readonly Gap<State>[])[]): Gap<State>[] {
  return [...groupBy(lists.flat(), ({ state }) => state)]
    .flatMap(([state, gaps]) => normalize(gaps.map(rangeIn)).map((range) => ({ ...rangeBody(range), state })))
    .sort((a, b) => Number(a.start_height) - Number(b.start_height));
}
