import { filtersOf, hasFilters, type Route } from '../state/route.js';
import { api } from './api.js';
import { TITLE_VARIABLE, type Reading } from './readings.js';

/** As many as the page ever lists. */
const TITLES_TRIED = 100;

async function hasMatch(route: Route): Promise<boolean> {
  const page = await api.search({ ...filtersOf(route), transaction_id: route.tx, limit: 1 });
  return page.errors.length > 0;
}

async function groupTitled(title: string | undefined): Promise<Route | undefined> {
  if (title === undefined || !TITLE_VARIABLE.test(title)) return undefined;
  const { groups } = await api.groups({ limit: TITLES_TRIED });
  const [group, twin] = groups.filter((candidate) => candidate.title === title);
  return group && !twin ? { group_id: group.group_id } : undefined;
}

/** The first reading that finds something, so that a wrong guess does not read as "no failures". */
export async function likeliest(first: Reading, others: readonly Reading[]): Promise<Route> {
  if (!hasFilters(first.route) || others.length === 0) return first.route;
  // A reading that cannot be asked is passed over; the first one's view will say what is wrong.
  const group = await groupTitled(first.route.q).catch(() => undefined);
  if (group) return group;
  for (const { route } of [first, ...others]) {
    if (await hasMatch(route).catch(() => false)) return route;
  }
  return first.route;
}
