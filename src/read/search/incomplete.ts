import {
  clip,
  contains,
  hull,
  overlap,
  stretchAt,
  subtract,
  type HeightRange,
  type Ranges,
} from '../../base/ranges.js';
import type { IndexingRange } from '../../cluster/member-status.js';
import { ALL_HEIGHTS, type BlockRange } from '../../model/query/range.js';
import type { FilterRequest } from '../../model/query/search-query.js';
import type { GapBody } from '../../model/schema/bodies.js';
import { coveringBodies, joinGaps } from '../../model/schema/ranges.js';
import { headOf, missingHeights, oncePerCoverage, triedHeights } from '../../store/coverage.js';
import type { SearchSnapshot } from '../../store/search-snapshot.js';
import { splitHeld } from '../../store/split-held.js';
import { nothingIndexed } from '../lookup/errors.js';

const gapsWithin = oncePerCoverage((coverage, bounds = ALL_HEIGHTS) =>
  (['placeholder', 'partial', 'pruned', 'missing'] as const).flatMap((state) =>
    gapsIn(
      state,
      state === 'missing' ? missingHeights(coverage, bounds) : clip(coverage[state] ?? [], bounds),
    ),
  ),
);
const withoutAccounts = oncePerCoverage(({ complete, withAccounts = [] }, bounds = ALL_HEIGHTS) =>
  gapsIn('no_accounts', subtract(clip(complete, bounds), withAccounts)),
);

/**
 * Lists, in order, the heights of a request in which more failures could match. An end that the request leaves open
 * is that of the store's own range: the heights that it is meant to have, or else those that it has tried.
 */
export async function incompleteFor(
  snapshot: SearchSnapshot,
  { range: asked, criteria }: FilterRequest,
  range: BlockRange,
  indexing: IndexingRange | undefined,
): Promise<GapBody[]> {
  const { coverage, unindexedUpTo = -1 } = snapshot;
  const own =
    hull([coverage.intended, indexing?.range]) ?? (indexing ? undefined : hull(triedHeights(coverage)));
  const { heights } = range;
  const [hasStart, hasEnd] = [asked.startHeight !== undefined, asked.endHeight !== undefined];
  if (!own && !(hasStart && hasEnd)) throw nothingIndexed();

  const byTime = await heightsAround(snapshot, range, asked);
  const root = snapshot.chain?.sporks[0]?.rootHeight;
  // A time before the store's first block asks about the rest of its spork too.
  const floor = Math.min(own?.from ?? 0, (asked.startTime ?? asked.endTime) ? (root ?? Infinity) : Infinity);
  const ceiling = own?.to ?? 0;
  // An indexer that waits for its start has an empty range.
  const reachesHead = indexing?.end === 'current' && hull([indexing.range]) !== undefined;
  const isAfterTheStore = byTime.from > Math.min(headOf(coverage) ?? Infinity, ceiling);
  // A request for the last 24 hours ends now, even if the store ends earlier.
  const hasEndTime =
    asked.endTime !== undefined || (asked.startTime !== undefined && 'agoMs' in asked.startTime);
  const asksBeyondStore = reachesHead
    ? isAfterTheStore && range.times.from > Date.now()
    : isAfterTheStore || hasEndTime || indexing?.end === 'outdated';
  // How many blocks lie beyond the store's own heights is not known, so the nearest missing one stands for all.
  const bottom = Math.max(0, Math.min(floor, byTime.to, heights.to));
  const top = Math.max(asksBeyondStore ? Math.max(ceiling + 1, byTime.from) : ceiling, heights.from);
  const openStart = bottom < floor ? incompleteAtOrBelow(coverage.complete, bottom, root ?? 0) : bottom;
  const openEnd = top > ceiling ? incompleteAtOrAbove(coverage.complete, top) : top;
  const bounds = overlap(byTime, {
    from: hasStart ? heights.from : openStart,
    to: hasEnd ? heights.to : Math.min(openEnd, ALL_HEIGHTS.to),
  });

  // Blocks that lookups stored outside the intended range are searched too.
  const searched = overlap(byTime, heights);
  const unindexed = clip(coverage.complete, overlap(searched, { from: 0, to: unindexedUpTo }));
  const indexed = overlap(searched, { from: unindexedUpTo + 1, to: Infinity });
  return joinGaps(
    gapsWithin(coverage, bounds),
    gapsIn('unindexed', unindexed),
    criteria.account === undefined ? [] : withoutAccounts(coverage, indexed),
  );
}

function gapsIn(state: GapBody['state'], heights: Ranges): GapBody[] {
  return coveringBodies(heights).map((body) => ({ ...body, state }));
}

/** Gives the nearest height, from this one down to `root`, that is not complete. */
function incompleteAtOrBelow(complete: Ranges, height: number, root: number): number {
  const held = contains(complete, height) && complete.findLast(({ from }) => from <= height);
  return held && held.from > root ? held.from - 1 : height;
}

function incompleteAtOrAbove(complete: Ranges, height: number): number {
  const { isInside, to } = stretchAt(complete, height);
  return isInside ? to + 1 : height;
}

/** Gives the heights whose blocks may lie in the time range. A missing block's time lies between its neighbours'. */
async function heightsAround(
  snapshot: SearchSnapshot,
  { times }: BlockRange,
  { startTime, endTime }: FilterRequest['range'],
): Promise<HeightRange> {
  const before =
    startTime && (await splitHeld(snapshot, snapshot.coverage, (time) => time < times.from)).last;
  const after = endTime && (await splitHeld(snapshot, snapshot.coverage, (time) => time <= times.to)).next;
  return { from: (before ?? -1) + 1, to: after === undefined ? ALL_HEIGHTS.to : after - 1 };
}
