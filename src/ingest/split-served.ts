import type { HeightRange } from '../base/ranges.js';
import { isCallFailure } from '../flow/call-error.js';
import type { AccessNode } from '../sources/access-node.js';

/**
 * A binary search on the Access node for the last height whose time is early, and the first whose time is
 * not. If the node fails, it gives what is proved so far.
 */
export async function splitServed(
  access: AccessNode,
  served: HeightRange,
  isEarly: (time: number) => boolean,
): Promise<{ last?: number; next?: number }> {
  const split: { last?: number; next?: number } = {};
  try {
    for (let { from, to } = served; from <= to;) {
      const middle = from + Math.floor((to - from) / 2);
      const { header } = await access.locate(middle, 'chain');
      if (isEarly(header.timestamp.getTime())) [split.last, from] = [middle, middle + 1];
      else [split.next, to] = [middle, middle - 1];
    }
  } catch (error) {
    if (!isCallFailure(error)) throw error;
  }
  return split;
}
