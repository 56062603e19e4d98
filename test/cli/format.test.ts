import { expect, it } from '@jest/globals';
import { describeGaps } from '../../src/cli/format.js';

it('names every gap under its state, also one that only a newer server knows', () => {
  const gap = (state, height) => ({ state, start_height: `${height}`, end_height: `${height + 1}` });

  expect(describeGaps([gap('missing', 1), gap('frozen', 4), gap('missing', 7)])).toEqual([
    expect.stringMatching(/1-2, 7-8 .*missing/),
    expect.stringMatching(/4-5 .*frozen/),
  ]);
});
