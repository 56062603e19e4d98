import { quote } from '../../base/text.js';
import type { StatusBody } from '../../schema/bodies.js';
import type { SearchArguments } from '../../schema/parameters.js';
import { filtersOf, type Route } from '../state/route.js';
import { api, Refusal } from './api.js';
import { newestBlockTime } from './blind-spans.js';
import { readEntries } from './paging.js';
import { CHART_BARS, DAY, HOUR, MINUTE, scaleOf, type Span } from './scale.js';

export const RANGES = [
  { name: '1h', words: 'hour', length: HOUR },
  { name: '24h', words: '24 hours', length: DAY },
  { name: '7d', words: '7 days', length: 7 * DAY },
  { name: '30d', words: '30 days', length: 30 * DAY },
  { name: 'all', words: 'all time', length: Infinity },
];

const SHORTEST_AXIS = 15 * MINUTE;

/** The time that a view is about. */
export interface Period {
  /** One of `RANGES`; undefined where the link gives its own times. */
  readonly range: string | undefined;
  readonly label: string;
  /** What the chart spans. */
  readonly axis: Span;
  /** What the API is asked. An open end stays open, so that gaps beyond the last failure are named too. */
  readonly bounds: { readonly start_time?: string; readonly end_time?: string };
  /** The store has failures from before it, so a kind that first appears in it is new. */
  readonly hasPast: boolean;
}

/** The times of the store's first failure, and of the last one that the view's filters match. */
export interface Extent {
  readonly first: number | undefined;
  readonly lastMatch: number | undefined;
}

export async function loadExtent(route: Route): Promise<Extent> {
  const timeOfFirst = async (query: SearchArguments): Promise<number | undefined> => {
    const [entry] = (await readEntries((page) => api.search({ ...query, ...page }), 1)).errors;
    return entry && Date.parse(entry.block_timestamp);
  };
  const [first, lastMatch] = await Promise.all([
    timeOfFirst({ order: 'asc' }),
    timeOfFirst({ ...filtersOf(route), q: undefined }),
  ]);
  return { first, lastMatch };
}

export async function loadPeriod(route: Route, status: StatusBody, extent: Extent): Promise<Period> {
  const now = Date.now();
  const newest = Math.max((await newestBlockTime(status)) ?? 0, extent.lastMatch ?? 0) || now;
  // Ranges of a store that ended long ago count back from its end, or they would all be empty.
  const isCurrent = status.mode === 'indexing' && now - newest < DAY;
  const end = (isCurrent ? Math.max(now, newest) : newest) + 1;
  const first = extent.first ?? end;
  if (route.start_time !== undefined || route.end_time !== undefined) return givenPeriod(route, first, end);

  const name = route.range ?? defaultRange(route, extent, end);
  const range = RANGES.find((candidate) => candidate.name === name);
  if (!range) {
    const names = RANGES.map((candidate) => candidate.name).join(', ');
    throw new Refusal('invalid_argument', `range must be one of ${names}, but is ${quote(name)}`);
  }
  if (range.length === Infinity) {
    const axis = { from: Math.min(first, end - SHORTEST_AXIS), to: end };
    return { range: name, label: 'All time', axis, bounds: {}, hasPast: false };
  }
  const { from } = scaleOf({ from: end - range.length, to: end }, CHART_BARS);
  return {
    range: name,
    label: isCurrent ? `Last ${range.words}` : `The store’s final ${range.words}`,
    axis: { from, to: end },
    bounds: { start_time: new Date(from).toISOString() },
    hasPast: first < from,
  };
}

/** A day, unless that would show nothing, or the store is younger. Text is looked for everywhere. */
function defaultRange(route: Route, { first, lastMatch }: Extent, end: number): string {
  if (route.q !== undefined || first === undefined || lastMatch === undefined) return 'all';
  return first < end - DAY && lastMatch > end - DAY ? '24h' : 'all';
}

function givenPeriod(route: Route, first: number, end: number): Period {
  const [from, last] = (['start_time', 'end_time'] as const).map((name) => {
    const text = route[name];
    if (text === undefined) return undefined;
    if (/^\d{4}-\d\d-\d\d(T.+(Z|[+-]\d\d:\d\d))?$/.test(text) && !Number.isNaN(Date.parse(text))) {
      // As in the API, a date alone is the whole day.
      return Date.parse(text) + (name === 'end_time' && !text.includes('T') ? DAY - 1 : 0);
    }
    const example = 'a time such as 2026-01-02T03:04:05Z';
    throw new Refusal('invalid_argument', `${name} must be ${example}, but is ${quote(text)}`);
  });
  const iso = (time: number | undefined): string | undefined =>
    time === undefined ? undefined : new Date(time).toISOString();
  const to = last === undefined ? Math.max(end, (from ?? 0) + SHORTEST_AXIS) : last + 1;
  return {
    range: undefined,
    label: 'Chosen time',
    axis: { from: from ?? Math.min(first, to - SHORTEST_AXIS), to },
    bounds: { start_time: iso(from), end_time: iso(last) },
    hasPast: from !== undefined && first < from,
  };
}
