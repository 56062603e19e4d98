import { firstFrom, hull, subtract, type HeightRange } from '../../base/ranges.js';
import type { SearchArguments, StatusBody } from '../../client/index.js';
import { rangesIn } from '../../model/schema/ranges.js';
import { api, fillPage } from './api.js';
import { blockTime, lastKnownTime } from './block-times.js';
import { removedHeights } from './gaps.js';

/** Where the store begins. It moves while gaps close and blocks are pruned, so each refresh loads it again. */
export interface Extent {
  /** The store's heights, without pruned ones at either end. */
  readonly heights: HeightRange | undefined;
  /** The time of the lowest complete block. */
  readonly since: number | undefined;
  /** The store's range has blocks below that one, whose times are not known. */
  readonly beginsWithGap: boolean;
  /** Where a chart of the whole store starts. */
  readonly start: number | undefined;
  /** The newest time that a block is known to have. */
  readonly end: number | undefined;
  /** The oldest failure above all that was removed. Those that rules have kept below do not count as history. */
  readonly firstFailure: number | undefined;
}

export async function timeOfFirst(query: SearchArguments): Promise<number | undefined> {
  const [entry] = (await fillPage('errors', (page) => api.search({ ...query, ...page }), 1)).errors;
  return entry && Date.parse(entry.block_timestamp);
}

export async function loadExtent(status: StatusBody): Promise<Extent> {
  const { intended_range: intended, ranges } = status;
  const held = [...ranges.complete, ...ranges.placeholder, ...(ranges.partial ?? [])];
  const all = rangesIn(intended ? [intended] : held);
  const removed = removedHeights(status);
  const lastRemoved = removed.at(-1)?.to;
  const heights = hull(subtract(all, rangesIn(ranges.pruned ?? [])));
  const lowest = heights && firstFrom(rangesIn(ranges.complete), heights.from);
  const [since, end, oldest, oldestAbove] = await Promise.all([
    blockTime(status, lowest),
    lastKnownTime(status),
    timeOfFirst({ order: 'asc' }),
    lastRemoved === undefined ? undefined : timeOfFirst({ order: 'asc', start_height: lastRemoved + 1 }),
  ]);
  const known = { heights, since, end, firstFailure: lastRemoved === undefined ? oldest : oldestAbove };
  if (!heights || lowest === undefined || since === undefined)
    return { ...known, beginsWithGap: false, start: oldest };
  // A gap at the beginning gets the room that its blocks would take at the pace of the rest. Removed ones get none.
  const pace = ((end ?? since) - since) / (Number(status.highest_height) - lowest || 1);
  const firstWanted = subtract(all, removed)[0]?.from ?? lowest;
  const estimate = Math.max(0, Math.floor(since - pace * (lowest - firstWanted)));
  return { ...known, beginsWithGap: lowest > heights.from, start: Math.min(estimate, oldest ?? Infinity) };
}
