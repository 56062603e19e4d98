import { DAY_MS, HOUR_MS } from '../base/quantities.js';
import { MINUTE_MS, type Span } from './data/scale.js';

// All times are in UTC, as the API's days are, so a link reads the same for everyone.
const utc = (options: Intl.DateTimeFormatOptions): ((time: number) => string) => {
  const format = new Intl.DateTimeFormat('en-US', { timeZone: 'UTC', hourCycle: 'h23', ...options });
  return (time) => format.format(time);
};
const clock = utc({ hour: '2-digit', minute: '2-digit' });
const seconds = utc({ hour: '2-digit', minute: '2-digit', second: '2-digit' });
const dayOfYear = utc({ month: 'short', day: 'numeric' });
const date = utc({ year: 'numeric', month: 'short', day: 'numeric' });
const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumFractionDigits: 1 });

export const formatNumber = (number: number | string): string => Number(number).toLocaleString('en-US');
export const formatCompact = (number: number): string => compact.format(number);
export const formatClock = (time: number): string => `${seconds(time)} UTC`;
export const formatTime = (time: number): string => `${date(time)}, ${formatClock(time)}`;
export const iso = (time: number): string => new Date(time).toISOString();
export const formatTick = (time: number): string => (time % DAY_MS === 0 ? dayOfYear(time) : clock(time));

function day(time: number): string {
  return new Date(time).getUTCFullYear() === new Date().getUTCFullYear() ? dayOfYear(time) : date(time);
}

export const formatMinute = (time: number): string => `${day(time)}, ${clock(time)} UTC`;

/** Gives the time to the second, with the day unless that is today. */
export function formatMoment(time: number): string {
  return date(time) === date(Date.now()) ? seconds(time) : `${day(time)}, ${seconds(time)}`;
}

export function formatSpan({ from, to }: Span): string {
  const isOneDay = day(from) === day(to - 1);
  if (from % DAY_MS === 0 && to % DAY_MS === 0)
    return `${day(from)}${isOneDay ? '' : ` – ${day(to - 1)}`} UTC`;
  return `${day(from)}, ${clock(from)} – ${isOneDay ? '' : `${day(to)}, `}${clock(to)} UTC`;
}

export function formatAge(time: number): string {
  const age = Date.now() - time;
  if (age < -MINUTE_MS || age >= 30 * DAY_MS) return date(time);
  if (age < MINUTE_MS) return 'just now';
  if (age < HOUR_MS) return `${Math.floor(age / MINUTE_MS)} min ago`;
  return age < 2 * DAY_MS ? `${Math.floor(age / HOUR_MS)} h ago` : `${Math.floor(age / DAY_MS)} d ago`;
}

export function formatStep(step: number): string {
  const of = (length: number, unit: string): string => (step === length ? unit : `${step / length} ${unit}s`);
  if (step >= DAY_MS) return of(DAY_MS, 'day');
  return step >= HOUR_MS ? of(HOUR_MS, 'hour') : of(MINUTE_MS, 'minute');
}

/** Rounds down, so that only all of it is 100%. */
export function formatShare(part: number, whole: number): string {
  return `${Math.floor((1000 * part) / whole) / 10}%`;
}

export const shortId = (id: string): string => `${id.slice(0, 6)}…${id.slice(-4)}`;

export const asSentence = (text: string): string => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
