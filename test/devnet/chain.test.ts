import { describe, expect, it } from '@jest/globals';
import { SimChain } from '../../src/devnet/chain/chain.js';
import { messageSpecs } from '../../src/devnet/index.js';
import { coded } from '../support/matchers.js';

const messagesIn = (blocks) =>
  blocks.flatMap(({ failures }) => failures.map((failure) => failure.errorMessage));

describe('the simulated chain', () => {
  it('derives a block from the seed and its height alone', () => {
    const atOnce = new SimChain({ seed: 7, blocks: 30, startTime: 0 });
    const bitByBit = new SimChain({ seed: 7, blocks: 0, startTime: 0 });
    bitByBit.seal({ transactions: [{ error: 'not generated' }] });
    bitByBit.sealMany(29);

    expect(bitByBit.blocks().slice(2)).toEqual(atOnce.blocks().slice(2));
    expect(new SimChain({ seed: 8 }).block(1001).id).not.toBe(atOnce.block(1001).id);
  });

  it('begins with an empty root and ends near the present', () => {
    const chain = new SimChain({ blocks: 500 });

    expect(chain.block(1000).transactions).toEqual([]);
    expect(chain.sealedHeight).toBe(1500);
    expect(Math.abs(chain.block(1500).timestamp - Date.now())).toBeLessThan(30_000);
    expect(chain.seal().timestamp > chain.block(1500).timestamp).toBe(true);
  });

  it('fails one to three transactions in the requested share of blocks', () => {
    const counts = new SimChain({ blocks: 2000, failureRate: 0.25 })
      .blocks()
      .map((block) => block.failures.length);

    expect(new Set(counts)).toEqual(new Set([0, 1, 2, 3]));
    expect(counts.filter(Boolean).length / 2000).toBeCloseTo(0.25, 1);
  });

  it.each([
    ['the current wrapper', /^\[Error Code: 1007\] error caused by: 1 error occurred:\n\t\* .*\n\n$/],
    ['call frames', /Execution failed:\n +--> [0-9a-f]{64}:\d+:\d+\n[^]*\nerror: /],
    ['sibling errors', /error: cannot deploy invalid contract\n[^]*\nerror: [^]*\nerror: /],
    ['recent hints', /See documentation at: [^]*Was this error unhelpful\?/],
    ['no wrapper', /^\[Error Code: 1101\] cadence runtime error Execution failed:\nerror: /],
    ['no code', /^Execution failed:\n/],
    ['non-ASCII text', /\P{ASCII}/u],
  ])('generates messages with %s', (_layout, pattern) => {
    expect(messagesIn(new SimChain({ blocks: 1500, failureRate: 1 }).blocks())).toContainEqual(
      expect.stringMatching(pattern),
    );
  });

  it("names no transaction in a message but the failure's own", () => {
    for (const failure of new SimChain({ blocks: 50 }).blocks().flatMap((block) => block.failures)) {
      for (const id of failure.errorMessage.match(/\b[0-9a-f]{64}\b/g) ?? [])
        expect(id).toBe(failure.transactionId);
    }
  });

  it('puts system transactions last, in no collection, with the same ids in every block', () => {
    const chain = new SimChain({ blocks: 0 });
    const first = chain.seal({
      transactions: [{}, { error: 'a' }],
      scheduled: [{ error: 'b' }],
      systemError: 'c',
    });
    const second = chain.seal({ scheduled: [{}] });

    expect(first.failures.map(({ index }) => index)).toEqual([1, 3, 4]);
    expect(second.collections).toEqual([]);
    expect(second.transactions.map(({ id }) => id)).toEqual(first.transactions.slice(2).map(({ id }) => id));
  });

  it('reads each run of invalid UTF-8 as one question mark', () => {
    const error = Buffer.concat([Buffer.from('a\ufffd'), Buffer.from([0xff, 0xfe]), Buffer.from('é\0')]);

    expect(messagesIn([new SimChain().seal({ transactions: [{ error }] })])).toEqual(['a\ufffd?é\0']);
  });

  it('spreads given messages over blocks, exactly and in order', () => {
    const messages = Array.from({ length: 20 }, (_, number) => ` message ${number}\n`);
    const chain = new SimChain({ blocks: 0 });
    const blocks = messageSpecs(messages).map((spec) => chain.seal(spec));

    expect(messagesIn(blocks)).toEqual(messages);
    expect(blocks.some((block) => block.failures.length === 0)).toBe(true);
  });

  it('refuses a failure rate that is not a share', () => {
    expect(() => new SimChain({ failureRate: 40 })).toThrow(
      coded('invalid_argument', 'failureRate', '0 to 1', '40'),
    );
  });
});
