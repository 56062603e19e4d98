import { systemClock, within } from '../../base/clock.js';
import { publicRefusal, type TxErrorsError } from '../../base/errors.js';
import {
  clip,
  formatRanges,
  heightsIn,
  normalize,
  rangesOf,
  subtract,
  type Ranges,
} from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { Id } from '../../model/ids.js';
import type { Coverage, Gap } from '../../store/coverage.js';

/** A transaction expires after this many blocks. Until then it can be included in more than one. */
const LIFETIME_BLOCKS = 600;
const HEIGHTS_AT_ONCE = 16;
/** This is less than the default `--full-history-timeout`, so that an instance that forwards to this one gets the reason. */
const TIMEOUT_MS = 3000;

export function isUnfilled({ state }: Gap): boolean {
  return state === 'missing' || state === 'placeholder';
}

/** The placeholder and missing heights at which a transaction that ran at `height` may have run too. */
export function unfilledNear(height: number, gaps: readonly Gap[]): Ranges {
  const lifetime = { from: height - LIFETIME_BLOCKS, to: height + LIFETIME_BLOCKS };
  return clip(normalize(gaps.filter(isUnfilled)), lifetime);
}

/** Fails if a transaction that has succeeded at an unknown height, up to `maxHeight`, may have failed in a gap. */
export function checkNoGapUpTo(transactionId: Id, maxHeight: number, gaps: readonly Gap[]): void {
  const unknown = clip(normalize(gaps.filter(isUnfilled)), { from: 0, to: maxHeight + LIFETIME_BLOCKS });
  if (unknown.length > 0) throw mayHaveRunAgain(transactionId, 'a block of unknown height', unknown);
}

/** Whether the store is complete wherever in its spork a transaction that ran at `height` may have run too. */
export function isLifetimeComplete(height: number, coverage: Coverage, chain: Chain | undefined): boolean {
  const roots = chain?.sporks.map(({ rootHeight }) => rootHeight) ?? [];
  const from = Math.max(height - LIFETIME_BLOCKS, 0, ...roots.filter((root) => root <= height));
  const ends = roots.filter((root) => root > height).map((root) => root - 1);
  const to = Math.min(height + LIFETIME_BLOCKS, ...ends);
  return subtract([{ from, to }], coverage.complete).length === 0;
}

/**
 * Searches the gaps near the block in which a transaction succeeded. Gives some heights at which it failed, in order,
 * or none if it failed at none. Fails with `unavailable` if `hasFailedAt` cannot say for some height.
 */
export async function failingHeightsNear(
  transactionId: Id,
  ranAt: number,
  gaps: readonly Gap[],
  hasFailedAt: (height: number) => Promise<boolean | undefined>,
): Promise<number[]> {
  const unknown = new Set(heightsIn(unfilledNear(ranAt, gaps)));
  const nearestFirst = [...unknown].sort((a, b) => Math.abs(a - ranAt) - Math.abs(b - ranAt));
  const failing: number[] = [];
  const deadline = systemClock.now() + TIMEOUT_MS;
  const check = async (height: number): Promise<void> => {
    const hasFailed = await hasFailedAt(height);
    if (hasFailed !== undefined) unknown.delete(height);
    if (hasFailed) failing.push(height);
  };
  while (unknown.size > 0) {
    const heights = nearestFirst.splice(0, HEIGHTS_AT_ONCE);
    await within(systemClock, Math.max(0, deadline - systemClock.now()), Promise.all(heights.map(check)));
    if (failing.length > 0) return failing.toSorted((a, b) => a - b);
    // One height that stays unknown decides the answer, so the nodes are not asked about the rest.
    const isLate = unknown.size > 0 && systemClock.now() >= deadline;
    if (isLate || heights.some((height) => unknown.has(height)))
      throw mayHaveRunAgain(transactionId, `block ${ranAt}`, rangesOf(unknown));
  }
  return [];
}

function mayHaveRunAgain(transactionId: Id, block: string, heights: Ranges): TxErrorsError {
  return publicRefusal(
    'unavailable',
    `transaction ${transactionId} did not fail in ${block}, but can have run again at heights ` +
      `${formatRanges(heights)}, which are not complete; ask again when they are, or name the block too`,
  );
}
