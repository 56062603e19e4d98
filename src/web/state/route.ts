import { DAY_MS, HOUR_MS } from '../../base/quantities.js';
import { quote } from '../../base/text.js';
import { hasItsBlock, queryString, type LookupEntryBody, type StatusBody } from '../../client/index.js';

export const FILTER_NAMES = ['group_id', 'contract', 'account', 'error_code', 'q'] as const;
const NAMES = [
  'view',
  'tx',
  'block',
  'index',
  ...FILTER_NAMES,
  'range',
  'start_time',
  'end_time',
  'sort',
] as const;

/** All that decides what is shown. It lives in the query string, so every view has a link. */
export type Route = { readonly [Name in (typeof NAMES)[number]]?: string };
export type Filters = Pick<Route, (typeof FILTER_NAMES)[number]>;

export type ViewProps = { readonly route: Route; readonly status: StatusBody };

/** Spread it into a route to take the time range out. */
export const ANY_TIME: Route = { range: undefined, start_time: undefined, end_time: undefined };

export const RANGES: Readonly<Record<string, { words: string; length: number }>> = {
  '1h': { words: 'hour', length: HOUR_MS },
  '24h': { words: '24 hours', length: DAY_MS },
  '7d': { words: '7 days', length: 7 * DAY_MS },
  '30d': { words: '30 days', length: 30 * DAY_MS },
};
export const RANGE_NAMES = [...Object.keys(RANGES), 'all'];
export const SORTS = { count: 'Count', last_seen: 'Last seen', first_seen: 'First seen' };

const CHOICES: Readonly<Record<string, readonly string[]>> = {
  view: ['coverage', 'live'],
  range: RANGE_NAMES,
  sort: Object.keys(SORTS),
};
const MOST_IGNORED_PARTS = 5;

export function parseRoute(search: string): Route {
  const query = new URLSearchParams(search);
  const valueOf = (name: string): string | undefined => {
    const value = query.get(name) ?? '';
    return value === '' || CHOICES[name]?.includes(value) === false ? undefined : value;
  };
  return Object.fromEntries(NAMES.map((name) => [name, valueOf(name)]));
}

/** The names that the view of a route reads. */
function namesUsedBy(route: Route): readonly string[] {
  if (route.block !== undefined) return ['block', route.index === undefined ? 'tx' : 'index'];
  if (route.tx !== undefined) return ['tx'];
  if (route.view === 'live') return ['view', ...FILTER_NAMES];
  if (route.view !== undefined) return ['view'];
  return [...FILTER_NAMES, 'sort', ...(hasOwnTimes(route) ? ['start_time', 'end_time'] : ['range'])];
}

/** Names each part of a link that has no effect, and why. Otherwise the reader would take it for an active filter. */
export function ignoredParts(search: string): string[] {
  const query = new URLSearchParams(search);
  const route = parseRoute(search);
  const complaintAbout = (name: string): string | undefined => {
    const [value = '', ...repeats] = query.getAll(name);
    if (!NAMES.some((known) => known === name)) return `${quote(name)} is not a parameter of this page`;
    if (repeats.length > 0) return `all but the first ${name}`;
    if (value === '') return undefined;
    const choices = CHOICES[name];
    if (choices?.includes(value) === false)
      return `${name} can be ${choices.join(' or ')}, but is ${quote(value)}`;
    if (namesUsedBy(route).includes(name)) return undefined;
    return name === 'index' ? 'index needs block' : `${name} does not go with the rest`;
  };
  return [...new Set(query.keys())]
    .flatMap((name) => complaintAbout(name) ?? [])
    .slice(0, MOST_IGNORED_PARTS);
}

export function hrefOf(route: Route): string {
  return queryString(Object.fromEntries(NAMES.map((name) => [name, route[name]]))) || './';
}

export function filtersOf(route: Route): Filters {
  return Object.fromEntries(FILTER_NAMES.map((name) => [name, route[name]]));
}

export function hasFilters(route: Route): boolean {
  return FILTER_NAMES.some((name) => route[name] !== undefined);
}

export function isLive(route: Route): boolean {
  return route.view === 'live' && namesUsedBy(route).includes('view');
}

/** Gives the link to the live view, with the filters that are active in the view of `route`. */
export function liveHref(route: Route): string {
  return hrefOf({ view: 'live', ...(namesUsedBy(route).includes('q') && filtersOf(route)) });
}

export function hasOwnTimes(route: Route): boolean {
  return route.start_time !== undefined || route.end_time !== undefined;
}

/** The link names the block and index, because a transaction id may fail more than once. Without a block, only the id leads there. */
export function entryHref(entry: LookupEntryBody): string {
  if (!hasItsBlock(entry)) return hrefOf({ tx: entry.transaction_id });
  return hrefOf({ block: entry.block_height, index: String(entry.index) });
}
