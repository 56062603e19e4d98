import { expect } from '@jest/globals';
import fc from 'fast-check';
import { clip, hull, rangesOf } from '../../src/base/ranges.js';
import { MAX_INDEX, ZERO_ID } from '../../src/model/ids.js';
import { MERGE_MODES } from '../../src/model/merge.js';
import { blockRecord, headerOf, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { accountsOf, allFailuresOf, collidingId, count, countingId, idOf, panicText } from './blocks.js';

const HEIGHTS = [...count(4), ...count(8, 60), 2 ** 32, Number.MAX_SAFE_INTEGER - 1, Number.MAX_SAFE_INTEGER];
const BLOCK_IDS = count(HEIGHTS.length + 3).map(collidingId);
const TRANSACTION_IDS = [collidingId(0), collidingId(1), ZERO_ID, countingId(1), idOf('transaction')];
const INDEXES = [0, 1, 2, 200, MAX_INDEX];

const anyEntry = fc
  .record({
    transactionId: fc.constantFrom(...TRANSACTION_IDS),
    index: fc.constantFrom(...INDEXES),
    executorId: fc.constantFrom(ZERO_ID, idOf('one node'), idOf('another node')),
    text: fc.oneof(fc.nat(), fc.string({ unit: 'binary', minLength: 1 }), fc.constantFrom('failed', null)),
  })
  .map(({ text, ...entry }) => {
    if (text === null) return placeholderEntry(entry.transactionId, entry.index);
    const errorMessage = typeof text === 'number' ? panicText(entry.transactionId, text) : text;
    return { ...entry, errorMessage, placeholder: false };
  });

const anyBlock = fc
  .record({
    height: fc.constantFrom(...HEIGHTS),
    strayId: fc.option(fc.constantFrom(...BLOCK_IDS), { freq: 2 }),
    timestamp: fc.date({ noInvalidDate: true }),
    entries: fc.option(fc.uniqueArray(anyEntry, { selector: (entry) => entry.index }), { nil: undefined }),
    source: fc.constantFrom('execution', 'access', 'import'),
    crossChecked: fc.boolean(),
    hasAccounts: fc.boolean(),
    cause: fc.constantFrom(undefined, 'timed out', 'nœud\0absent'),
  })
  .map(({ height, strayId, timestamp, entries, hasAccounts, ...provenance }) => {
    const id = strayId ?? BLOCK_IDS[HEIGHTS.indexOf(height)];
    const block = blockRecord({ id, height, timestamp }, entries, provenance);
    return hasAccounts ? withAccounts(block, accountsOf) : block;
  });

/** Commits over few heights and ids, so that they often meet. */
export const anySteps = fc.array(
  fc.record({
    blocks: fc.array(anyBlock, { maxLength: 20, size: 'max' }),
    mode: fc.constantFrom('merge', 'overwrite'),
    intend: fc.option(fc.record({ from: fc.nat(99), to: fc.nat(99) }), { nil: undefined }),
    rewindTo: fc.option(fc.constantFrom(-1, ...HEIGHTS), { nil: undefined, freq: 2 }),
    thenReopen: fc.boolean(),
  }),
  { minLength: 1, maxLength: 6 },
);

/** What a store must hold, kept in the plainest way. */
export class Model {
  blocks = new Map();
  intended = undefined;

  /** Gives a refusal as its code. */
  commit({ blocks, mode, intend, rewindTo = Infinity }) {
    for (const height of this.blocks.keys()) if (height > rewindTo) this.blocks.delete(height);
    this.intended = hull([...clip(this.intended ? [this.intended] : [], { from: 0, to: rewindTo }), intend]);
    return blocks.map((incoming) => {
      const before = this.blocks.get(incoming.height);
      let held;
      try {
        held = MERGE_MODES[mode](before, incoming);
      } catch (error) {
        return error.code;
      }
      if (this.sorted().some(({ id, height }) => id === held.id && height !== held.height)) return 'conflict';
      this.blocks.set(held.height, held);
      return { held, changed: held !== before };
    });
  }

  sorted() {
    return [...this.blocks.values()].sort((a, b) => a.height - b.height);
  }

  async expectSame(store) {
    const blocks = this.sorted();
    const rangesIn = (state) =>
      rangesOf(blocks.filter((block) => block.state === state).map((block) => block.height));
    const failures = blocks.flatMap((block) =>
      block.errors.map((entry) => ({ ...entry, block: headerOf(block) })),
    );
    const indexed = rangesOf(blocks.filter((block) => block.accountsIndexed).map((block) => block.height));
    const checked = rangesOf(blocks.filter((block) => block.crossChecked).map((block) => block.height));
    expect(await store.coverage()).toEqual({
      checked: checked.length > 0 ? checked : undefined,
      withAccounts: indexed.length > 0 ? indexed : undefined,
      complete: rangesIn('complete'),
      placeholder: rangesIn('placeholder'),
      intended: this.intended,
      failures: failures.length,
    });
    for (const height of HEIGHTS) {
      const block = this.blocks.get(height);
      expect(await store.block(height)).toEqual(block);
      const entries = [
        ...INDEXES.map((index) => block?.errors.find((entry) => entry.index === index)),
        ...TRANSACTION_IDS.map((id) => block?.errors.findLast((entry) => entry.transactionId === id)),
      ];
      const summary = await store.summary(height);
      const findAt = (ref, position) => store.find(block && position % 2 ? block.id : height, ref);
      expect(await Promise.all([...INDEXES, ...TRANSACTION_IDS].map(findAt))).toEqual(
        entries.map((entry) => block && { block: summary, entry }),
      );
    }
    for (const id of BLOCK_IDS) {
      const block = blocks.find((candidate) => candidate.id === id);
      expect(await store.summary(id)).toEqual(
        block && { ...block, errors: undefined, failures: block.errors.length },
      );
    }
    for (const id of TRANSACTION_IDS) {
      expect(await allFailuresOf(store, id, 3)).toEqual(
        failures.filter((entry) => entry.transactionId === id),
      );
    }
  }
}
