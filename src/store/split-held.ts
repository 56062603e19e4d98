import type { TimeSplit } from '../model/query/range.js';
import { headOf, type Coverage } from './coverage.js';
import type { BlockReader } from './store.js';

/** Finds, by binary search, the last held block whose time is early and the first one whose time is not. */
export async function splitHeld(
  store: Pick<BlockReader, 'summaryFrom'>,
  coverage: Coverage,
  isEarly: (time: number) => boolean,
): Promise<TimeSplit> {
  const split: TimeSplit = {};
  let [low, high] = [(await store.summaryFrom(0))?.height ?? Infinity, headOf(coverage) ?? -1];
  while (low <= high) {
    const middle = low + Math.floor((high - low) / 2);
    const block = await store.summaryFrom(middle);
    if (block && isEarly(block.timestamp.getTime())) [split.last, low] = [block.height, block.height + 1];
    else [split.next, high] = [block?.height ?? split.next, middle - 1];
  }
  return split;
}
