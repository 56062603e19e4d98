import { systemClock, within } from '../../base/clock.js';
import { hasCode, publicRefusal } from '../../base/errors.js';
import { clip, formatRanges, heightsIn, normalize, rangesOf, type Ranges } from '../../base/ranges.js';
import type { Id } from '../../model/ids.js';
import { knownFailures, knowsFailures } from '../../model/records.js';
import type { Gap } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';
import type { BlockResolver } from '../../app/indexer/block-resolver.js';

/** A transaction expires after this many blocks. Until then it can be in more than one. */
const LIFETIME_BLOCKS = 600;
const HEIGHTS_AT_ONCE = 16;
/** Less than the default `--full-history-timeout`, so that an instance that asks this one hears why. */
const PATIENCE_MS = 3000;

export function isUnfilled({ state }: Gap): boolean {
  return state === 'missing' || state === 'placeholder';
}

/** The placeholder and missing heights at which a transaction that ran at `height` may have run too. */
export function unfilledNear(height: number, gaps: readonly Gap[]): Ranges {
  const life = { from: height - LIFETIME_BLOCKS, to: height + LIFETIME_BLOCKS };
  return clip(normalize(gaps.filter(isUnfilled)), life);
}

/** Looks for a failure of a transaction in the gaps near the block in which it succeeded. */
export class NearbyGapSearch {
  constructor(
    private readonly store: BlockReader | undefined,
    private readonly resolver: BlockResolver,
  ) {}

  /** Some heights at which it failed, in order; none if it failed at none. `unavailable` if that is not known. */
  async failingHeights(transactionId: Id, ranAt: number, gaps: readonly Gap[]): Promise<number[]> {
    const open = new Set(heightsIn(unfilledNear(ranAt, gaps)));
    const nearestFirst = [...open].sort((a, b) => Math.abs(a - ranAt) - Math.abs(b - ranAt));
    const failing: number[] = [];
    const deadline = systemClock.now() + PATIENCE_MS;
    const settle = async (height: number): Promise<void> => {
      const hasFailed = await this.hasFailedAt(height, transactionId);
      if (hasFailed !== undefined) open.delete(height);
      if (hasFailed) failing.push(height);
    };
    while (open.size > 0) {
      const heights = nearestFirst.splice(0, HEIGHTS_AT_ONCE);
      await within(systemClock, Math.max(0, deadline - systemClock.now()), Promise.all(heights.map(settle)));
      if (failing.length > 0) return failing.toSorted((a, b) => a - b);
      // One height that nobody knows decides the answer, so the nodes are spared the rest.
      const isLate = open.size > 0 && systemClock.now() >= deadline;
      if (isLate || heights.some((height) => open.has(height))) {
        throw publicRefusal(
          'unavailable',
          `transaction ${transactionId} did not fail in block ${ranAt}, but can have run again at heights ` +
            `${formatRanges(rangesOf(open))}, which are not complete; ask again when they are, or name the block too`,
        );
      }
    }
    return [];
  }

  /** Undefined if nobody can say. A placeholder that names its failures needs no node. */
  private async hasFailedAt(height: number, transactionId: Id): Promise<boolean | undefined> {
    const held = await this.store?.find(height, transactionId);
    if (held && held.block.state !== 'partial' && knowsFailures(held.block)) return held.entry !== undefined;
    try {
      const block = await this.resolver.resolve(height);
      if (!knowsFailures(block)) return undefined;
      return knownFailures(block).some((failure) => failure.transactionId === transactionId);
    } catch (error) {
      if (hasCode(error, 'unavailable', 'out_of_range', 'unknown_block', 'rate_limited')) return undefined;
      throw error;
    }
  }
}
