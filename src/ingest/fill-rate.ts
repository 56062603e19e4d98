import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { clip, countHeights, type HeightRange, type Ranges } from '../base/ranges.js';
import type { FillingBody } from '../model/schema/bodies.js';
import { triedHeights, type Coverage } from '../store/coverage.js';
import type { BlockReader } from '../store/store.js';

const SAMPLE_MS = 1000;
const SAMPLES = 15;

/** Measures how fast the store fills. It goes by the coverage, so in a cluster the work of all members counts. */
export class FillRate {
  /** The heights that were not missing at the last samples, oldest first. */
  private readonly samples: { at: number; tried: Ranges }[] = [];

  constructor(
    private readonly store: Pick<BlockReader, 'coverage'>,
    private readonly context: Context,
  ) {}

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { clock, signal } = this.context;
    for (; !signal.aborted; await sleep(clock, SAMPLE_MS, signal)) {
      const tried = triedHeights(await this.store.coverage());
      if (this.samples.push({ at: clock.now(), tried }) > SAMPLES) this.samples.shift();
    }
  }

  /** How these ranges fill, or null if they lack no height. Each has its own pace, so the slowest decides the time. */
  of(coverage: Coverage, ranges: readonly HeightRange[]): FillingBody | null {
    const tried = triedHeights(coverage);
    const { at = 0, tried: before = tried } = this.samples[0] ?? {};
    const seconds = Math.max(1, this.context.clock.now() - at) / 1000;
    const total = { left: 0, perSecond: 0, seconds: 0 };
    for (const range of ranges) {
      const done = countHeights(clip(tried, range));
      const left = Math.max(0, range.to - range.from + 1) - done;
      if (left === 0) continue;
      const perSecond = Math.max(0, done - countHeights(clip(before, range))) / seconds;
      total.left += left;
      total.perSecond += perSecond;
      total.seconds = Math.max(total.seconds, left / perSecond);
    }
    if (total.left === 0) return null;
    return {
      blocks_left: total.left,
      blocks_per_second: Math.round(total.perSecond * 10) / 10,
      seconds_left: total.seconds < Infinity ? Math.ceil(total.seconds) : null,
    };
  }
}
