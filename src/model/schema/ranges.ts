import { groupBy } from '../../base/collections.js';
import {
  clip,
  countHeights,
  firstPart,
  formatRanges,
  joinNearest,
  keepLongest,
  normalize,
  type HeightRange,
  type Ranges,
} from '../../base/ranges.js';
import type { CoveringRangeBody, RangeBody } from './bodies.js';

/** The most ranges of one state in a reply. A longer list is shortened, always towards promising less. */
export const MOST_RANGES = 100;
/** The most ranges in each list of a reply that is exact, and so comes in pages. */
export const RANGES_PER_PAGE = 1000;

export function rangeBody({ from, to }: HeightRange): RangeBody {
  return { start_height: String(from), end_height: String(to) };
}

export function rangeIn(body: RangeBody): HeightRange {
  return { from: Number(body.start_height), to: Number(body.end_height) };
}

export function rangesIn(bodies: readonly RangeBody[] = []): Ranges {
  return normalize(bodies.map(rangeIn));
}

/** Shortens a list of held heights. The result may leave some out, but never names another. */
export function heldBodies(ranges: Ranges): RangeBody[] {
  return keepLongest(ranges, MOST_RANGES).map(rangeBody);
}

/** Shortens a list of incomplete heights. The result covers them all, and marks each range that covers others too. */
export function coveringBodies(ranges: Ranges, joinedBefore: Ranges = []): CoveringRangeBody[] {
  return joinNearest(ranges, MOST_RANGES).map((range) =>
    countHeights(clip(ranges, range)) < countHeights([range]) || clip(joinedBefore, range).length > 0
      ? { ...rangeBody(range), joined: true }
      : rangeBody(range),
  );
}

type Gap<State> = CoveringRangeBody & { state: State };

/** The `incomplete` of a reply: `coveringBodies` of each state, in one list by height. */
export function gapBodies<State>(gaps: readonly (HeightRange & { state: State })[]): Gap<State>[] {
  return joinGaps(gaps.map((gap) => ({ ...rangeBody(gap), state: gap.state })));
}

/** Joins the `incomplete` lists of several replies. In the result, gaps of one state neither overlap nor touch. */
export function joinGaps<State>(...lists: (readonly Gap<State>[])[]): Gap<State>[] {
  return [...groupBy(lists.flat(), ({ state }) => state)]
    .flatMap(([state, gaps]) => {
      const joinedBefore = rangesIn(gaps.filter(({ joined }) => joined));
      return coveringBodies(rangesIn(gaps), joinedBefore).map((body) => ({ ...body, state }));
    })
    .sort((a, b) => Number(a.start_height) - Number(b.start_height));
}

/** Gives one page of the exact lists, from a height on. */
export function pageOfRanges<Name extends string>(
  lists: Record<Name, Ranges>,
  from: number,
): Record<Name, RangeBody[]> & { next_height: string | null } {
  const part = firstPart({ from, to: Infinity }, Object.values(lists), RANGES_PER_PAGE);
  const bodies = Object.entries<Ranges>(lists).map(([name, list]) => [name, clip(list, part).map(rangeBody)]);
  return {
    ...(Object.fromEntries(bodies) as Record<Name, RangeBody[]>),
    next_height: part.to < Infinity ? String(part.to + 1) : null,
  };
}

/** Reads every page, in order. */
export async function allPages<Page extends { next_height: string | null }>(
  read: (from: number) => Promise<Page>,
): Promise<[Page, ...Page[]]> {
  const pages: [Page, ...Page[]] = [await read(0)];
  for (let next = pages[0].next_height; next; next = pages.at(-1)?.next_height ?? null)
    pages.push(await read(Number(next)));
  return pages;
}

export function formatRangeBodies(bodies: readonly CoveringRangeBody[], most?: number): string {
  return (bodies.some(({ joined }) => joined) ? 'among ' : '') + formatRanges(bodies.map(rangeIn), most);
}
