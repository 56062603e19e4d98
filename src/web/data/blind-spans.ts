import { contains, hull, joinNearest, normalize, subtract, type HeightRange } from '../../base/ranges.js';
import type { GapBody, StatusBody } from '../../model/schema/bodies.js';
import { blockTime, lastKnownTime } from './block-times.js';
import { heightsOf, heightsUpTo } from './heights.js';
import type { Horizon } from './horizon.js';
import { isRemoval } from './removal.js';
import { MINUTE, type Span } from './scale.js';

/** A time in which failures may have gone uncounted: a gap, removed history, or before or after the store. */
export interface BlindSpan extends Span {
  readonly kind: 'gap' | 'removed' | 'outside';
}

/** Each costs a few requests. Beyond this, the closest gaps are drawn as one. */
const MAX_GAPS = 8;
/** Sealing takes a while, so a healthy store is always a little behind the clock. */
const NORMAL_LAG_MS = 2 * MINUTE;

/** Gaps are heights and a chart is time, so each gap is placed between the complete blocks beside it. */
export async function blindSpans(
  status: StatusBody,
  incomplete: readonly GapBody[],
  horizon: Horizon | undefined,
  axis: Span,
): Promise<BlindSpan[]> {
  const complete = heightsOf(status.ranges.complete);
  const between = async (kind: BlindSpan['kind'], { from, to }: HeightRange): Promise<BlindSpan> => {
    const below = complete.findLast((range) => range.from < from);
    const above = complete.find((range) => range.to > to);
    // Without a time, the span reaches the chart's edge, which errs on the side of "unknown".
    const [start = -Infinity, end = Infinity] = await Promise.all([
      blockTime(status, below && Math.min(below.to, from - 1)),
      blockTime(status, above && Math.max(above.from, to + 1)),
    ]);
    return { kind, from: start + 1, to: Math.max(end, start + 2) };
  };

  const [intended] = heightsOf(status.intended_range ? [status.intended_range] : []);
  const first = intended?.from ?? Infinity;
  const removed = heightsOf(incomplete.filter(isRemoval));
  const unfilled = heightsUpTo(
    horizon,
    incomplete.filter((gap) => !isRemoval(gap)),
  );
  // A lookup can store a block far above the store's own range.
  const beyond = { from: (intended?.to ?? Infinity) + 1, to: Number(status.highest_height ?? -1) };
  const skipped = hull(subtract(normalize([beyond]), complete));
  const [newest = -Infinity, ...spans] = await Promise.all([
    lastKnownTime(status),
    // Removed blocks leave no time behind, so nobody can say where a store that begins with them began.
    ...(contains(removed, first) ? [] : [between('outside', { from: -Infinity, to: first - 1 })]),
    ...(skipped ? [between('outside', skipped)] : []),
    ...joinNearest(removed, MAX_GAPS).map((gap) => between('removed', gap)),
    ...joinNearest(unfilled, MAX_GAPS).map((gap) => between('gap', gap)),
  ]);
  return [...spans, ...afterTheStore(status, newest + 1, horizon, axis)];
}

function afterTheStore(
  status: StatusBody,
  from: number,
  horizon: Horizon | undefined,
  axis: Span,
): BlindSpan[] {
  if (horizon) return [{ kind: 'gap', from, to: Infinity }];
  const now = Date.now() + 1;
  const isKeepingUp =
    status.mode === 'indexing' && status.ready && !status.paused && now - from < NORMAL_LAG_MS;
  const reachesTheFuture = axis.to > Math.max(now, from);
  return isKeepingUp && !reachesTheFuture ? [] : [{ kind: 'outside', from, to: Infinity }];
}
