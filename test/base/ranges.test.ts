import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import {
  clip,
  contains,
  countHeights,
  formatRanges,
  heightsIn,
  hull,
  intersect,
  normalize,
  rangesOf,
  subtract,
  union,
} from '../../src/base/ranges.js';

const HEIGHTS = Array.from({ length: 41 }, (_, height) => height);
const anyRange = fc.record({ from: fc.nat(40), to: fc.nat(40) }, { noNullPrototype: true });
const anyList = fc.array(anyRange, { maxLength: 6 });
const isIn = (list, height) => list.some(({ from, to }) => from <= height && height <= to);

/** The ranges are in normal form, and hold exactly the heights that pass `test`. */
function expectHeights(ranges, test) {
  expect([...heightsIn(ranges)]).toEqual(HEIGHTS.filter(test));
  ranges.slice(1).forEach(({ from }, before) => expect(from).toBeGreaterThan(ranges[before].to + 1));
  for (const { from, to } of ranges) expect(from).toBeLessThanOrEqual(to);
}

describe('height ranges', () => {
  it('agree with plain sets of heights', () => {
    const property = fc.property(anyList, anyList, anyRange, (listA, listB, bounds) => {
      const [a, b] = [normalize(listA), normalize(listB)];
      expectHeights(a, (height) => isIn(listA, height));
      expectHeights(union(a, b), (height) => isIn(a, height) || isIn(b, height));
      expectHeights(intersect(a, b), (height) => isIn(a, height) && isIn(b, height));
      expectHeights(subtract(a, b), (height) => isIn(a, height) && !isIn(b, height));
      expectHeights(clip(a, bounds), (height) => isIn(a, height) && isIn([bounds], height));
      expect(HEIGHTS.filter((height) => contains(a, height))).toEqual([...heightsIn(a)]);
      expect(rangesOf([...heightsIn(a)].reverse())).toEqual(a);
      expect(countHeights(a)).toBe([...heightsIn(a)].length);
      expect(hull(listA)).toEqual(a[0] && { from: a[0].from, to: a.at(-1).to });
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it('count exactly at the highest safe height', () => {
    const top = Number.MAX_SAFE_INTEGER;
    expect(
      countHeights([
        { from: 1, to: 2 },
        { from: top, to: top },
      ]),
    ).toBe(3);
  });

  it('print a long list in short', () => {
    expect(formatRanges(rangesOf([1, 2, 3, 5, 7, 9]), 2)).toBe('1-3, 5, and 2 more ranges up to 9');
  });
});
