import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { ignoreError } from '../base/errors.js';
import { clip, hull, isWithin, type HeightRange } from '../base/ranges.js';
import { triedHeights } from '../store/coverage.js';
import type { LoopParts } from './parts.js';

const TICK_MS = 1000;

/**
 * Widens the store's intended range to the heights of `range` that others have filled. A lookup or an import
 * does not widen it, and indexing skips what they stored, while retention counts from its end. Runs until shutdown.
 */
export async function keepIntended(
  range: () => HeightRange,
  parts: LoopParts,
  { clock, signal }: Context,
): Promise<void> {
  for (; !signal.aborted; await sleep(clock, TICK_MS, signal)) {
    if (parts.isPaused()) continue;
    const coverage = await parts.store.coverage();
    const { intended } = coverage;
    const filled = hull(clip(triedHeights(coverage), range()));
    if (!filled) continue;
    if (intended && isWithin(intended, filled.from) && isWithin(intended, filled.to)) continue;
    // The writer reports a failure, and the next tick tries again.
    await parts.writer.intend(filled).catch(ignoreError);
  }
}
