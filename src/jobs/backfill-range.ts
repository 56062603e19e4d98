import { invalidArgument } from '../base/errors.js';
import type { RangeRequest } from '../base/range-request.js';
import { contains, formatRanges, hull, type HeightRange } from '../base/ranges.js';
import type { Sporks } from '../nodes/sporks.js';
import { triedHeights, type Coverage } from '../store/coverage.js';
import type { BackfillPlan } from './backfill-plan.js';

/**
 * The heights to backfill: by default all that the Access nodes serve. Each end must lie there or in the store, whose
 * placeholders of another spork can be filled without that spork's Access node. While a node has not answered, any
 * height below the head may be its own.
 */
export function backfillRange(
  { startHeight, endHeight }: RangeRequest,
  { heights, unknown, live }: Sporks,
  coverage: Coverage,
): Pick<BackfillPlan, 'range' | 'bounds'> {
  const served = hull(heights) ?? { from: 0, to: -1 };
  const stored = hull([coverage.intended, ...triedHeights(coverage)]);
  const isOffset = startHeight !== undefined && startHeight < 0;
  const isHeadKnown = live ? !unknown.includes(live) : unknown.length === 0;
  const start = isOffset ? Math.max(served.from, served.to + startHeight) : startHeight;
  const range = { from: start ?? served.from, to: endHeight ?? served.to };
  const silence = unknown.find(({ failure }) => failure)?.failure;
  if (silence && (range.from > range.to || (isOffset && !isHeadKnown))) throw silence;
  const possible = { from: unknown.length > 0 ? 0 : served.from, to: isHeadKnown ? served.to : Infinity };
  checkEnds(range, { served, possible, stored });
  if (range.from > range.to)
    throw invalidArgument(
      `the range would start at height ${range.from} and end at ${range.to}; set both --start-height and --end-height`,
    );
  return { range, bounds: { from: start ?? possible.from, to: endHeight ?? possible.to } };
}

function checkEnds(
  { from, to }: HeightRange,
  {
    served,
    possible,
    stored,
  }: { served: HeightRange; possible: HeightRange; stored: HeightRange | undefined },
): void {
  for (const [flag, height] of [
    ['--start-height', from],
    ['--end-height', to],
  ] as const) {
    if (contains([possible], height) || (stored && contains([stored], height))) continue;
    const remedy =
      height > served.to
        ? 'it is not sealed yet, or belongs to a later spork'
        : 'add a node of its spork to --historical-access-addr';
    throw invalidArgument(
      `${flag} is ${height}, but the Access nodes serve heights ${formatRanges([served])}; ${remedy}`,
    );
  }
}
