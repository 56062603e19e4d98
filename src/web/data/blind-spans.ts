import { normalize, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { GapBody, RangeBody, StatusBody } from '../../schema/bodies.js';
import { api } from './api.js';
import { MINUTE, type Span } from './scale.js';

/** A time in which failures may have gone uncounted: a gap in the store, or before or after its blocks. */
export interface BlindSpan extends Span {
  readonly kind: 'gap' | 'outside';
}

/** Each costs two lookups. Beyond this, the closest gaps are drawn as one. */
const MAX_GAPS = 8;
const MAX_REMEMBERED_TIMES = 500;
/** Sealing takes a while, so a healthy store is always a little behind the clock. */
const NORMAL_LAG_MS = 2 * MINUTE;

const blockTimes = new Map<number, number>();

export function heightsOf(ranges: readonly RangeBody[]): Ranges {
  return normalize(
    ranges.map((range) => ({ from: Number(range.start_height), to: Number(range.end_height) })),
  );
}

/** Only for complete blocks: asking about any other would send the server to its nodes. */
async function timeOf(height: number | undefined): Promise<number | undefined> {
  if (height === undefined) return undefined;
  if (blockTimes.size > MAX_REMEMBERED_TIMES) blockTimes.clear();
  if (!blockTimes.has(height)) {
    // Without the time, a span reaches the chart's edge, which errs on the side of "unknown".
    const block = await api.block(String(height)).catch(() => undefined);
    if (block) blockTimes.set(height, Date.parse(block.block_timestamp));
  }
  return blockTimes.get(height);
}

export function newestBlockTime(status: StatusBody): Promise<number | undefined> {
  const newest = heightsOf(status.ranges.complete).at(-1)?.to;
  // An emulator that restarts gives the same height another time.
  if (newest !== undefined && status.chain_id === 'flow-emulator') blockTimes.clear();
  return timeOf(newest);
}

/** Gaps are heights and a chart is time, so each gap is placed between the complete blocks beside it. */
export async function blindSpans(status: StatusBody, incomplete: readonly GapBody[]): Promise<BlindSpan[]> {
  const complete = heightsOf(status.ranges.complete);
  const between = async (kind: BlindSpan['kind'], { from, to }: HeightRange): Promise<BlindSpan> => {
    const below = complete.findLast((range) => range.from < from);
    const above = complete.find((range) => range.to > to);
    const [start = -Infinity, end = Infinity] = await Promise.all([
      timeOf(below && Math.min(below.to, from - 1)),
      timeOf(above && Math.max(above.from, to + 1)),
    ]);
    return { kind, from: start + 1, to: Math.max(end, start + 2) };
  };

  const [intended] = heightsOf(status.intended_range ? [status.intended_range] : []);
  const [before, after, ...gaps] = await Promise.all([
    between('outside', { from: -Infinity, to: (intended?.from ?? Infinity) - 1 }),
    between('outside', { from: (intended?.to ?? -Infinity) + 1, to: Infinity }),
    ...fewest(heightsOf(incomplete)).map((gap) => between('gap', gap)),
  ]);
  const isKeepingUp = status.mode === 'indexing' && Date.now() - after.from < NORMAL_LAG_MS;
  return [before, ...(isKeepingUp ? [] : [after]), ...gaps];
}

function fewest(gaps: Ranges): Ranges {
  const bridges = gaps.slice(1).map((gap, position) => ({ from: gaps[position]?.to ?? 0, to: gap.from }));
  const shortest = bridges.sort((a, b) => a.to - a.from - (b.to - b.from));
  return normalize([...gaps, ...shortest.slice(0, Math.max(0, gaps.length - MAX_GAPS))]);
}
