import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { countHeights, subtract } from '../../src/base/ranges.js';
import { findingOf, formatFinding } from '../../src/model/schema/jobs.js';
import {
  allPages,
  coveringBodies,
  gapBodies,
  heldBodies,
  joinGaps,
  MOST_RANGES,
  pageOfRanges,
  rangeIn,
  RANGES_PER_PAGE,
  rangesIn,
} from '../../src/model/schema/ranges.js';
import { itSlow } from '../support/programs.js';

const STATES = ['complete', 'missing', 'pruned'];

/** Stretches of heights that follow one another, each in a state other than that of the one before. */
const stretches = (most) =>
  fc
    .array(fc.tuple(fc.integer({ min: 1, max: 2 }), fc.oneof(fc.nat(2), fc.nat(5000))), {
      maxLength: most,
      size: 'max',
    })
    .map((steps) => {
      let [state, to] = [0, -1];
      return steps.map(([turn, length]) => {
        const from = to + 1;
        [state, to] = [(state + turn) % STATES.length, from + length];
        return { from, to, state: STATES[state] };
      });
    });
const inState = (all, wanted) =>
  all.filter(({ state }) => state === wanted).map(({ from, to }) => ({ from, to }));

describe('field case 43: a list of ranges in a reply', () => {
  itSlow('is short, and errs only towards promising less', () => {
    const property = fc.property(stretches(9 * MOST_RANGES), (all) => {
      const complete = inState(all, 'complete');
      const held = heldBodies(complete).map(rangeIn);
      expect(held).toHaveLength(Math.min(complete.length, MOST_RANGES));
      expect([subtract(held, complete), held[0], held.at(-1)]).toEqual([[], complete[0], complete.at(-1)]);

      const incomplete = gapBodies(all.filter(({ state }) => state !== 'complete'));
      expect(joinGaps(incomplete, incomplete)).toEqual(expect.arrayContaining(incomplete));
      for (const state of ['missing', 'pruned']) {
        const exact = inState(all, state);
        const listed = incomplete.filter((gap) => gap.state === state);
        const ranges = listed.map(rangeIn);
        expect(ranges).toHaveLength(Math.min(exact.length, MOST_RANGES));
        expect([subtract(exact, ranges), rangesIn(listed)]).toEqual([[], ranges]);
        expect([ranges[0]?.from, ranges.at(-1)]).toEqual([exact[0]?.from, exact.at(-1)]);
        expect(listed.map(({ joined = false }) => joined)).toEqual(
          ranges.map((range) => subtract([range], exact).length > 0),
        );
        for (const finding of findingOf(state, exact))
          expect(finding).toMatchObject({ blocks: countHeights(exact), ranges: coveringBodies(exact) });
      }
    });
    fc.assert(property, { seed: 43, numRuns: 100 });
  });

  it('stays short when the lists of two instances are joined', () => {
    const [own, other] = [0, 2].map((offset) =>
      Array.from({ length: MOST_RANGES }, (_, n) => ({
        from: 9 * n + offset,
        to: 9 * n + offset,
        state: 'missing',
      })),
    );
    const both = joinGaps(gapBodies(own), gapBodies(other));
    expect(both).toEqual(gapBodies([...own, ...other]));
    expect(both).toHaveLength(MOST_RANGES);
  });

  it('comes with the exact count in the text of a finding', () => {
    const [finding] = findingOf(
      'mismatch',
      Array.from({ length: 777 }, (_, n) => ({ from: 2 * n, to: 2 * n })),
    );
    expect(formatFinding(finding)).toContain('777');
  });

  it('gives exact lists in pages', async () => {
    const property = fc.asyncProperty(stretches(9 * RANGES_PER_PAGE), async (all) => {
      const lists = Object.fromEntries(STATES.map((state) => [state, inState(all, state)]));
      const pages = await allPages(async (from) => pageOfRanges(lists, from));
      for (const state of STATES) {
        expect(rangesIn(pages.flatMap((page) => page[state]))).toEqual(lists[state]);
        for (const page of pages) expect(page[state].length).toBeLessThanOrEqual(RANGES_PER_PAGE);
      }
    });
    await fc.assert(property, { seed: 43, numRuns: 10 });
  });
});
