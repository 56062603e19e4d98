import { DAY_MS, HOUR_MS } from '../../base/quantities.js';
import type { CountsBody } from '../../client/index.js';

export const MINUTE_MS = 60_000;

/** Milliseconds since 1970; `to` is not included. */
export interface Span {
  readonly from: number;
  readonly to: number;
}

/** A span that is cut into bars, each `step` long and aligned in UTC. */
export interface Scale extends Span {
  readonly step: number;
}

const STEPS = [
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE_MS),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR_MS),
];

export const CHART_BARS = 64;
export const TREND_BARS = 32;

export function scaleOf({ from, to }: Span, mostBars: number): Scale {
  const least = (to - from) / mostBars;
  const step = STEPS.find((candidate) => candidate >= least) ?? Math.ceil(least / DAY_MS) * DAY_MS;
  return { from: Math.floor(from / step) * step, to: Math.ceil(to / step) * step, step };
}

/** The coarsest interval of the API that adds up to these bars. */
export function intervalOf({ step }: Scale): string {
  return step >= DAY_MS ? '1d' : step >= HOUR_MS ? '1h' : '1m';
}

export interface Bars {
  readonly scale: Scale;
  readonly bars: readonly number[];
}

/** Sums the counts into bars. The scale grows if blocks were stored outside it since it was planned. */
export function barsOf(planned: Scale, mostBars: number, counts: CountsBody['counts']): Bars {
  const timeAt = (position: number): number => {
    const time = counts.at(position)?.time;
    return time === undefined ? planned.from : Date.parse(time);
  };
  const span = { from: Math.min(planned.from, timeAt(0)), to: Math.max(planned.to, timeAt(-1) + 1) };
  const fits = span.from === planned.from && span.to === planned.to;
  const scale = fits ? planned : scaleOf(span, mostBars);
  const bars = Array<number>((scale.to - scale.from) / scale.step).fill(0);
  for (const { time, count } of counts) {
    const bar = Math.floor((Date.parse(time) - scale.from) / scale.step);
    bars[bar] = (bars[bar] ?? 0) + count;
  }
  return { scale, bars };
}

/** Round times within the scale, at most `most` of them. */
export function ticksOf(scale: Scale, most: number): number[] {
  const { step } = scaleOf(scale, most);
  const ticks: number[] = [];
  for (let time = Math.ceil(scale.from / step) * step; time <= scale.to; time += step) ticks.push(time);
  return ticks;
}

/** A round number for the top of a chart, whose half is whole. */
export function ceilingOf(highest: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  const rounds = [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8].map((factor) => factor * unit);
  return rounds.find((round) => round >= highest && round % 2 === 0) ?? 10 * unit;
}

export function overlaps(one: Span, other: Span): boolean {
  return one.from < other.to && other.from < one.to;
}

/** Where a time lies on a scale, from 0 to 100. */
export function percentAt({ from, to }: Span, time: number): number {
  return Math.max(0, Math.min(100, (100 * (time - from)) / (to - from)));
}
