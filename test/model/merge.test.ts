import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { addAccounts, merge, replace } from '../../src/model/merge.js';
import {
  blockRecord,
  findings,
  knowsFailures,
  placeholderEntry,
  withAccounts,
} from '../../src/model/records.js';
import { coded } from '../support/matchers.js';
import { repetitions } from '../support/programs.js';

const HEADER = { id: 'b'.repeat(64), height: 7, timestamp: new Date(0) };
const entryAt = (index, text) => {
  const placeholder = placeholderEntry(String(index).repeat(64), index);
  return text ? { ...placeholder, errorMessage: text, placeholder: false } : placeholder;
};
const block = (entries, provenance = {}) =>
  blockRecord(HEADER, entries, { source: 'execution', ...provenance });

const anyEntries = fc.uniqueArray(fc.tuple(fc.nat(3), fc.constantFrom('', 'failed', 'one', 'two')), {
  selector: ([index]) => index,
});
const anyBlock = fc
  .option(anyEntries, { nil: undefined })
  .map((list) => block(list?.map(([index, text]) => entryAt(index, text))));

describe('merge', () => {
  it('keeps every known failure with its first real text, and is complete only if that is all', () => {
    const property = fc.property(fc.array(anyBlock, { minLength: 1, maxLength: 5 }), (blocks) => {
      const merged = blocks.reduce(merge, undefined);
      const seen = blocks.flatMap(({ errors }) => errors);
      const expected = [0, 1, 2, 3].flatMap((index) => {
        const versions = seen.filter((entry) => entry.index === index);
        return versions.find(({ placeholder }) => !placeholder) ?? versions[0] ?? [];
      });
      expect(merged.errors).toEqual(expected);
      const isWhole = blocks.some(knowsFailures) && expected.every(({ placeholder }) => !placeholder);
      expect(merged.state).toBe(isWhole ? 'complete' : 'placeholder');
      for (const again of blocks) expect(merge(merged, again)).toBe(merged);
    });
    fc.assert(property, { seed: 1, numRuns: repetitions(500) });
  });

  it('keeps an outcome unknown only until some answer knows it', () => {
    const [repeat, system] = [{ index: 0, transactionId: entryAt(0).transactionId }, { index: 2 }];
    const answer = (...unknown) => block(findings([entryAt(1, 'one')], unknown));
    const open = answer(repeat, system);
    expect(open.state).toBe('placeholder');
    for (const other of [block(undefined), open]) expect(merge(open, other)).toBe(open);
    for (const better of [answer(system), answer()]) {
      expect(better.state).toBe('complete');
      expect([merge(open, better), merge(better, open)]).toEqual([better, better]);
    }
  });

  it('lets no rewrite drop a failure about which the new answer cannot say', () => {
    const held = block([entryAt(2, 'system')]);
    expect(replace(held, block(findings([], [{ index: 2 }])))).toBe(held);
  });

  it('refuses another block at the same height', () => {
    expect(() => merge(block([]), { ...block([]), id: 'c'.repeat(64) })).toThrow(
      coded('conflict', ' 7 ', block([]).id, 'c'.repeat(64)),
    );
  });

  it('refuses another transaction at an index that it holds, even as a placeholder', () => {
    const other = { ...entryAt(1, 'two'), transactionId: 'f'.repeat(64) };
    for (const text of ['', 'one'])
      expect(() => merge(block([entryAt(1, text)]), block([other]))).toThrow(
        coded('conflict', 'index 1 ', 'block 7 ', entryAt(1, text).transactionId, other.transactionId),
      );
  });

  it('is overridden by a rewrite, but only by a whole one', () => {
    const held = block([entryAt(0, 'one'), entryAt(1, 'one')]);
    expect(replace(held, block([entryAt(1, 'two')])).errors).toEqual([entryAt(1, 'two')]);
    for (const incoming of [block(undefined), block([entryAt(1, '')]), block(held.errors)])
      expect(replace(held, incoming)).toBe(held);
  });

  it('keeps the latest cause of a placeholder, and none once it is complete', () => {
    const held = merge(block(undefined, { cause: 'old' }), block(undefined, { cause: 'new' }));
    expect(held.cause).toBe('new');
    expect(merge(held, block([], { source: 'access' }))).toEqual(block([], { source: 'access' }));
  });

  it('calls a list cross-checked only while it is the list that was checked', () => {
    const checked = block([entryAt(0, 'one')], { crossChecked: true });
    expect(merge(block([entryAt(0, 'two')]), checked)).toMatchObject({
      crossChecked: true,
      errors: [{ errorMessage: 'two' }],
    });
    expect(merge(checked, block([entryAt(1, 'two')])).crossChecked).toBe(false);
    expect(merge(block([entryAt(1, 'two')]), checked).crossChecked).toBe(false);
  });
});

describe('accounts', () => {
  const accountsOf = (digit) => ({ payer: digit.repeat(16), proposer: digit.repeat(16), authorizers: [] });
  const indexed = (entries, digit = 'a') => withAccounts(block(entries), () => accountsOf(digit));
  const one = [entryAt(0, 'one')];

  it('change no text in a merge, and are held for all entries or for none', () => {
    const either = fc.tuple(anyBlock, fc.boolean());
    const property = fc.property(fc.array(either, { minLength: 1, maxLength: 5 }), (items) => {
      const { accountsIndexed, ...merged } = items
        .map(([plain, hasAccounts]) => (hasAccounts ? withAccounts(plain, () => accountsOf('a')) : plain))
        .reduce(merge, undefined);
      const texts = items.map(([plain]) => plain).reduce(merge, undefined);
      const accounts = accountsIndexed && accountsOf('a');
      expect(merged).toEqual({ ...texts, errors: texts.errors.map((entry) => ({ ...entry, accounts })) });
    });
    fc.assert(property, { seed: 1, numRuns: repetitions(500) });
  });

  it('join a held block, whose first accounts then stay', () => {
    const held = merge(block(one), indexed([entryAt(0, 'two')]));
    expect(held).toEqual(indexed(one));
    for (const incoming of [block(one), indexed(one, 'b')]) expect(merge(held, incoming)).toBe(held);
    expect(merge(block([]), indexed([])).accountsIndexed).toBe(true);
  });

  it('outlast the repair of a placeholder, and a rewrite', () => {
    expect(merge(indexed([entryAt(0, '')]), block(one))).toEqual(indexed(one));
    expect(replace(indexed([entryAt(0, 'two'), entryAt(1, 'two')]), block(one))).toEqual(indexed(one));
  });

  it('are no longer indexed once a failure without them is added', () => {
    const both = [...one, entryAt(1, 'two')];
    for (const rule of [merge, replace]) {
      expect(rule(indexed(one), block(both))).toEqual(block(both));
      expect(rule(indexed([]), block(one))).toEqual(block(one));
    }
  });

  it('are not taken from a block that lacks some of the held failures', () => {
    const held = block([...one, entryAt(1, 'two')]);
    for (const rule of [merge, addAccounts]) expect(rule(held, indexed(one))).toBe(held);
  });

  it('bring back nothing that was removed while they were fetched', () => {
    const stale = indexed([entryAt(0, 'old'), entryAt(1, 'removed')]);
    expect(addAccounts(block(one), stale)).toEqual(indexed(one));
    for (const held of [undefined, { ...block(one), id: 'c'.repeat(64) }])
      expect(() => addAccounts(held, stale)).toThrow(expect.objectContaining({ code: 'unknown_block' }));
  });
});
