import type { HeightRange } from '../base/ranges.js';
import type { TimeSplit } from '../model/query/range.js';
import type { AccessNode } from './access-node.js';
import { isCallFailure } from './rpc/call-error.js';

/** A binary search on the Access node. If the node fails, it gives what is proved so far. */
export async function splitServed(
  access: AccessNode,
  served: HeightRange,
  isEarly: (time: number) => boolean,
): Promise<TimeSplit> {
  const split: TimeSplit = {};
  try {
    for (let { from, to } = served; from <= to;) {
      const middle = from + Math.floor((to - from) / 2);
      const { header } = await access.locate(middle, 'chain');
      if (isEarly(header.timestamp.getTime())) [split.last, from] = [middle, middle + 1];
      else [split.next, to] = [middle, middle - 1];
    }
  } catch (error) {
    if (!isCallFailure(error)) throw error;
    split.isCutShort = true;
  }
  return split;
}
