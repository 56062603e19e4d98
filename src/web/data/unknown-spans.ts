import { contains, hull, joinNearest, normalize, subtract, type HeightRange } from '../../base/ranges.js';
import type { GapBody, StatusBody } from '../../client/index.js';
import { rangeIn, rangesIn } from '../../model/schema/ranges.js';
import { blockTime, lastKnownTime } from './block-times.js';
import { heightsUpTo, isRemoval, type LastKnownBlock } from './gaps.js';
import { MINUTE_MS, type Span } from './scale.js';

/** A time in which failures may have gone uncounted: a gap, removed history, or before or after the store. */
export interface UnknownSpan extends Span {
  readonly kind: 'gap' | 'removed' | 'outside';
}

/** Each gap costs a few requests. Past this number, the closest gaps are drawn as one. */
const MAX_GAPS = 8;
/** Sealing takes a while, so a healthy store is always a little behind the clock. */
const NORMAL_LAG_MS = 2 * MINUTE_MS;

/** Gaps are given as heights, but a chart shows time. So each gap is placed between the complete blocks beside it. */
export async function unknownSpans(
  status: StatusBody,
  incomplete: readonly GapBody[],
  lastKnown: LastKnownBlock | undefined,
  axis: Span,
): Promise<UnknownSpan[]> {
  const complete = rangesIn(status.ranges.complete);
  const between = async (kind: UnknownSpan['kind'], { from, to }: HeightRange): Promise<UnknownSpan> => {
    const below = complete.findLast((range) => range.from < from);
    const above = complete.find((range) => range.to > to);
    // Without a time, the span reaches the chart's edge, which errs on the side of "unknown".
    const [start = -Infinity, end = Infinity] = await Promise.all([
      blockTime(status, below && Math.min(below.to, from - 1)),
      blockTime(status, above && Math.max(above.from, to + 1)),
    ]);
    return { kind, from: start + 1, to: Math.max(end, start + 2) };
  };

  const intended = status.intended_range && rangeIn(status.intended_range);
  const first = intended?.from ?? Infinity;
  const removed = rangesIn(incomplete.filter(isRemoval));
  const unfilled = heightsUpTo(
    lastKnown,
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
  return [...spans, ...afterTheStore(status, newest + 1, lastKnown, axis)];
}

function afterTheStore(
  status: StatusBody,
  from: number,
  lastKnown: LastKnownBlock | undefined,
  axis: Span,
): UnknownSpan[] {
  if (lastKnown) return [{ kind: 'gap', from, to: Infinity }];
  const now = Date.now() + 1;
  const isKeepingUp =
    status.mode === 'indexing' && status.ready && !status.paused && now - from < NORMAL_LAG_MS;
  const reachesTheFuture = axis.to > Math.max(now, from);
  return isKeepingUp && !reachesTheFuture ? [] : [{ kind: 'outside', from, to: Infinity }];
}
