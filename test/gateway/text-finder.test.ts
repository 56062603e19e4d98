import { describe, expect, it } from '@jest/globals';
import { TEXT_TIMEOUT_MS, TextFinder } from '../../src/gateway/text-finder.js';
import { Lookup } from '../../src/read/lookup/lookup.js';
import { byteLimit, SMALL_BYTES } from '../../src/store/sizes.js';
import { manualClock } from '../support/clocks.js';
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
  return { lookup, outcomes, texts: new TextFinder({ lookup, context }) };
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
    const locations = cases.map(([location]) => location);

    expect(await texts.find(locations, 1000)).toEqual(cases.map(([, text]) => text));
    expect(lookup.asked).toEqual([BLOCK, 7]);
    expect(await outcomes()).toEqual({ patched: 3, no_text: 3, unplaced: 2 });
  });

  it('does without a lookup that is slow or broken', async () => {
    const { lookup, outcomes, texts } = setUp();
    const location = { block: BLOCK, index: 0 };

    lookup.gate = NEVER;
    expect(await texts.find([location], 10)).toEqual([undefined]);
    lookup.entry = () => Promise.reject(new TypeError('a bug'));
    expect(await texts.find([location], 1000)).toEqual([undefined]);
    expect(await outcomes()).toEqual({ timeout: 1, no_text: 1 });
  });
});

describe('while a large read of the store takes long', () => {
  const LONG = 'x'.repeat(SMALL_BYTES);
  const errors = [LONG, 'short'].map((errorMessage, index) => ({ transactionId: TX, index, errorMessage }));
  const block = { id: BLOCK, height: 7, state: 'complete', crossChecked: true, errors };

  /** The store is held up by another block. This one is in the store too, or else in the cache. */
  function behindLargeRead(isStored) {
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    const store = {
      async block(ref, maxBytes) {
        if (ref === BLOCK && !isStored) return undefined;
        errors.forEach(byteLimit(maxBytes));
        return ref === OTHER ? gate : block;
      },
      find: async () => undefined,
      coverage: async () => undefined,
    };
    const context = testContext(manualClock());
    const lookup = new Lookup({ store, fetchBlock: async () => ({ ...block }) }, context);
    void lookup.block(OTHER);
    const texts = new TextFinder({ lookup, isQueued: (ref) => lookup.isQueued(ref), context });
    return { texts, clock: context.clock, release: () => release(block) };
  }

  it.each([
    ['stored', true],
    ['cached', false],
  ])('a %s text is waited for, and not given as `failed`', async (_where, isStored) => {
    const { texts, clock, release } = behindLargeRead(isStored);
    await clock.advance(0);
    const finding = texts.find(
      [0, 1].map((index) => ({ block: BLOCK, index })),
      TEXT_TIMEOUT_MS,
    );

    await clock.advance(3 * TEXT_TIMEOUT_MS);
    release();

    expect(await finding).toEqual([LONG, 'short']);
  });

  it('a short text of a large cached block does not wait', async () => {
    const { texts, clock } = behindLargeRead(false);
    await clock.advance(0);

    expect(await texts.find([{ block: BLOCK, index: 1 }], TEXT_TIMEOUT_MS)).toEqual(['short']);
  });
});
