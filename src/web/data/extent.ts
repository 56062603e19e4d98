import { firstFrom, hull, type HeightRange } from '../../base/ranges.js';
import type { StatusBody } from '../../schema/bodies.js';
import type { SearchArguments } from '../../schema/parameters.js';
import { api } from './api.js';
import { heightsOf } from './blind-spans.js';
import { blockTime, newestBlockTime } from './block-times.js';
import { readEntries } from './paging.js';

/** Where the store begins. It moves while gaps close, so each refresh loads it again. */
export interface Extent {
  readonly heights: HeightRange | undefined;
  /** The time of the lowest complete block. */
  readonly since: number | undefined;
  /** The store's range has blocks below that one, whose times are not known. */
  readonly beginsWithGap: boolean;
  /** Where a chart of the whole store starts. */
  readonly start: number | undefined;
  readonly firstFailure: number | undefined;
}

export async function timeOfFirst(query: SearchArguments): Promise<number | undefined> {
  const [entry] = (await readEntries((page) => api.search({ ...query, ...page }), 1)).errors;
  return entry && Date.parse(entry.block_timestamp);
}

export async function loadExtent(status: StatusBody): Promise<Extent> {
  const { intended_range: intended, ranges } = status;
  const heights = hull(heightsOf(intended ? [intended] : [...ranges.complete, ...ranges.placeholder]));
  const lowest = heights && firstFrom(heightsOf(ranges.complete), heights.from);
  const [since, firstFailure] = await Promise.all([blockTime(status, lowest), timeOfFirst({ order: 'asc' })]);
  if (!heights || lowest === undefined || since === undefined) {
    return { heights, since, beginsWithGap: false, start: firstFailure, firstFailure };
  }
  // A gap at the beginning gets the room that its blocks would take at the pace of the rest.
  const pace = ((newestBlockTime(status) ?? since) - since) / (Number(status.highest_height) - lowest || 1);
  const estimate = Math.max(0, Math.floor(since - pace * (lowest - heights.from)));
  const start = Math.min(estimate, firstFailure ?? Infinity);
  return { heights, since, beginsWithGap: lowest > heights.from, start, firstFailure };
}
