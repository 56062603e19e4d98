import { describe, expect, it } from '@jest/globals';
import { HeightCollector, subtract } from '../../src/base/ranges.js';
import { cautiousRound } from '../../src/ingest/retry/slow-start.js';
import { CallError } from '../../src/nodes/rpc/call-error.js';

/** Runs rounds against a node that answers only for some heights. */
async function run(heights, isAnswered, rounds) {
  const done = new HeightCollector();
  let calls = 0;
  for (let round = 0; round < rounds; round++) {
    const pace = { number: round, concurrency: 64, isStopped: () => false };
    await cautiousRound(subtract(heights, done.ranges), pace, (height, slowStart) =>
      slowStart.call(async () => {
        calls++;
        if (!isAnswered(height)) throw new CallError('not_found');
        done.add(height);
      }),
    );
  }
  return { calls, done: done.ranges };
}

describe('a cautious round', () => {
  const old = { from: 0, to: 99_999 };
  const newest = { from: 200_000, to: 200_099 };

  it('costs a failing node two calls', async () => {
    expect((await run([old, newest], () => false, 10)).calls).toBe(20);
  });

  it('asks once for each height of a node that answers', async () => {
    const heights = [{ from: 0, to: 999 }, newest];
    expect(await run(heights, () => true, 1)).toEqual({ calls: 1100, done: heights });
  });

  it('has no more calls under way than it may, however many were answered', async () => {
    let [underWay, most] = [0, 0];
    const call = async () => {
      most = Math.max(most, ++underWay);
      await new Promise((resolve) => setTimeout(resolve, 2));
      underWay--;
    };
    const round = { number: 0, concurrency: 64, isStopped: () => false };
    await cautiousRound([newest], round, (_height, calls) => calls.call(call), 4);
    expect(most).toBe(4);
  });

  it('does the newest heights at once, however many older ones are lost', async () => {
    const { calls, done } = await run([old, newest], (height) => height > old.to, 1);
    expect(done).toEqual([newest]);
    expect(calls).toBeLessThan(100 + 64 + 10);
  });

  it('finds a good stretch behind a lost one within a few rounds', async () => {
    const { done } = await run([{ from: 0, to: 999 }], (height) => height >= 500, 3);
    expect(done.at(-1)).toMatchObject({ to: 999 });
  });
});
