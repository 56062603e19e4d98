import { firstFrom, type Ranges } from '../base/ranges.js';
import type { History } from '../store/history.js';

/** A binary search for the last held height whose time is early, and the first whose time is not. */
export async function splitHeld(
  history: Pick<History, 'summary'>,
  held: Ranges,
  isEarly: (time: number) => boolean,
): Promise<{ last?: number; next?: number }> {
  const split: { last?: number; next?: number } = {};
  let [low, high] = [held[0]?.from ?? 0, held.at(-1)?.to ?? -1];
  while (low <= high) {
    const middle = low + Math.floor((high - low) / 2);
    const height = firstFrom(held, middle) ?? high;
    const block = await history.summary(height);
    if (block && isEarly(block.timestamp.getTime())) [split.last, low] = [height, height + 1];
    else [split.next, high] = [height, middle - 1];
  }
  return split;
}
