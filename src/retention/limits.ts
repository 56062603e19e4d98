import { normalize, rangesOf, subtract, type Ranges } from '../base/ranges.js';
import type { TimeSplit } from '../model/query/range.js';
import type { ReferenceBlock } from './newest.js';
import type { Protection } from './protection.js';
import { protectedTimes } from './rules.js';

/** An entry that is over any one of these limits is removed, unless it is protected. */
export interface Limits {
  readonly blocks?: number;
  readonly durationMs?: number;
  readonly perAccount?: number;
  readonly bytes?: number;
}

/** The metadata entry with the limits that the store last ran with. */
export const LIMITS_KEY = 'retention/limits';

/** Equal limits give the same text. Undefined means that there are no limits. */
export function textOfLimits({ blocks, durationMs, perAccount, bytes }: Limits): string | undefined {
  const text = JSON.stringify({ blocks, durationMs, perAccount, bytes });
  return text === '{}' ? undefined : text;
}

/** Finds the heights around a moment: in the store or, before indexing begins, at the Access node. */
export type SplitByTime = (isEarly: (time: number) => boolean) => Promise<TimeSplit>;

/** The lowest heights that `--retain-blocks` and `--retain-duration` keep. */
export interface Horizons {
  readonly byCount: number;
  readonly byAge: number;
}

export async function horizonsOf(
  { blocks, durationMs }: Limits,
  { height: head, time: now }: ReferenceBlock,
  split: SplitByTime,
): Promise<Horizons> {
  const { last = -1 } = durationMs === undefined ? {} : await split((time) => time < now - durationMs);
  return { byCount: blocks === undefined ? 0 : Math.max(0, head - blocks + 1), byAge: last + 1 };
}

/** Gives those of the expired `heights` in which no rule or pin could protect anything. */
export async function notWorthFetching(
  heights: Ranges,
  { rules, pins }: Protection,
  now: number,
  split: SplitByTime,
): Promise<Ranges> {
  const windows = new Map(
    rules.map((rule) => protectedTimes(rule, now)).map((times) => [`${times.from} ${times.to}`, times]),
  );
  let left = subtract(heights, rangesOf(pins.values()));
  for (const { from, to } of windows.values()) {
    if (left.length === 0) break;
    const { last = -1 } = from === -Infinity ? {} : await split((time) => time < from);
    const { next = Infinity } = to === Infinity ? {} : await split((time) => time <= to);
    left = subtract(left, normalize([{ from: last + 1, to: next - 1 }]));
  }
  return left;
}
