import type { EntryBody } from '../../schema/bodies.js';
import { queryString } from '../data/api.js';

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

/** Spread it into a route to take the time range out. */
export const ANY_TIME: Route = { range: undefined, start_time: undefined, end_time: undefined };

export function parseRoute(search: string): Route {
  const query = new URLSearchParams(search);
  return Object.fromEntries(NAMES.map((name) => [name, query.get(name) || undefined]));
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

/** By block and index, because a transaction id may fail more than once. */
export function entryHref({ block_height: block, index }: EntryBody): string {
  return hrefOf({ block, index: String(index) });
}
