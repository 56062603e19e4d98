import { DAY_MS } from '../../base/quantities.js';
import type { StatusBody } from '../../client/index.js';
import { parseMoment, timeOf } from '../../model/query/range.js';
import { formatMinute, formatNumber, iso } from '../format.js';
import { filtersOf, hasOwnTimes, RANGES, type Route } from '../state/route.js';
import { newestBlockTime } from './block-times.js';
import { timeOfFirst, type Extent } from './extent.js';
import { CHART_BARS, MINUTE_MS, scaleOf, type Span } from './scale.js';

const SHORTEST_AXIS = 15 * MINUTE_MS;

/** The time that a view is about. */
export interface Period {
  /** It is one of `RANGE_NAMES`, or undefined where the link gives its own times. */
  readonly range: string | undefined;
  readonly label: string;
  /** What the chart spans. */
  readonly axis: Span;
  /** What the API is asked. An open end stays open, so that gaps beyond the last failure are named too. */
  readonly bounds: { readonly start_time?: string; readonly end_time?: string };
  /** The store has failures from before this period, so a group that first appears in it is new. */
  readonly hasPast: boolean;
}

/** Ranges of a store that ended long ago count back from its end, or they would all be empty. */
function presentOf(status: StatusBody, extent: Extent): { end: number; isCurrent: boolean } {
  const now = Date.now();
  const newest = newestBlockTime(status) ?? (status.mode === 'indexing' ? now : (extent.end ?? now));
  const isCurrent = status.mode === 'indexing' && now - newest < DAY_MS;
  return { end: (isCurrent ? Math.max(now, newest) : newest) + 1, isCurrent };
}

/**
 * The default is a day, unless that would show nothing, or the store is younger. A text search covers the whole
 * store. The result is undefined while nothing matches.
 */
export async function loadDefaultRange(
  route: Route,
  status: StatusBody,
  extent: Extent,
): Promise<string | undefined> {
  if (route.q !== undefined) return 'all';
  const lastMatch = await timeOfFirst(filtersOf(route));
  if (lastMatch === undefined) return undefined;
  const dayAgo = presentOf(status, extent).end - DAY_MS;
  return (extent.start ?? Infinity) < dayAgo && lastMatch > dayAgo ? '24h' : 'all';
}

export function periodOf(route: Route, status: StatusBody, extent: Extent): Period {
  const { end, isCurrent } = presentOf(status, extent);
  if (hasOwnTimes(route)) return givenPeriod(route, extent, end);

  const name = route.range ?? 'all';
  const range = RANGES[name];
  if (!range) {
    const axis = { from: Math.min(extent.start ?? end, end - SHORTEST_AXIS), to: end };
    return { range: name, label: wholeStoreLabel(extent), axis, bounds: {}, hasPast: false };
  }
  // The range starts with a whole bar. Otherwise the first bar would look low.
  const { from } = scaleOf({ from: end - range.length, to: end }, CHART_BARS);
  return {
    range: name,
    label: `${isCurrent ? 'Last' : 'The store’s final'} ${range.words}, since ${formatMinute(from)}`,
    axis: { from, to: end },
    bounds: { start_time: iso(from) },
    hasPast: (extent.firstFailure ?? end) < from,
  };
}

function wholeStoreLabel({ heights, since, beginsWithGap }: Extent): string {
  const time = since === undefined ? '' : `, since ${beginsWithGap ? 'before ' : ''}${formatMinute(since)}`;
  const range = heights ? ` (heights ${formatNumber(heights.from)}–${formatNumber(heights.to)})` : '';
  return `Whole store${time}${range}`;
}

function givenPeriod(route: Route, extent: Extent, end: number): Period {
  const [from, last] = (['start', 'end'] as const).map((edge) => {
    const text = route[`${edge}_time`];
    return text === undefined ? undefined : timeOf(parseMoment(text, `${edge}_time`, edge), Date.now());
  });
  const [start_time, end_time] = [from, last].map((time) => (time === undefined ? undefined : iso(time)));
  const to = last === undefined ? Math.max(end, (from ?? 0) + SHORTEST_AXIS) : last + 1;
  return {
    range: undefined,
    label: 'Chosen time',
    axis: { from: from ?? Math.min(extent.start ?? to, to - SHORTEST_AXIS), to },
    bounds: { start_time, end_time },
    hasPast: from !== undefined && (extent.firstFailure ?? end) < from,
  };
}
