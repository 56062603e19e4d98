import { hull, union, type HeightRange, type Ranges } from '../../../base/ranges.js';
import { PREFIX, TOTALS_KEY } from '../keys.js';
import { decodeTotals } from '../state.js';
import type { RecoveredKeys } from './recovered-keys.js';

/** The intended range, as far as it is left. One in doubt may be an older and narrower one. */
export interface Intent {
  readonly range: HeightRange | undefined;
  readonly isInDoubt: boolean;
}

export function intentIn(remains: RecoveredKeys): Intent {
  const [totals] = remains.wholeUnder(PREFIX.totals);
  return {
    range: totals && decodeTotals(totals.bytes).intended,
    isInDoubt: !totals || remains.isInDoubt(TOTALS_KEY, totals),
  };
}

/**
 * A range in doubt is widened so that no lost height lies outside it. It does not reach down to a whole block
 * that lies apart, as that may be a lookup's, and every height since would become a gap.
 */
export function intendedAfter(
  { range, isInDoubt }: Intent,
  held: Ranges,
  lost: Ranges,
): HeightRange | undefined {
  if (!isInDoubt) return range;
  const known = union(held, lost);
  if (!range) return hull(known);
  const adjoiningOrAbove = known.filter(({ to }) => to >= range.from - 1);
  return hull([range, ...adjoiningOrAbove, ...lost]);
}
