import type { Context } from '../base/context.js';
import { clip, countHeights, subtract, type Ranges } from '../base/ranges.js';
import { feedHeaders, type FeedItem } from './header-feed.js';
import type { LoopParts } from './parts.js';

const STEP = { shortest: 256, longest: 50_000 };
/** A lease is sized to last about this long, and takes no more than this part of what is left. */
const LEASE = { ms: 4000, part: 1 / 4 };

/** Chooses the order in which history is filled. It wraps around, so that lost heights do not starve the rest. */
export class HistorySteps {
  /** Where the next step upwards begins. */
  cursor = 0;
  private lowestBegun = Infinity;
  private leaseLength = STEP.shortest;

  constructor(
    private readonly parts: LoopParts,
    /** Set under a size limit, which would remove the oldest blocks as soon as they were fetched. */
    private readonly fillsNewestFirst: boolean,
    private readonly context: Context,
  ) {}

  /**
   * Gives the heights of one step. They ascend even when the steps descend: once a node has shown that it holds
   * a height, its empty lists for higher ones can be believed.
   */
  async *next(missing: Ranges, head: number): AsyncGenerator<FeedItem> {
    const { sources, membership } = this.parts;
    const { clock } = this.context;
    const share = Math.floor(Math.min(this.leaseLength, LEASE.part * countHeights(missing)));
    const step = membership
      ? await membership.lease((taken) =>
          this.choose(subtract(missing, taken), Math.max(STEP.shortest, share), head),
        )
      : this.choose(missing, STEP.longest, head);
    const startedAt = clock.now();
    try {
      for await (const item of feedHeaders(sources.access, step, this.context)) {
        if (membership?.hasLeased(item.height) === false) return;
        this.cursor = item.height + 1;
        yield item;
      }
    } finally {
      membership?.release();
    }
    const fitting = (countHeights(step) * LEASE.ms) / Math.max(1, clock.now() - startedAt);
    if (step.length > 0) this.leaseLength = Math.min(2 * this.leaseLength, fitting, STEP.longest);
  }

  private choose(missing: Ranges, longest: number, head: number): Ranges {
    if (!this.fillsNewestFirst) {
      const { from = 0 } = clip(missing, { from: this.cursor, to: Infinity })[0] ?? missing[0] ?? {};
      return clip(missing, { from, to: from + longest - 1 });
    }
    // Steps grow with their distance from the head, so that the newest blocks are complete soonest.
    const top = (clip(missing, { from: 0, to: this.lowestBegun - 1 }).at(-1) ?? missing.at(-1))?.to ?? 0;
    const length = Math.min(longest, Math.max(STEP.shortest, Math.floor((head - top) / 8)));
    this.lowestBegun = top - length + 1;
    return clip(missing, { from: this.lowestBegun, to: top });
  }
}
