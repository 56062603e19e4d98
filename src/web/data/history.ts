import type { GapBody, StatusBody } from '../../schema/bodies.js';
import type { FilterArguments } from '../../schema/parameters.js';
import { filtersOf, type Route } from '../state/route.js';
import { api } from './api.js';
import { blindSpans, type BlindSpan } from './blind-spans.js';
import { loadPeriod, type Extent, type Period } from './period.js';
import { barsOf, CHART_BARS, intervalOf, scaleOf, type Scale } from './scale.js';

export interface Timeline {
  readonly scale: Scale;
  readonly bars: readonly number[];
  readonly blind: readonly BlindSpan[];
  readonly incomplete: readonly GapBody[];
}

/** What the parts of a filtered view share. */
export interface FailureHistory {
  readonly period: Period;
  /** The filters and the period, as the API takes them. */
  readonly query: FilterArguments;
  /** Undefined for a text search, which the API cannot count. */
  readonly timeline: Timeline | undefined;
  /** Changes when the counts do. Lists hold whole messages, and are fetched again only then. */
  readonly version: string;
}

export async function loadHistory(route: Route, status: StatusBody, extent: Extent): Promise<FailureHistory> {
  const period = await loadPeriod(route, status, extent);
  const query = { ...filtersOf(route), ...period.bounds };
  if (route.q !== undefined) return { period, query, timeline: undefined, version: '' };

  const scale = scaleOf(period.axis, CHART_BARS);
  const { counts, incomplete } = await api.counts({ ...query, interval: intervalOf(scale) });
  const bars = barsOf(scale, counts);
  const timeline = { scale, bars, incomplete, blind: await blindSpans(status, incomplete) };
  return { period, query, timeline, version: JSON.stringify([scale, bars, incomplete]) };
}
