import { groupBy } from '../base/collections.js';
import { normalize } from '../base/ranges.js';
import type { RangeBody } from '../schema/bodies.js';
import { rangeBody, rangeIn } from '../schema/ranges.js';

type Gap<State> = RangeBody & { state: State };

/** One list, by height, in which gaps of one state neither overlap nor touch. */
export function joinGaps<State>(...lists: (readonly Gap<State>[])[]): Gap<State>[] {
  return [...groupBy(lists.flat(), ({ state }) => state)]
    .flatMap(([state, gaps]) => normalize(gaps.map(rangeIn)).map((range) => ({ ...rangeBody(range), state })))
    .sort((a, b) => Number(a.start_height) - Number(b.start_height));
}
