import { clip, countHeights, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { Spork } from '../../model/chains.js';
import { ALL_HEIGHTS } from '../../model/query/range.js';
import type { HistoricalNodeBody, SporkBody } from '../../model/schema/bodies.js';
import { rangeIn } from '../../model/schema/ranges.js';
import { heldHeights, missingHeights, type Coverage } from '../../store/coverage.js';

/**
 * The heights of each spork. One ends where the next begins, or at its node's head if that is known, because a spork
 * that the store has never seen may lie between the two.
 */
export function heightsOfSporks(
  sporks: readonly Spork[],
  nodes: readonly HistoricalNodeBody[],
): HeightRange[] {
  const served = nodes.flatMap(({ range }) => (range ? rangeIn(range) : []));
  return sporks.map(({ rootHeight: from }, position) => {
    const next = sporks[position + 1]?.rootHeight;
    if (next === undefined) return { from, to: ALL_HEIGHTS.to };
    const heads = served.filter(({ to }) => to >= from && to < next).map(({ to }) => to);
    return { from, to: heads.length > 0 ? Math.max(...heads) : next - 1 };
  });
}

export function sporkBody(
  { id, rootHeight }: Spork,
  heights: HeightRange,
  coverage: Coverage,
  intended: HeightRange | undefined,
): Omit<SporkBody, 'filling'> {
  const count = (ranges: Ranges): number => countHeights(clip(ranges, heights));
  return {
    spork_id: id,
    root_height: String(rootHeight),
    highest_height: clip(heldHeights(coverage), heights).at(-1)?.to.toString() ?? null,
    intended_blocks: count(intended ? [intended] : []),
    complete_blocks: count(coverage.complete),
    placeholder_blocks: count(coverage.placeholder),
    missing_blocks: count(missingHeights(coverage, intended)),
  };
}
