import { invalidArgument } from '../../base/errors.js';
import { DAY_MS, parseDuration } from '../../base/quantities.js';
import type { HeightRange } from '../../base/ranges.js';
import { quote } from '../../base/text.js';
import { parseHeight, parseHeightOrOffset } from '../ids.js';
import type { FilterArguments } from '../schema/parameters.js';

const MAX_TIME_MS = 8.64e15;

/** Milliseconds since 1970, both ends included. */
export type TimeRange = HeightRange;

export const ALL_HEIGHTS: HeightRange = { from: 0, to: Number.MAX_SAFE_INTEGER };
export const ALL_TIMES: TimeRange = { from: -MAX_TIME_MS, to: MAX_TIME_MS };

export type Moment = { readonly at: number } | { readonly agoMs: number };

/** A range as it was asked for. Its ends may depend on the head and the time. */
export interface BlockRangeRequest {
  /** A negative height is counted back from the head. */
  readonly startHeight?: number;
  readonly endHeight?: number;
  readonly startTime?: Moment;
  readonly endTime?: Moment;
}

/** A block is in the range if both its height and its time are. */
export interface BlockRange {
  readonly heights: HeightRange;
  readonly times: TimeRange;
}

const TIME =
  /^(\d{4}-\d\d-\d\d)(?:[t ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,3})(\d{0,6}))?)?(?:z|([+ -])(\d\d):?(\d\d)))?$/i;

export function parseMoment(text: string, name: string, edge: 'start' | 'end'): Moment {
  if (text.startsWith('-'))
    return { agoMs: Math.round(parseDuration(text.slice(1), `${name}, after its "-",`)) };
  const moment = tryParseMoment(text, edge);
  if (moment) return moment;
  throw invalidArgument(
    `${name} must be a time with a zone (2026-01-02T03:04:05Z), a date, or a duration before now (-24h), but is ${quote(text)}`,
  );
}

/** Reads a time or a date. A date is a whole day in UTC, so `edge` says which of its ends is meant. */
export function tryParseMoment(text: string, edge: 'start' | 'end'): { at: number } | undefined {
  const [, date, clock, seconds = '00', ms = '', finer = '', sign, hours = '00', minutes = '00'] =
    TIME.exec(text) ?? [];
  const local = `${date}T${clock ?? '00:00'}:${seconds}.${ms.padEnd(3, '0')}`;
  // A "+" that was not escaped in a URL arrives as a space.
  const at = Date.parse(`${local}${sign === '-' ? '-' : '+'}${hours}:${minutes}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(at) || new Date(`${local}Z`).toISOString() !== `${local}Z`) return undefined;
  if (edge === 'start') return { at: at + (Number(finer) > 0 ? 1 : 0) };
  return { at: clock === undefined ? at + DAY_MS - 1 : at };
}

export function timeOf(moment: Moment, now: number): number {
  return 'at' in moment ? moment.at : Math.max(ALL_TIMES.from, now - moment.agoMs);
}

export function parseRange(args: FilterArguments): BlockRangeRequest {
  const read = <Value>(
    name: keyof FilterArguments,
    parse: (text: string, name: string) => Value,
  ): Value | undefined => (args[name] === undefined ? undefined : parse(String(args[name]).trim(), name));
  return {
    startHeight: read('start_height', parseHeightOrOffset),
    endHeight: read('end_height', parseHeight),
    startTime: read('start_time', (text, label) => parseMoment(text, label, 'start')),
    endTime: read('end_time', (text, label) => parseMoment(text, label, 'end')),
  };
}

/** Refuses a range whose start lies after its end. */
export function resolveRange(
  { startHeight = 0, endHeight = ALL_HEIGHTS.to, startTime, endTime }: BlockRangeRequest,
  { head, now }: { head: number; now: number },
): BlockRange {
  const heights = { from: startHeight < 0 ? Math.max(0, head + startHeight) : startHeight, to: endHeight };
  const times = {
    from: startTime ? timeOf(startTime, now) : ALL_TIMES.from,
    to: endTime ? timeOf(endTime, now) : ALL_TIMES.to,
  };
  if (heights.from > heights.to)
    throw invalidArgument(`start_height ${heights.from} is above end_height ${heights.to}; swap them`);
  if (times.from > times.to) {
    const [start, end] = [times.from, times.to].map((time) => new Date(time).toISOString());
    throw invalidArgument(`start_time ${start} is after end_time ${end}; swap them`);
  }
  return { heights, times };
}

/** The result of a binary search by block time: the last height before the time, and the next height after it. */
export interface TimeSplit {
  last?: number;
  next?: number;
  /** The search failed, so heights between the two may lie on either side. */
  isCutShort?: true;
}
