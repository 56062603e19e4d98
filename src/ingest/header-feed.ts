import type { Context } from '../base/context.js';
import type { Ranges } from '../base/ranges.js';
import type { BlockHeader } from '../model/ids.js';
import type { AccessNode } from '../nodes/access-node.js';
import { HeaderStream } from './header-stream.js';

/** Below this many heights, opening a subscription saves nothing. */
const MIN_STREAMED_HEIGHTS = 16;
/** How long subscriptions may keep us waiting. Each header that comes in time earns some of it back. */
const WAIT_BUDGET = { mostMs: 300, earnedMs: 0.25 };
/** A subscription that is late for this many heights in a row is slower than plain calls. */
const MOST_MISSES = 512;
/** How long plain calls take over from a subscription that is too slow, or that brings nothing. */
const REST_MS = 60_000;

export interface FeedItem {
  readonly height: number;
  /** Absent if no subscription brought it. It then costs a call of its own. */
  readonly header?: BlockHeader;
}

/** How one node's subscriptions have done. It outlasts a feed, so that no step of history finds it out again. */
class SubscriptionStats {
  budgetMs = WAIT_BUDGET.mostMs;
  missesInARow = 0;

  constructor(readonly restsUntil = -Infinity) {}

  note(isInTime: boolean, waitedMs: number): void {
    const earnedMs = isInTime ? WAIT_BUDGET.earnedMs : 0;
    this.budgetMs = Math.min(WAIT_BUDGET.mostMs, Math.max(0, this.budgetMs - waitedMs) + earnedMs);
    this.missesInARow = isInTime ? 0 : this.missesInARow + 1;
  }
}

const records = new WeakMap<AccessNode, SubscriptionStats>();

/**
 * Gives every height of `ranges` in order, with its header wherever a subscription brings it in time. A node may
 * throttle its subscriptions, so once the time allowed for waiting is spent, heights go ahead without their headers. If plain calls
 * are the slower way, as under a rate limit, the subscription catches up and serves again.
 */
export async function* feedHeaders(
  access: AccessNode,
  ranges: Ranges,
  context: Context,
): AsyncGenerator<FeedItem> {
  const { clock } = context;
  for (const { from, to } of ranges) {
    for (let height = from; height <= to;) {
      const record = records.get(access) ?? new SubscriptionStats();
      records.set(access, record);
      const isWorthOpening = to - height + 1 >= MIN_STREAMED_HEIGHTS && clock.now() >= record.restsUntil;
      if (!isWorthOpening || !access.offersSubscriptions) {
        yield { height: height++ };
        continue;
      }
      const stream = new HeaderStream(access, { from: height, to }, context);
      try {
        while (height <= to && !stream.isSpent && record.missesInARow < MOST_MISSES) {
          const { header, waitedMs } = await stream.next(record.budgetMs);
          record.note(header !== undefined, waitedMs);
          yield { height: height++, header };
        }
        // A node drops a slow reader, so a stream that brought something is worth opening again.
        if (record.missesInARow >= MOST_MISSES || (stream.isSpent && !stream.hasServed))
          records.set(access, new SubscriptionStats(clock.now() + REST_MS));
      } finally {
        stream.close();
      }
    }
  }
}
