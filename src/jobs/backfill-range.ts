import { invalidArgument } from '../base/errors.js';
import type { RangeRequest } from '../base/range-request.js';
import { contains, formatRanges, hull, type HeightRange } from '../base/ranges.js';
import { triedHeights, type Coverage } from '../store/coverage.js';

/**
 * The heights to backfill: by default all that the Access node serves. Each end must lie there or in
 * the store, whose placeholders of another spork can be filled without that spork's Access node.
 */
export function backfillRange(
  { startHeight, endHeight }: RangeRequest,
  served: HeightRange,
  coverage: Coverage,
): HeightRange {
  const stored = hull([coverage.intended, ...triedHeights(coverage)]);
  const to = endHeight ?? served.to;
  const from =
    startHeight !== undefined && startHeight >= 0
      ? startHeight
      : Math.max(served.from, served.to + (startHeight ?? -Infinity));
  for (const [flag, height] of [
    ['--start-height', from],
    ['--end-height', to],
  ] as const) {
    if (contains([served], height) || (stored && contains([stored], height))) continue;
    const remedy =
      height > served.to
        ? 'it is not sealed yet, or belongs to a later spork'
        : 'point --access-node at a node of its spork';
    throw invalidArgument(
      `${flag} is ${height}, but the Access node serves heights ${formatRanges([served])}; ${remedy}`,
    );
  }
  if (from > to)
    throw invalidArgument(
      `the range would start at height ${from} and end at ${to}; set both --start-height and --end-height`,
    );
  return { from, to };
}
