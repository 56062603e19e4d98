import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import { heightsIn, type HeightRange, type Ranges } from '../base/ranges.js';
import type { BlockHeader } from '../model/ids.js';
import type { AccessNode } from '../nodes/access-node.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';

/** Below this many heights, opening a subscription saves nothing. */
const MIN_STREAMED_HEIGHTS = 16;
const SILENCE_MS = 3000;

export interface FeedItem {
  readonly height: number;
  /** Absent if no subscription brought it. It then costs a call of its own. */
  readonly header?: BlockHeader;
}

/** Gives every height of `ranges` in order, with its header wherever a subscription can bring it. */
export async function* feedHeaders(
  access: AccessNode,
  ranges: Ranges,
  context: Context,
): AsyncGenerator<FeedItem> {
  let isStreamWorking = true;
  for (const { from, to } of ranges) {
    let next = from;
    while (isStreamWorking && access.offersSubscriptions && to - next + 1 >= MIN_STREAMED_HEIGHTS) {
      // A node drops a slow reader, so a stream that brought something is worth opening again.
      isStreamWorking = false;
      for await (const header of streamRange(access, { from: next, to }, context)) {
        isStreamWorking = true;
        next++;
        yield { height: header.height, header };
      }
    }
    for (const height of heightsIn([{ from: next, to }])) yield { height };
  }
}

/** Ends early, without an error, when the subscription fails or falls silent. */
async function* streamRange(
  access: AccessNode,
  range: HeightRange,
  context: Context,
): AsyncGenerator<BlockHeader> {
  const controller = childAbortController(context.signal);
  const stop = (): void => controller.abort();
  let cancelTimer = context.clock.after(SILENCE_MS, stop);
  try {
    for await (const header of access.sealedHeadersFrom(range.from, 'background', controller.signal)) {
      cancelTimer();
      yield header;
      if (header.height === range.to) return;
      cancelTimer = context.clock.after(SILENCE_MS, stop);
    }
  } catch (error) {
    if (!isCallFailure(error)) throw error;
  } finally {
    cancelTimer();
    stop();
  }
}
