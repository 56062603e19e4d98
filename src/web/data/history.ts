import type { GapBody, StatusBody } from '../../client/index.js';
import type { FilterArguments } from '../../model/schema/parameters.js';
import { filtersOf, type Route } from '../state/route.js';
import { api } from './api.js';
import { mayRewind } from './block-times.js';
import { lastKnownBlock, type LastKnownBlock } from './gaps.js';
import type { Period } from './period.js';
import { barsOf, CHART_BARS, intervalOf, scaleOf, type Bars } from './scale.js';
import { unknownSpans, type UnknownSpan } from './unknown-spans.js';

export interface Timeline extends Bars {
  readonly unknown: readonly UnknownSpan[];
  readonly incomplete: readonly GapBody[];
}

/** What the parts of a filtered view share. */
export interface FailureHistory {
  readonly period: Period;
  /** The filters and the period, as the API takes them. */
  readonly query: FilterArguments;
  /** It is undefined for a text search, which the API cannot count. */
  readonly timeline: Timeline | undefined;
  readonly lastKnown: LastKnownBlock | undefined;
  /** Lists are fetched again when it changes. A text search is expensive, so new failures do not change its version. */
  readonly version: string;
}

export async function loadHistory(route: Route, status: StatusBody, period: Period): Promise<FailureHistory> {
  const { axis, bounds } = period;
  const query = { ...filtersOf(route), ...bounds };
  const isText = route.q !== undefined;
  const planned = scaleOf(axis, CHART_BARS);
  // Text cannot be counted, but any count tells whether the chain is still followed.
  const { counts, incomplete } = await api.counts(
    isText ? { ...bounds, interval: '1d' } : { ...query, interval: intervalOf(planned) },
  );
  const lastKnown = lastKnownBlock(
    status,
    incomplete,
    bounds.end_time === undefined ? Infinity : axis.to - 1,
  );
  const state = [lastKnown !== undefined, mayRewind(status) && status.highest_timestamp];
  if (isText) return { period, query, lastKnown, timeline: undefined, version: JSON.stringify(state) };

  const bars = barsOf(planned, CHART_BARS, counts);
  const timeline = { ...bars, incomplete, unknown: await unknownSpans(status, incomplete, lastKnown, axis) };
  return { period, query, lastKnown, timeline, version: JSON.stringify([state, bars, incomplete]) };
}
