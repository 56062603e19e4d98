import { readFileSync } from 'node:fs';
import { describe, expect, it, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import fc from 'fast-check';
import { rangesOf, subtract, union } from '../../src/base/ranges.js';
import { keepingOnly, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { appendChecksum, stripChecksum } from '../../src/store/level/codec/bytes.js';
import { replaceDetails } from '../../src/store/level/codec/entry.js';
import { MAX_LISTED, TRANSACTION_INDEX } from '../../src/store/level/id-index.js';
import { accountsKey, DERIVED_KEYS, entryKey, PREFIX } from '../../src/store/level/keys.js';
import { editRanges } from '../../src/store/range-edit.js';
import { tempFolder } from '../support/cleanup.js';
import {
  accountsOf,
  blockAt,
  bulkyText,
  collidingId,
  count,
  countingId,
  failedBlockAt,
  failure,
  idOf,
  put,
  unknownAt,
  apply,
} from './blocks.js';
import { open, spyOnBatches, withDatabase } from './level-support.js';

/** The operations of the one batch that `work` writes. */
async function operationsOf(work, prefix) {
  const batches = spyOnBatches().mockClear();
  await work();
  expect(batches.mock.calls).toEqual([[expect.anything(), { sync: true }, expect.anything()]]);
  return batches.mock.calls[0][0].filter(({ key }) => prefix === undefined || key[0] === prefix);
}

describe('keys', () => {
  it('have distinct prefixes of one byte', () => {
    const prefixes = Object.values(PREFIX);
    expect([...new Set(Buffer.from(prefixes))]).toEqual(prefixes);
  });

  it('differ for ids that share a long prefix', () => {
    const keysOf = (ids) => new Set(ids.map((id) => TRANSACTION_INDEX.keyOf(id).toString('hex')));
    expect(keysOf(count(1000).map(countingId)).size).toBe(1000);
    expect(keysOf(count(1000).map(collidingId)).size).toBe(1);
  });

  async function writeSample(store) {
    const id = countingId(10);
    const entries = [failure(id, 1, 'n 7'), failure(id, 2, 'n 8'), placeholderEntry(id, 3)];
    const chain = { chainId: 'flow-testnet', sporks: [] };
    const blocks = [blockAt(64), blockAt(65, entries), unknownAt(67)];
    await apply(store, { blocks, mode: 'overwrite', chain, intend: { from: 1, to: 99 } });
    await put(store, blockAt(200, entries.slice(0, 2)), blockAt(201));
    const keep = (block) => keepingOnly(block, ({ index }) => index === 2);
    await apply(store, { removal: { heights: [{ from: 200, to: 201 }], keep } });
    return store;
  }

  const keysIn = (datadir, ...prefixes) =>
    withDatabase(datadir, async (db) => (await db.keys().all()).filter((key) => prefixes.includes(key[0])));

  it('and values of format 4 stay as they are', async () => {
    const datadir = tempFolder();
    const store = await writeSample(await open(datadir));
    const few = [failure(countingId(11), 4, 'n 9')];
    const many = count(5).map((index) => failure(countingId(12), index, 'n 9'));
    await put(
      store,
      ...[blockAt(300, few), blockAt(301, many)].map((block) => withAccounts(block, accountsOf)),
    );
    await store.close();
    const records = await withDatabase(datadir, (db) => db.iterator({ lt: DERIVED_KEYS.gte }).all());
    expect(records.map((record) => record.map((bytes) => bytes.toString('hex')).join(' '))).toMatchSnapshot();
  });

  /** Format 2 was stamped on older stores as they were, so it can have small entries under keys of their own. */
  async function storeOfFormat2() {
    const datadir = tempFolder();
    const records = JSON.parse(readFileSync(new URL('entries-under-keys.json', import.meta.url)));
    await withDatabase(datadir, async (db) => {
      for (const record of records) await db.put(...record.split(' ').map((hex) => Buffer.from(hex, 'hex')));
    });
    return datadir;
  }

  it('may hold even the smallest entries, which move into their run when the block changes', async () => {
    const datadir = await storeOfFormat2();
    const [store, twin] = [await open(datadir), await writeSample(await open())];
    const blocksOf = (some) => Promise.all([64, 65, 67, 200, 201].map((height) => some.block(height)));
    expect(await blocksOf(store)).toEqual(await blocksOf(twin));
    for (const some of [store, twin]) await put(some, blockAt(65, [failure(countingId(10), 3, 'at last')]));
    expect(await blocksOf(store)).toEqual(await blocksOf(twin));
    await store.close();
    expect(await keysIn(datadir, PREFIX.entry)).toEqual([entryKey({ height: 200, index: 2 })]);
  });

  it('of entries come and go as a block grows and shrinks', async () => {
    const datadir = tempFolder();
    const small = failure(idOf('small'), 0, 'n 7');
    const [few, many] = [blockAt(1, [small]), blockAt(1, [small, failure(idOf('large'), 1, bulkyText(1))])];
    const sent = (block) => withAccounts(block, accountsOf);
    for (const [block, keys] of [
      [few, 0],
      [many, 2],
      [sent(many), 2],
      [many, 2],
      [sent(few), 0],
      [sent(many), 2],
      [few, 0],
    ]) {
      const store = await open(datadir);
      await apply(store, { blocks: [block], mode: 'overwrite' });
      expect(await store.block(1)).toStrictEqual(block);
      for (const entry of block.errors)
        expect((await store.find(block.id, entry.transactionId)).entry).toEqual(entry);
      await store.close();
      expect(await keysIn(datadir, PREFIX.entry, PREFIX.accounts)).toHaveLength(keys);
    }
  });

  it('of accounts from format 3 are read until their entry changes, and then go', async () => {
    const datadir = tempFolder();
    const blockOf = (...texts) =>
      withAccounts(
        blockAt(
          1,
          texts.map((text, index) => failure(idOf(index), index, bulkyText(text))),
        ),
        accountsOf,
      );
    const [old, changed] = [blockOf('a', 'b', 'c'), blockOf('a', 'other')];
    const first = await open(datadir);
    await put(first, old);
    await first.close();
    await withDatabase(datadir, async (db) => {
      const putRecord = (key, value) => db.put(key, appendChecksum(key, value));
      for (const { index, accounts } of old.errors) {
        const key = entryKey({ height: 1, index });
        await putRecord(key, replaceDetails(stripChecksum(key, db.getSync(key)), {}));
        await putRecord(
          accountsKey({ height: 1, index }),
          Buffer.from(Object.values(accounts).flat().join(''), 'hex'),
        );
      }
    });

    const store = await open(datadir);
    expect(await store.block(1)).toStrictEqual(old);
    await apply(store, { blocks: [changed], mode: 'overwrite' });
    expect(await store.block(1)).toStrictEqual(changed);
    await store.close();
    expect(await keysIn(datadir, PREFIX.accounts)).toEqual([accountsKey({ height: 1, index: 0 })]);
  });

  it('of dropped entries are all removed', async () => {
    const datadir = tempFolder();
    const store = await open(datadir);
    const textAt = (height) => (height % 2 ? bulkyText(height) : 'short');
    await put(
      store,
      ...count(30).map((height) => blockAt(height, [failure(idOf('system'), 0, textAt(height))])),
    );
    await apply(store, { blocks: count(30).map((height) => blockAt(height)), mode: 'overwrite' });
    await store.close();
    const { entry, template, transactionBucket, transactionOverflow } = PREFIX;
    expect(await keysIn(datadir, entry, template, transactionBucket, transactionOverflow)).toEqual([]);
  });
});

describe('a commit', () => {
  it('writes nothing if it changes nothing', async () => {
    const store = await open();
    const commit = {
      blocks: [failedBlockAt(1), unknownAt(2)],
      mode: 'overwrite',
      intend: { from: 1, to: 5 },
      chain: { chainId: 'flow-testnet', sporks: [] },
    };
    await apply(store, commit);
    const batches = spyOnBatches();
    await apply(store, commit);
    await put(store, ...commit.blocks);
    await put(store);
    expect(batches).not.toHaveBeenCalled();
  });

  it('reads an id of a new block once, and a lookup two keys', async () => {
    const store = await open();
    await put(store, failedBlockAt(1));
    const reads = jest.spyOn(ClassicLevel.prototype, 'getSync');
    await put(store, failedBlockAt(2));
    expect(reads.mock.calls.filter(([key]) => key[0] === PREFIX.blockBucket)).toHaveLength(1);
    reads.mockClear();
    const { id, errors } = failedBlockAt(2);
    expect((await store.find(id, errors[0].transactionId)).entry).toEqual(errors[0]);
    expect(reads).toHaveBeenCalledTimes(2);
  });

  it('writes only the ranges that differ', async () => {
    const store = await open();
    await put(store, ...count(500).map((n) => blockAt(2 * n)));
    const operations = await operationsOf(() => put(store, blockAt(1), blockAt(999)), PREFIX.range);
    expect(operations.map(({ type }) => type).sort()).toEqual(['del', 'put', 'put']);
  });

  it.each([
    ['clean blocks', (height) => blockAt(height), 36],
    ['placeholders with one long cause', (height) => unknownAt(height, 'x'.repeat(500)), 45],
  ])('spends few bytes on %s', async (_title, make, bytesPerBlock) => {
    const store = await open();
    const [run] = await operationsOf(() => put(store, ...count(64).map(make)), PREFIX.run);
    expect(run.value.length).toBeLessThanOrEqual(64 * bytesPerBlock);
  });

  it.each([
    ['has failed in many blocks', () => idOf('system'), () => undefined],
    ['collides with many others', collidingId, collidingId],
  ])('and a lookup stay small for an id that %s', async (_title, transactionIdAt, blockIdAt) => {
    const store = await open();
    const make = (height) => blockAt(height, [failure(transactionIdAt(height), 0)], blockIdAt(height));
    await put(store, ...count(1024).map(make));
    const reads = jest.spyOn(ClassicLevel.prototype, 'getSync');
    const operations = await operationsOf(() => put(store, make(1024)));
    expect(operations.reduce((bytes, { value }) => bytes + value.length, 0)).toBeLessThan(400);

    const page = await store.failuresOf(transactionIdAt(900), { limit: 1, after: { height: 899, index: 0 } });
    expect(page).toMatchObject([{ block: { height: 900 } }]);
    expect(await store.block(make(900).id)).toEqual(make(900));
    expect(reads.mock.calls.length).toBeLessThan(6 * MAX_LISTED);
  });

  it.each([
    ['an ill-formed text', blockAt(1, [failure(idOf(1), 0, 'half \ud83d')])],
    ['a repeated index', blockAt(1, [failure(idOf(1), 0), failure(idOf(2), 0)])],
    ['a short id', blockAt(1, [], 'abc')],
    ['an invalid timestamp', { ...blockAt(1), timestamp: new Date(NaN) }],
    ['a placeholder with a text', blockAt(1, [{ ...failure(idOf(1), 0), placeholder: true }])],
  ])('refuses, rather than alters, a block with %s', async (_title, block) => {
    const results = await put(await open(), block, blockAt(2));
    expect(results).toMatchObject([{ refused: { code: 'invalid_argument' } }, { changed: true }]);
  });
});

describe('editing ranges', () => {
  it('agrees with set arithmetic, and its difference turns the old keys into the new', () => {
    const anyRanges = fc.array(fc.nat(40), { maxLength: 30, size: 'max' }).map(rangesOf);
    const byStart = (ranges) => new Map(ranges.map(({ from, to }) => [from, to]));
    const property = fc.property(anyRanges, anyRanges, anyRanges, (old, added, removed) => {
      const { ranges, written, deleted } = editRanges(old, added, removed);
      expect(ranges).toEqual(union(subtract(old, removed), added));
      const keys = byStart([...old, ...written]);
      for (const from of deleted) keys.delete(from);
      expect(keys).toEqual(byStart(ranges));
    });
    fc.assert(property, { seed: 2, numRuns: 500 });
  });
});
