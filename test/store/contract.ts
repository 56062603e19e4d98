import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { MAX_INDEX, ZERO_ID } from '../../src/model/ids.js';
import { blockRecord, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { StaleError } from '../../src/store/commands.js';
import { bytesOf, PAGE_BYTES } from '../../src/store/sizes.js';
import { onCleanup } from '../support/cleanup.js';
import {
  allFailuresOf,
  blockAt,
  count,
  countingId,
  failedBlockAt,
  failure,
  headerAt,
  idOf,
  put,
  unknownAt,
  apply,
  accountsOf,
  alertsIn,
  EVERY_NEW_GROUP,
  removalOf,
} from './blocks.js';
import { anySteps, Model } from './model.js';

const [A, B] = [idOf('a'), idOf('b')];
const PIN = { name: 'pin/a', text: '1' };

/**
 * The cases that every back end passes. `newPlace` makes an empty place for a store, such as a folder
 * or a database, and gives a function that opens the store there, as often as it is called.
 */
export function describeStoreContract(name, newPlace, modelRuns = process.env.TEST_ALL ? 40 : 15) {
  async function fresh() {
    const open = await newPlace();
    let current = await open();
    onCleanup(() => current.close());
    async function reopen() {
      await current.close();
      return (current = await open());
    }
    return { store: current, reopen };
  }

  describe(`${name} store`, () => {
    it('gives up a read whose entries pass its limit in bytes, and says how many of an id were within it', async () => {
      const { store } = await fresh();
      const entries = [failure(A, 0, 'é'.repeat(20_000)), placeholderEntry(B, 1), failure(A, 2, 'short')];
      await put(store, blockAt(1, entries));
      const [first, second, third] = entries.map(bytesOf);
      const reads = [
        [first + second + third, expect.any(Number), (maxBytes) => store.block(1, maxBytes)],
        [first, 0, (maxBytes) => store.find(1, 0, maxBytes)],
        [third, 0, (maxBytes) => store.find(1, A, maxBytes)],
        [first + third, 1, (maxBytes) => store.failuresOf(A, { limit: 5 }, maxBytes)],
      ];

      for (const [bytes, entriesWithin, read] of reads) {
        expect(await read(bytes)).toEqual(await read(undefined));
        await expect(read(bytes - 1)).rejects.toMatchObject({ entriesWithin });
      }
    });

    it('gives a block that is larger than a page whole, by height and by id', async () => {
      const { store } = await fresh();
      const entries = [failure(A, 0, 'é'.repeat(PAGE_BYTES)), failure(B, 1, 'short')];
      const block = blockAt(1, entries);
      await put(store, block);

      for (const ref of [1, block.id])
        expect(await store.block(ref)).toEqual(await store.block(ref, 3 * PAGE_BYTES));
    });

    it('holds nothing at first', async () => {
      const { store } = await fresh();
      expect(await store.coverage()).toEqual({ complete: [], placeholder: [], failures: 0 });
      expect(await store.chain()).toBeUndefined();
      expect(await store.block(0)).toBeUndefined();
      expect(await store.summary(A)).toBeUndefined();
      expect(await store.find(0, 0)).toBeUndefined();
      expect(await store.failuresOf(A, { limit: 5 })).toEqual([]);
    });

    it('skips only missing heights, and makes only skipped ones missing again', async () => {
      const { store, reopen } = await fresh();
      const commit = (change) => apply(store, change);
      await commit({ blocks: [blockAt(3)], markPruned: [{ from: 5, to: 5 }] });
      await commit({ skip: [{ from: 1, to: 7 }] });
      await commit({ blocks: [blockAt(7)], mode: 'overwrite' });
      await commit({ unskip: [{ from: 2, to: 9 }], skip: [{ from: 4, to: 5 }] });
      expect(await (await reopen()).coverage()).toEqual({
        complete: [3, 7].map((height) => ({ from: height, to: height })),
        placeholder: [],
        pruned: [
          { from: 1, to: 1 },
          { from: 4, to: 5 },
        ],
        skipped: [1, 4].map((height) => ({ from: height, to: height })),
        failures: 0,
      });
    });

    it('tells a block without failures from an unknown one and from a missing one', async () => {
      const { store, reopen } = await fresh();
      await put(store, blockAt(7), unknownAt(8));
      const again = await reopen();
      expect(await again.block(7)).toStrictEqual(blockAt(7));
      expect(await again.block(8)).toStrictEqual(unknownAt(8));
      expect(await again.block(9)).toBeUndefined();
      expect(await again.coverage()).toMatchObject({
        complete: [{ from: 7, to: 7 }],
        placeholder: [{ from: 8, to: 8 }],
      });
    });

    it('finds a block and its summary by height and by id', async () => {
      const { store } = await fresh();
      const block = blockAt(7, [failure(A, 0), failure(B, 4)]);
      await put(store, block);
      const { errors, ...facts } = block;
      for (const ref of [7, block.id]) {
        expect(await store.block(ref)).toStrictEqual(block);
        expect(await store.summary(ref)).toStrictEqual({ ...facts, failures: errors.length });
      }
    });

    it('gives the later of two entries with one id, and none from another block', async () => {
      const { store } = await fresh();
      await put(store, blockAt(1), blockAt(2, [failure(A, 1), failure(A, 3), failure(B, 4)]));
      expect((await store.find(2, A)).entry).toEqual(failure(A, 3));
      expect((await store.find(2, 1)).entry).toEqual(failure(A, 1));
      expect((await store.find(2, 2)).entry).toBeUndefined();
      expect((await store.find(1, A)).entry).toBeUndefined();
    });

    it('keeps every text exactly, however often it comes', async () => {
      const { store, reopen } = await fresh();
      const texts = [
        '\0',
        '\ufeffmark',
        'a\0t\0n',
        '🙂\r\n\n',
        ' 007 0x00Ab 1.500',
        '9'.repeat(41),
        '\ufffd',
        A,
      ];
      const entries = [...texts, ...texts, ...texts].map((text, index) => failure(A, index, text));
      await put(store, blockAt(1, entries));
      expect((await (await reopen()).block(1)).errors).toEqual(entries);
    });

    it('tells a placeholder from a real message that reads "failed"', async () => {
      const { store } = await fresh();
      const entries = [placeholderEntry(A, 0), { ...failure(B, 1, 'failed'), executorId: ZERO_ID }];
      await put(store, blockAt(1, entries));
      expect((await store.block(1)).errors).toEqual(entries);
      expect((await store.coverage()).failures).toBe(2);
    });

    it('keeps extreme heights, indexes and timestamps, and a long cause', async () => {
      const { store, reopen } = await fresh();
      const top = Number.MAX_SAFE_INTEGER;
      const blocks = [8.64e15, -8.64e15, 8.64e15 - 1, -1, 0].map((time, offset) =>
        blockRecord(
          { ...headerAt(top - offset), timestamp: new Date(time) },
          [placeholderEntry(A, MAX_INDEX)],
          {
            source: 'import',
            crossChecked: true,
            cause: 'é'.repeat(500 + (offset % 2)),
          },
        ),
      );
      await put(store, ...blocks);
      const again = await reopen();
      for (const block of blocks) expect(await again.block(block.id)).toEqual(block);
      expect((await again.coverage()).placeholder).toEqual([{ from: top - 4, to: top }]);
    });

    it('pages through an id that fails in many blocks, oldest first', async () => {
      const { store } = await fresh();
      for (const from of [200, 0, 100]) {
        await put(
          store,
          ...count(100, from).map((height) => blockAt(height, [failure(A, 0), failure(A, 5)])),
        );
      }
      const expected = count(300).flatMap((height) =>
        [0, 5].map((index) => ({ ...failure(A, index), block: headerAt(height) })),
      );
      for (const limit of [7, Number.MAX_SAFE_INTEGER]) {
        expect(await allFailuresOf(store, A, limit)).toEqual(expected);
      }
    });

    it('tells apart ids that share a long prefix', async () => {
      const { store } = await fresh();
      const blocks = count(2000).map((n) => blockAt(n, [failure(countingId(n), 0)], countingId(n)));
      await put(store, ...blocks);
      for (const n of [0, 1, 999, 1999]) {
        expect(await store.block(countingId(n))).toEqual(blocks[n]);
        expect(await store.failuresOf(countingId(n), { limit: 9 })).toMatchObject([{ block: { height: n } }]);
      }
      expect(await store.block(countingId(2000))).toBeUndefined();
    });

    it('applies the blocks of a commit in order, and says which changed anything', async () => {
      const { store } = await fresh();
      const results = await put(store, unknownAt(1), failedBlockAt(1), unknownAt(1));
      expect(results).toEqual([
        { held: unknownAt(1), changed: true },
        { held: failedBlockAt(1), changed: true },
        { held: failedBlockAt(1), changed: false },
      ]);
      expect(await store.coverage()).toEqual({
        complete: [{ from: 1, to: 1 }],
        placeholder: [],
        failures: 1,
      });
    });

    it('refuses a conflicting block alone', async () => {
      const { store } = await fresh();
      await put(store, blockAt(1, [], A));
      const results = await put(store, blockAt(1), blockAt(2, [], A), blockAt(3, [], B), blockAt(4, [], B));
      expect(results.map(({ refused }) => refused?.code)).toEqual([
        'conflict',
        'conflict',
        undefined,
        'conflict',
      ]);
      expect((await store.coverage()).complete).toEqual([
        { from: 1, to: 1 },
        { from: 3, to: 3 },
      ]);
    });

    it('follows an entry whose transaction id changes', async () => {
      const { store } = await fresh();
      await put(store, blockAt(1, [placeholderEntry(A, 0)]));
      await apply(store, { blocks: [blockAt(1, [failure(B, 0)])], mode: 'overwrite' });
      expect(await store.failuresOf(A, { limit: 5 })).toEqual([]);
      expect(await store.failuresOf(B, { limit: 5 })).toEqual([{ ...failure(B, 0), block: headerAt(1) }]);
    });

    it('forgets the entries that a merge drops', async () => {
      const { store } = await fresh();
      await put(store, ...count(40).map((height) => blockAt(height, [failure(A, 0)])));
      await apply(store, { blocks: count(39).map((height) => blockAt(height)), mode: 'overwrite' });
      expect(await store.failuresOf(A, { limit: 50 })).toMatchObject([{ block: { height: 39 } }]);
      expect((await store.find(20, 0)).entry).toBeUndefined();
      expect((await store.coverage()).failures).toBe(1);
    });

    it('only widens the intended range, and adds to the chain', async () => {
      const { store, reopen } = await fresh();
      const chain = { chainId: 'flow-testnet', sporks: [{ id: A, rootHeight: 5 }] };
      await apply(store, { intend: { from: 5, to: 9 }, chain: { ...chain, sporks: [] } });
      await apply(store, { intend: { from: 7, to: 20 }, chain });
      await put(store, blockAt(99));
      const again = await reopen();
      expect((await again.coverage()).intended).toEqual({ from: 5, to: 20 });
      expect(await again.chain()).toEqual(chain);
    });

    it('refuses a chain or a spork of another network, and keeps the lower root of one spork', async () => {
      const { store } = await fresh();
      const chainWith = (id, rootHeight, chainId = 'flow-testnet') => ({
        chainId,
        sporks: [{ id, rootHeight }],
      });
      for (const chain of [chainWith(ZERO_ID, 9), chainWith(A, 9), chainWith(A, 5), chainWith(A, 7)])
        await apply(store, { chain });
      for (const chain of [chainWith(B, 5), chainWith(A, 5, 'flow-mainnet')])
        await expect(apply(store, { chain, metadata: [PIN] })).rejects.toMatchObject({ code: 'conflict' });
      expect([await store.chain(), (await store.metadata()).size]).toEqual([chainWith(A, 5), 0]);
    });

    it.each([
      ['a pin', { metadata: [PIN] }],
      ['a change of the block', { blocks: [blockAt(1, [failure(A, 0), failure(B, 1)])] }],
    ])('refuses a removal and a rewrite that were decided before %s', async (_name, change) => {
      const { store } = await fresh();
      await put(store, blockAt(1, [failure(A, 0)]), blockAt(2));
      const removal = await removalOf(store, { heights: [{ from: 1, to: 2 }], keep: () => undefined });
      const expected = { held: await store.block(1), metadata: await store.metadata() };
      await apply(store, change);
      const before = [await store.block(1), await store.block(2)];

      await expect(store.commit(removal)).rejects.toBeInstanceOf(StaleError);
      const puts = [
        { block: blockAt(1), mode: 'replace', expected },
        { block: blockAt(3), mode: 'merge' },
      ];
      const { blocks } = await store.commit({ type: 'put', puts });
      expect(blocks).toEqual([{ refused: expect.any(StaleError) }, { held: blockAt(3), changed: true }]);
      expect([await store.block(1), await store.block(2)]).toEqual(before);
    });

    it('finds a block unchanged however it was read, also one that is larger than a page', async () => {
      const { store } = await fresh();
      const large = blockAt(1, [failure(A, 0, 'x'.repeat(PAGE_BYTES)), placeholderEntry(B, 1)]);
      await put(store, withAccounts(large, accountsOf), unknownAt(2));
      for (const held of [await store.block(1), await store.block(2)]) {
        const expected = { held, metadata: await store.metadata() };
        const { blocks } = await store.commit({
          type: 'put',
          puts: [{ block: held, mode: 'merge', expected }],
        });
        expect(blocks.map(({ changed }) => changed)).toEqual([false]);
      }
      await apply(store, { removal: { heights: [{ from: 1, to: 2 }], keep: () => undefined } });
      expect((await store.coverage()).pruned).toEqual([{ from: 1, to: 2 }]);
    });

    it('stores an alert for each rule that a new group passes, once', async () => {
      const { store } = await fresh();
      const saying = (wanted) => [
        [{ name: 'error_message', operator: 'contains', ignoresCase: false, wanted }],
      ];
      const alertRules = [
        { ...EVERY_NEW_GROUP, idPrefix: 'all' },
        { ...EVERY_NEW_GROUP, idPrefix: 'late', liveAfter: { height: 1, time: Infinity } },
        { ...EVERY_NEW_GROUP, idPrefix: 'picky', filter: saying('sold') },
      ];
      const blocks = [
        blockAt(1, [failure(A, 0, 'sold out'), failure(B, 1, 'closed')]),
        blockAt(2, [failure(B, 0, 'closed')]),
      ];
      await apply(store, { blocks, alertRules });
      await apply(store, { blocks: [...blocks, blockAt(3, [failure(A, 0, 'sold out')])], alertRules });
      const brief = ({ id, group: { count, sample } }) =>
        `${id.split('_')[0]}: ${count} ${sample.error_message} at ${sample.block_height}`;
      expect((await alertsIn(store)).map(brief).sort()).toEqual([
        'all: 1 sold out at 1',
        'all: 2 closed at 1',
        'late: 2 closed at 2',
        'picky: 1 sold out at 1',
      ]);
    });

    it('leaves a coverage that it handed out unchanged', async () => {
      const { store } = await fresh();
      await put(store, blockAt(1));
      const coverage = await store.coverage();
      await put(store, failedBlockAt(2), blockAt(5));
      expect(coverage).toEqual({ complete: [{ from: 1, to: 1 }], placeholder: [], failures: 0 });
    });

    it('holds one copy of a block that several commits write at once', async () => {
      const { store } = await fresh();
      const results = await Promise.all(count(10).map((n) => put(store, failedBlockAt(50), blockAt(n))));
      expect(results.filter(([first]) => first.changed)).toHaveLength(1);
      expect(await store.coverage()).toMatchObject({
        complete: [
          { from: 0, to: 9 },
          { from: 50, to: 50 },
        ],
        failures: 1,
      });
    });

    it('shows whole commits to reads that run beside them', async () => {
      const { store } = await fresh();
      const write = (round) => {
        const entries = count(40, round).map((index) => failure(A, index, `round ${round}`));
        return apply(store, { blocks: [blockAt(1, entries)], mode: 'overwrite' });
      };
      await write(0);
      let isWriting = true;
      const writing = Promise.all(count(30, 1).map(write)).finally(() => (isWriting = false));
      while (isWriting) {
        const [failures, block] = await Promise.all([store.failuresOf(A, { limit: 99 }), store.block(1)]);
        for (const entries of [failures, block.errors]) {
          expect(entries.map((entry) => entry.errorMessage)).toEqual(
            Array(40).fill(`round ${entries[0].index}`),
          );
        }
      }
      await writing;
    });

    it('finishes commits under way when closed, and then refuses every call', async () => {
      const { store, reopen } = await fresh();
      await Promise.all([put(store, blockAt(1)), put(store, blockAt(2)), store.close(), store.close()]);
      const calls = [
        () => store.summary(1),
        () => store.block(1),
        () => store.find(1, 0),
        () => store.failuresOf(A, { limit: 1 }),
        () => store.coverage(),
        () => store.chain(),
        () => store.readForStreams(async () => undefined),
        () => put(store, blockAt(3)),
      ];
      for (const call of calls) await expect(call()).rejects.toMatchObject({ code: 'unavailable' });
      expect((await (await reopen()).coverage()).complete).toEqual([{ from: 1, to: 2 }]);
    });

    it('logs what changes at or below its head, with the blocks and across a restart', async () => {
      const { store, reopen } = await fresh();
      await put(store, unknownAt(3), blockAt(5, [failure(A, 0), placeholderEntry(B, 1)]));
      const logOf = (reader) => reader.readForStreams(async ({ log }) => log);
      const before = await logOf(store);
      await put(store, failedBlockAt(6));
      expect(await logOf(store)).toEqual(before);
      await put(store, blockAt(1), blockAt(2), blockAt(5, [failure(B, 1)]), blockAt(7));

      const number = before.to + 1;
      await (
        await reopen()
      ).readForStreams(async (snapshot) => {
        expect(snapshot.log).toEqual({ from: before.from, to: number });
        expect((await snapshot.change(number)).spans).toEqual([
          { from: 1, to: 2, before: 'missing', after: 'no_accounts' },
          { from: 5, to: 5, before: 'placeholder', after: 'no_accounts' },
        ]);
        expect(await snapshot.revision(5)).toEqual({ state: number, entries: new Map([[1, number]]) });
        const { failures, next } = await snapshot.failures({ height: 5, index: 1 }, 7);
        expect(failures.map(({ block, index }) => `${block.height}/${index}`)).toEqual(['5/1', '6/1']);
        expect(next).toEqual({ height: 8, index: 0 });
        expect((await snapshot.summaries({ from: 2, to: 5 })).map(({ height }) => height)).toEqual([2, 3, 5]);
      });
    });

    it('agrees with a plain model over any commits and restarts', async () => {
      const property = fc.asyncProperty(anySteps, async (steps) => {
        const place = await fresh();
        let { store } = place;
        const model = new Model();
        for (const { thenReopen, ...commit } of steps) {
          const results = await apply(store, commit);
          expect(results.map((result) => result.refused?.code ?? result)).toEqual(model.commit(commit));
          if (thenReopen) store = await place.reopen();
          await model.expectSame(store);
        }
        await store.close();
      });
      await fc.assert(property, { seed: 1, numRuns: modelRuns });
    });
  });
}
