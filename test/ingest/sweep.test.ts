import { describe, expect, it } from '@jest/globals';
import { sweep as sweepRanges } from '../../src/ingest/retry/sweep.js';

async function sweep(ranges, isMendable) {
  const tried = [];
  const round = { number: 1, concurrency: 8, isStopped: () => false };
  await sweepRanges(ranges, round, async (height) => tried.push(height) && isMendable(height));
  return tried;
}

describe('a sweep', () => {
  it('only samples a long range that is lost, but tries all of a short one', async () => {
    const tried = await sweep(
      [
        { from: 0, to: 99 },
        { from: 1000, to: 1_000_000 },
      ],
      () => false,
    );
    expect([tried.filter((height) => height < 100).length, tried.length]).toEqual([100, 118]);
  });

  it('mends each height of a long mendable stretch exactly once, and little around it', async () => {
    const isMendable = (height) => height >= 40_000 && height < 50_000;
    const tried = await sweep([{ from: 0, to: 100_000 }], isMendable);
    expect(tried.filter(isMendable).sort()).toEqual(
      Array.from({ length: 10_000 }, (_, offset) => 40_000 + offset),
    );
    expect(tried.length).toBeLessThan(12_000);
  });
});
