import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import { clip, type Ranges } from '../base/ranges.js';
import { fillHeight } from './fill-height.js';
import { servedHeights, type IngestParts } from './parts.js';
import type { Backlog } from './retry/loop.js';
import { RetrySweep } from './retry/sweep.js';

/** Asks the nodes again for the blocks that are stored as placeholders. */
export class PlaceholderRepair implements Backlog {
  readonly maxWaitMs = 300_000;
  private readonly sweep: RetrySweep;

  constructor(
    private readonly parts: IngestParts,
    concurrency: number,
    private readonly context: Context,
  ) {
    this.sweep = new RetrySweep((height) => this.attempt(height), concurrency);
  }

  async pending(): Promise<Ranges> {
    return clip((await this.parts.store.coverage()).placeholder, servedHeights(this.parts));
  }

  round(heights: Ranges, isStopped: () => boolean): Promise<void> {
    return this.sweep.round(heights, isStopped);
  }

  private async attempt(height: number): Promise<boolean> {
    try {
      return await fillHeight(this.parts, height, { priority: 'background', isRetry: true });
    } catch (error) {
      if (!this.context.signal.aborted)
        this.context.logger.debug({ height, error: messageOf(error) }, 'cannot repair a block yet');
      return false;
    }
  }
}
