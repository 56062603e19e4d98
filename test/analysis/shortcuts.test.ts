import { describe, expect, it, jest } from '@jest/globals';
import { analyse, outline } from '../../src/analysis/index.js';
import { memoised } from '../../src/analysis/memo.js';
import { COPIES, current, error, frame, SAMPLES, SHOP, TX, VAULT, wrapper } from './texts.js';

it('outlines a message as it analyses it, without the frames', () => {
  for (const sample of Object.values(SAMPLES)) {
    for (const text of [sample, ...Object.values(COPIES).map((paste) => paste(sample))]) {
      const analysis = analyse(text);
      expect({ ...outline(text), frames: analysis.frames }).toEqual(analysis);
      expect(outline(text)).not.toHaveProperty('frames');
    }
  }
});

it.each([
  ['short by 12 (3.5), or -4', 'short by <number> (<number>), or <number>'],
  ['account 12 gave error code 12, status: 12', 'account <address> gave error code 12, status: 12'],
  ['1234567890123456 or 0234567890123456', '<number> or <address>'],
  ['(0x00aa11bb22cc33dd) has no 00aa11bb22cc33dd.Vault', '(<address>) has no 00aa11bb22cc33dd.Vault'],
  ['see https://example.org/(12 now', 'see <url> now'],
  ['abcdefab-abcd-abcd-abcd-abcdefabcdef has 2', '<id> has <number>'],
  ['abcdefab-abcd-abcd-abcd-abcdefabcdef is gone', 'abcdefab-abcd-abcd-abcd-abcdefabcdef is gone'],
])('tells plain values from the rest in "%s"', (text, title) => {
  expect(analyse(current(error(`panic: ${text}`))).title).toBe(`panic: ${title}`);
});

it('gives a headline the group of its own code, contract and source, whatever was read before', () => {
  const texts = [
    ...[VAULT, SHOP, TX].map((location) => current(error('overflow', `--> ${location}\n`))),
    wrapper(1109, 'overflow'),
    current(error('overflow', frame(VAULT))),
  ];
  const groupIds = texts.map((text) => analyse(text).groupId);
  expect(new Set(groupIds).size).toBe(texts.length);
  expect(texts.toReversed().map((text) => analyse(text).groupId)).toEqual(groupIds.toReversed());
});

describe('a memo', () => {
  function countComputations(texts: readonly string[]): number {
    const compute = jest.fn((): null => null);
    const read = memoised(compute);
    for (const text of texts) read(text);
    return compute.mock.calls.length;
  }

  it('computes once for each text, even a null', () => {
    expect(countComputations(['a', 'b', 'a'])).toBe(2);
  });

  it('keeps no long text', () => {
    expect(countComputations(['a'.repeat(3000), 'a'.repeat(3000)])).toBe(2);
  });

  it('keeps a bounded number of texts', () => {
    const others = Array.from({ length: 2000 }, (_, number) => String(number));
    expect(countComputations(['a', ...others, 'a'])).toBe(2002);
  });
});
