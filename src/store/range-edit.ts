import { clip, subtract, union, countHeights, type HeightRange, type Ranges } from '../base/ranges.js';

const PIECES_PER_CALL = 10_000;

export interface RangeEdit {
  readonly ranges: Ranges;
  /** Ranges that are new, or that end elsewhere than before. */
  readonly written: readonly HeightRange[];
  /** The first heights of ranges that no longer exist. */
  readonly deleted: readonly number[];
  /** How many heights the list has gained. It is negative for a loss. */
  readonly growth: number;
}

/** Some changed heights, with the slice of the old list that they overlap or touch. */
interface Window {
  readonly bounds: HeightRange;
  readonly start: number;
  readonly end: number;
}

/**
 * Adds and removes heights, and says which stored ranges differ. Ranges away from the change are only copied, which
 * keeps a commit cheap in a store with many gaps.
 */
export function editRanges(old: Ranges, added: Ranges, removed: Ranges): RangeEdit {
  if (added.length === 0 && removed.length === 0) return { ranges: old, written: [], deleted: [], growth: 0 };
  const pieces: Ranges[] = [];
  const written: HeightRange[] = [];
  const deleted: number[] = [];
  let copied = 0;
  let growth = 0;
  for (const { bounds, start, end } of windowsOf(old, union(added, removed))) {
    const before = old.slice(start, end);
    const oldEnds = new Map(before.map(({ from, to }) => [from, to]));
    const after = union(subtract(before, clip(removed, bounds)), clip(added, bounds));
    growth += countHeights(after) - countHeights(before);
    pieces.push(old.slice(copied, start), after);
    for (const range of after) {
      if (oldEnds.get(range.from) !== range.to) written.push(range);
      oldEnds.delete(range.from);
    }
    for (const from of oldEnds.keys()) deleted.push(from);
    copied = end;
  }
  pieces.push(old.slice(copied));
  return { ranges: concatenate(pieces), written, deleted, growth };
}

/** `concat` copies in bulk, far faster than `flat`, but a call takes only so many arguments. */
function concatenate(pieces: readonly Ranges[]): Ranges {
  let ranges: Ranges = [];
  for (let at = 0; at < pieces.length; at += PIECES_PER_CALL) {
    ranges = ranges.concat(...pieces.slice(at, at + PIECES_PER_CALL));
  }
  return ranges;
}

function windowsOf(old: Ranges, changed: Ranges): Window[] {
  const windows: Window[] = [];
  for (const bounds of changed) {
    const start = countWhile(old, ({ to }) => to + 1 < bounds.from);
    const end = countWhile(old, ({ from }) => from - 1 <= bounds.to);
    const last = windows.at(-1);
    if (!last || start >= last.end) windows.push({ bounds, start, end });
    else windows[windows.length - 1] = { ...last, bounds: { from: last.bounds.from, to: bounds.to }, end };
  }
  return windows;
}

/** Counts the leading ranges for which `holds` is true, by binary search. It must be false for all that follow them. */
function countWhile(ranges: Ranges, holds: (range: HeightRange) => boolean): number {
  let low = 0;
  let high = ranges.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const range = ranges[middle];
    if (range && holds(range)) low = middle + 1;
    else high = middle;
  }
  return low;
}
