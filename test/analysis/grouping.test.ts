import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { analyse } from '../../src/analysis/index.js';
import { repetitions } from '../support/programs.js';
import { APART, TITLES, TOGETHER } from './group-cases.js';
import { pairwise } from './pairwise.js';
import { current, error, executeBullet, FEE_BULLET, FOOTER, frame, SHOP } from './texts.js';
import { unwrapped, VAULT, wrapper } from './texts.js';

const countGroups = (texts: readonly string[]): number =>
  new Set(texts.map((text) => analyse(text).groupId)).size;

describe('groups', () => {
  it.each(Object.entries(TOGETHER))('are not split by %s', (_, texts) => {
    expect(countGroups(texts)).toBe(1);
  });

  it.each(Object.entries(APART))('are told apart by %s', (_, texts) => {
    expect(countGroups(texts)).toBe(texts.length);
  });

  it.each(TITLES)('show "%s" as "%s"', (text, title) => {
    expect(analyse(current(error(`panic: ${text}`))).title).toBe(`panic: ${title}`);
  });

  it('keep their id after many other groups have been seen', () => {
    const text = current(error('panic: first'));
    const before = analyse(text);
    for (let count = 0; count < 3000; count++) analyse(`kind K${count}`);
    expect(analyse(text)).toEqual(before);
  });
});

describe('variation', () => {
  const hex = (length: number) =>
    fc.string({ unit: fc.constantFrom(...'0123456789abcdef'), minLength: length, maxLength: length });
  const incidents = fc.record({
    transactionId: hex(64),
    account: fc.oneof(
      hex(16),
      hex(1).map((digit) => `0${digit}`),
    ),
    prefix: fc.constantFrom('', '0x'),
    evmAccount: hex(40),
    ids: fc.array(fc.bigInt(0n, 2n ** 64n - 1n), { minLength: 1, maxLength: 5 }),
    amount: fc.integer().map((units) => (units / 1000).toFixed(8)),
    name: fc.stringMatching(/^[\w !?]{0,12}$/),
    line: fc.integer({ min: 1, max: 20_000 }),
    callers: fc.array(fc.constantFrom(SHOP, VAULT), { maxLength: 4 }),
    footer: fc.constantFrom('', FOOTER),
    layout: fc.constantFrom(current, unwrapped, (...blocks: string[]) =>
      wrapper(1101, executeBullet(...blocks), FEE_BULLET),
    ),
  });

  it('leaves one cause in one group, with one title', () => {
    const groupIds = new Set<string>();
    fc.assert(
      fc.property(incidents, (incident) => {
        const { prefix, account, amount, ids, name, evmAccount, line } = incident;
        const headline = `panic: account ${prefix}${account} owes ${amount} for [${ids.join(', ')}] of "${name}" to 0x${evmAccount}`;
        const callers = [incident.transactionId, ...incident.callers].map((at) =>
          frame(at, 'pay()', line + 7),
        );
        const failure = error(headline, frame(VAULT, 'panic(reason)', line)) + incident.footer;
        const { groupId, title } = analyse(incident.layout(...callers, failure));
        expect(title).toBe('panic: account <address> owes <number> for [<number>] of <string> to <address>');
        expect(groupIds.add(groupId).size).toBe(1);
      }),
      { seed: 14, numRuns: repetitions(500) },
    );
  });
});

describe('pairwise', () => {
  it('counts wrong merges against precision and splits against recall', () => {
    const items = ['a1', 'a1', 'a2', 'b1', 'b1'].map((item) => [item.charAt(0), item.charAt(1)] as const);
    expect(pairwise(items)).toEqual({ precision: 2 / 6, recall: 2 / 4 });
    expect(pairwise([])).toEqual({ precision: 1, recall: 1 });
  });
});
