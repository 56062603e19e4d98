import { countHeights, firstReaching, hull, subtract, union, type Ranges } from '../base/ranges.js';

/** How the stored ranges of a list change. Each is stored under its first height. */
export interface RangeEdit {
  /** Ranges that are new, or that end elsewhere than before. */
  readonly written: Ranges;
  /** The first heights of ranges that no longer exist. */
  readonly deleted: readonly number[];
}

/**
 * Adds and removes heights. `growth` is how many heights the list has gained. Ranges away from the change are only
 * copied, which keeps a commit cheap in a store with many gaps.
 */
export function editRanges(
  old: Ranges,
  added: Ranges,
  removed: Ranges,
): RangeEdit & { ranges: Ranges; growth: number } {
  const changed = hull([...added, ...removed]);
  if (!changed) return { ranges: old, written: [], deleted: [], growth: 0 };
  const [start, end] = [firstReaching(old, changed.from - 1), firstReaching(old, changed.to + 1) + 1];
  const before = old.slice(start, end);
  const after = union(subtract(before, removed), added);
  const oldEnds = new Map(before.map(({ from, to }) => [from, to]));
  const written = after.filter(({ from, to }) => oldEnds.get(from) !== to);
  for (const { from } of after) oldEnds.delete(from);
  const ranges = old.slice(0, start).concat(after, old.slice(end));
  return {
    ranges,
    written,
    deleted: [...oldEnds.keys()],
    growth: countHeights(after) - countHeights(before),
  };
}
