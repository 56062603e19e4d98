import { sleep } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { ignoreError } from '../../base/errors.js';
import { clip, countHeights, overlap, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { FillingBody } from '../../model/schema/bodies.js';
import { triedHeights, type Coverage } from '../../store/coverage.js';

const SAMPLE_MS = 1000;
const SAMPLES = 15;

/** Measures how fast the store fills. It goes by the coverage, so in a cluster the work of all members counts. */
export class FillRate {
  /** The heights that were not missing at the last samples, oldest first. */
  private readonly samples: { at: number; tried: Ranges }[] = [];

  constructor(private readonly context: Context) {}

  /** Runs until shutdown. */
  async run(currentCoverage: () => Promise<Coverage | undefined>): Promise<void> {
    const { clock, signal } = this.context;
    for (; !signal.aborted; await sleep(clock, SAMPLE_MS, signal)) {
      // A store that cannot be read is reported by those who need it.
      const coverage = await currentCoverage().catch(ignoreError);
      if (coverage) this.samples.push({ at: clock.now(), tried: triedHeights(coverage) });
      if (this.samples.length > SAMPLES) this.samples.shift();
    }
  }

  /**
   * How these parts of the heights `beingFilled` are doing, or null if they lack none. Each part has its own pace,
   * so the slowest decides the time.
   */
  of(parts: Ranges, beingFilled: HeightRange | undefined, coverage: Coverage): FillingBody | null {
    if (!beingFilled) return null;
    const tried = triedHeights(coverage);
    const { at = 0, tried: before = tried } = this.samples[0] ?? {};
    const seconds = Math.max(1, this.context.clock.now() - at) / 1000;
    const total = { left: 0, perSecond: 0, seconds: 0 };
    for (const range of parts.map((part) => overlap(part, beingFilled))) {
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
