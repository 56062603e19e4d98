import { describe, expect, it } from '@jest/globals';
import { HeightSample } from '../../src/jobs/verify/sample.js';

function sampleOf(size, failing, clean) {
  const sample = new HeightSample(size);
  for (let height = 0; height < failing + clean; height++) sample.offer(height, height < failing);
  return sample.heights();
}

describe('a sample', () => {
  it.each([
    [10, 100, 100, 5, 5],
    [10, 2, 100, 2, 8],
    [10, 100, 1, 9, 1],
    [1, 1, 1000, 1, 0],
    [10, 2, 3, 2, 3],
  ])('of %i from %i failing and %i clean blocks takes %i and %i', (size, failing, clean, ...expected) => {
    const heights = [...new Set(sampleOf(size, failing, clean))];
    expect([
      heights.filter((height) => height < failing).length,
      heights.filter((height) => height >= failing).length,
    ]).toEqual(expected);
  });

  it('can take any height', () => {
    expect(new Set(Array.from({ length: 500 }, () => sampleOf(2, 5, 5)).flat()).size).toBe(10);
  });
});
