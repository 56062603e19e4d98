import { createHash } from 'node:crypto';
import { expect, it } from '@jest/globals';
import { analyse, ANALYSIS_VERSION, errorName } from '../../src/analysis/index.js';
import { APART, TITLES, TOGETHER } from './group-cases.js';
import { COPIES, current, error, SAMPLES } from './texts.js';

// Stores keep what they derived until ANALYSIS_VERSION rises. If a result changes, raise it and add a
// digest. Replace a digest only when the texts changed and src/analysis did not.
const DIGESTS: Readonly<Record<number, string>> = {
  1: 'e251def518c7adef21b8d14c9c590696d82fdf3007664637e373dab57973e790',
};

it('gives the results that this ANALYSIS_VERSION has always given', () => {
  const texts = [
    ...Object.values(SAMPLES).flatMap((text) => [text, ...Object.values(COPIES).map((paste) => paste(text))]),
    ...Object.values(TOGETHER).flat(),
    ...Object.values(APART).flat(),
    ...TITLES.map(([text]) => current(error(`panic: ${text}`))),
  ];
  const names = Array.from({ length: 2000 }, (_, code) => errorName(code));
  const results = JSON.stringify([texts.map(analyse), names]);
  expect(createHash('sha256').update(results).digest('hex')).toBe(DIGESTS[ANALYSIS_VERSION]);
});
