import { describe, expect, it } from '@jest/globals';
import { RealTexts } from '../../src/api/gateway/real-texts.js';
import { testContext } from '../support/context.js';
import { BLOCK, fakeLookup, NEVER, TX } from './support.js';

const OTHER = 'a2'.repeat(32);

function setUp() {
  const lookup = fakeLookup({
    [BLOCK]: [
      { transactionId: TX, index: 0, errorMessage: 'first' },
      { transactionId: OTHER, index: 1, errorMessage: 'failed', placeholder: true },
      { transactionId: TX, index: 2, errorMessage: 'second' },
    ],
  });
  const context = testContext();
  const outcomes = async () =>
    Object.fromEntries(
      (await context.metrics.gatewayResults.get()).values.map(({ labels, value }) => [labels.outcome, value]),
    );
  return { lookup, outcomes, texts: new RealTexts({ lookup, context }) };
}

describe('finding real texts', () => {
  it('looks a block up once, and gives a text only for the very transaction', async () => {
    const { lookup, outcomes, texts } = setUp();
    const cases = [
      [{ block: BLOCK, index: 0, transactionId: TX }, 'first'],
      [{ block: BLOCK, transactionId: TX }, 'second'],
      [{ block: BLOCK, index: 2 }, 'second'],
      [{ block: BLOCK, index: 0, transactionId: OTHER }, undefined],
      [{ block: BLOCK, index: 1 }, undefined],
      [{ block: 7, transactionId: TX }, undefined],
      [{ transactionId: TX }, undefined],
      [{ block: BLOCK }, undefined],
    ];
    const places = cases.map(([place]) => place);

    expect(await texts.find(places, 1000)).toEqual(cases.map(([, text]) => text));
    expect(lookup.asked).toEqual([BLOCK, 7]);
    expect(await outcomes()).toEqual({ patched: 3, no_text: 3, unplaced: 2 });
  });

  it('does without a lookup that is slow or broken', async () => {
    const { lookup, outcomes, texts } = setUp();
    const place = { block: BLOCK, index: 0 };

    lookup.gate = NEVER;
    expect(await texts.find([place], 10)).toEqual([undefined]);
    lookup.entry = () => Promise.reject(new TypeError('a bug'));
    expect(await texts.find([place], 1000)).toEqual([undefined]);
    expect(await outcomes()).toEqual({ timeout: 1, no_text: 1 });
  });
});
