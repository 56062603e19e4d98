/** Heights `from` to `to`, both included. Empty when `to` is below `from`. */
export interface HeightRange {
  readonly from: number;
  readonly to: number;
}

/** Non-empty ranges in ascending order that neither overlap nor touch. */
export type Ranges = readonly HeightRange[];

/** Turns ranges in any order, overlapping or empty, into `Ranges`. */
export function normalize(ranges: readonly HeightRange[]): Ranges {
  const sorted = ranges.filter(({ from, to }) => from <= to).sort((a, b) => a.from - b.from);
  const result: HeightRange[] = [];
  for (const range of sorted) {
    const last = result.at(-1);
    if (!last || range.from > last.to + 1) result.push(range);
    else if (range.to > last.to) result[result.length - 1] = { from: last.from, to: range.to };
  }
  return result;
}

export function rangesOf(heights: Iterable<number>): Ranges {
  return normalize(Array.from(heights, (height) => ({ from: height, to: height })));
}

export function union(...lists: Ranges[]): Ranges {
  return normalize(lists.flat());
}

/** The position of the first range that ends at or after `height`. */
export function firstReaching(ranges: Ranges, height: number): number {
  let low = 0;
  let high = ranges.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((ranges[middle]?.to ?? Infinity) < height) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function contains(ranges: Ranges, height: number): boolean {
  return (ranges[firstReaching(ranges, height)]?.from ?? Infinity) <= height;
}

/** The lowest height of `ranges` that is not below `height`. */
export function firstFrom(ranges: Ranges, height: number): number | undefined {
  const range = ranges[firstReaching(ranges, height)];
  return range && Math.max(range.from, height);
}

/** Whether `ranges` hold this height, and the last height up to which that stays so. */
export function stretchAt(ranges: Ranges, height: number): { isInside: boolean; to: number } {
  const { from = Infinity, to = Infinity } = ranges[firstReaching(ranges, height)] ?? {};
  return from <= height ? { isInside: true, to } : { isInside: false, to: from - 1 };
}

/** The numbers that both ranges hold; there may be none. */
export function overlap(a: HeightRange, b: HeightRange): HeightRange {
  return { from: Math.max(a.from, b.from), to: Math.min(a.to, b.to) };
}

export function isWithin({ from, to }: HeightRange, value: number): boolean {
  return value >= from && value <= to;
}

/** The part of `ranges` that lies within `bounds`. */
export function clip(ranges: Ranges, bounds: HeightRange): Ranges {
  const result: HeightRange[] = [];
  if (bounds.to < bounds.from) return result;
  for (let position = firstReaching(ranges, bounds.from); ; position++) {
    const range = ranges[position];
    if (!range || range.from > bounds.to) return result;
    result.push({ from: Math.max(range.from, bounds.from), to: Math.min(range.to, bounds.to) });
  }
}

export function intersect(ranges: Ranges, others: Ranges): Ranges {
  return ranges.flatMap((range) => clip(others, range));
}

export function subtract(ranges: Ranges, removed: Ranges): Ranges {
  const result: HeightRange[] = [];
  for (const range of ranges) {
    let from = range.from;
    for (const hole of clip(removed, range)) {
      if (hole.from > from) result.push({ from, to: hole.from - 1 });
      from = hole.to + 1;
    }
    if (from <= range.to) result.push({ from, to: range.to });
  }
  return result;
}

/** The smallest range that holds all the given ones. */
export function hull(ranges: readonly (HeightRange | undefined)[]): HeightRange | undefined {
  let from = Infinity;
  let to = -Infinity;
  for (const range of ranges) {
    if (!range || range.to < range.from) continue;
    from = Math.min(from, range.from);
    to = Math.max(to, range.to);
  }
  return from <= to ? { from, to } : undefined;
}

export function countHeights(ranges: Ranges): number {
  return ranges.reduce((count, { from, to }) => count + (to - from + 1), 0);
}

export function* heightsIn(ranges: Ranges): Generator<number> {
  for (const { from, to } of ranges) {
    for (let height = from; height <= to; height++) yield height;
  }
}

/** The height at a position among all those in `ranges`, counted from 0. */
export function heightAt(ranges: Ranges, position: number): number {
  let skipped = 0;
  for (const { from, to } of ranges) {
    if (position - skipped <= to - from) return from + position - skipped;
    skipped += to - from + 1;
  }
  throw new RangeError(`position ${position} is beyond the ranges`);
}

/** Covers all of `ranges` with at most `most` ranges, by joining the nearest ones. The last range stays as it is. */
export function joinNearest(ranges: Ranges, most: number): Ranges {
  if (ranges.length <= most) return ranges;
  const starts = largest(ranges, most, ({ from }, position) => from - (ranges[position - 1]?.to ?? 0));
  return starts.map(({ from }, at) => ({
    from,
    to: ranges[(starts[at + 1]?.position ?? ranges.length) - 1]?.to ?? from,
  }));
}

/** Keeps at most `most` of `ranges`: the first, the last, and the longest of the others. */
export function keepLongest(ranges: Ranges, most: number): Ranges {
  if (ranges.length <= most) return ranges;
  return largest(ranges, most, ({ from, to }) => to - from).map(({ from, to }) => ({ from, to }));
}

/** Picks the first range, the last, and the largest of the others, in order. In a tie, the later range wins. */
function largest(
  ranges: Ranges,
  count: number,
  sizeOf: (range: HeightRange, position: number) => number,
): (HeightRange & { position: number })[] {
  const sizes = new Float64Array(ranges.map(sizeOf)).fill(Infinity, 0, 1).fill(Infinity, -1);
  const top = sizes.toSorted().subarray(-count);
  const [least = 0] = top;
  let equalsLeft = top.lastIndexOf(least) + 1;
  const taken = [];
  for (let position = ranges.length - 1; position >= 0; position--) {
    const range = ranges[position];
    const size = sizes[position] ?? 0;
    if (range && (size > least || (size === least && equalsLeft-- > 0))) taken.push({ ...range, position });
  }
  return taken.reverse();
}

/** The longest first part of `bounds` in which none of the lists has more than `most` ranges. */
export function firstPart(bounds: HeightRange, lists: readonly Ranges[], most: number): HeightRange {
  const ends = lists.map((list) => (list[firstReaching(list, bounds.from) + most]?.from ?? Infinity) - 1);
  return { from: bounds.from, to: Math.min(bounds.to, ...ends) };
}

/** Formats ranges for people, as in `1-5, 9, and 3 more ranges up to 70`. */
export function formatRanges(ranges: Ranges, most = 10): string {
  if (ranges.length === 0) return 'none';
  const shown = ranges.slice(0, most).map(({ from, to }) => (from === to ? `${from}` : `${from}-${to}`));
  if (ranges.length > most) shown.push(`and ${ranges.length - most} more ranges up to ${ranges.at(-1)?.to}`);
  return shown.join(', ');
}

const UNSORTED_HEIGHTS = 4096;

/** Gathers any number of heights, in any order, in the memory that their ranges take. */
export class HeightCollector {
  private gathered: Ranges = [];
  private readonly unsorted: number[] = [];

  add(height: number): void {
    if (this.unsorted.push(height) >= Math.max(UNSORTED_HEIGHTS, this.gathered.length)) this.gather();
  }

  get ranges(): Ranges {
    this.gather();
    return this.gathered;
  }

  private gather(): void {
    this.gathered = union(this.gathered, rangesOf(this.unsorted.splice(0)));
  }
}
