import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { contains, countHeights } from '../../src/base/ranges.js';
import { keepingOnly, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { MAX_REMOVED_RANGES } from '../../src/store/coverage-edit.js';
import { PREFIX } from '../../src/store/level/keys.js';
import { blockAt, count, failedBlockAt, failure, idOf, unknownAt } from '../store/blocks.js';
import { spyOnBatches, withDatabase } from '../store/level-support.js';
import { tempFolder } from '../support/cleanup.js';
import { itSlow } from '../support/programs.js';
import { outcomeOf, startRetention } from './support.js';

const [A, B, C] = ['a', 'b', 'c'].map(idOf);
const ofIndex = (index) => ({ name: 'kept', filters: [{ field: 'index', value: index }] });
const threeFailures = (height) => blockAt(height, [failure(A, 0), failure(B, 1), failure(C, 2)]);
const only = (block, ...indexes) => keepingOnly(block, ({ index }) => indexes.includes(index));
const importInto = (writer, block) => writer.write(block, { mode: 'import' });

describe('what was removed', () => {
  it('comes back by no write or import, but by a rewrite', async () => {
    const { store, writer, write, round } = await startRetention(tempFolder(), {
      limits: { blocks: 0 },
      rules: [ofIndex(1)],
    });
    const blocks = [threeFailures(1), blockAt(2, [failure(A, 0)])];
    await write(...blocks);
    await round();
    for (const add of [write, (block) => importInto(writer, block)]) {
      await add(blocks[0]);
      expect(await outcomeOf(add(blocks[1]))).toBe('out_of_range');
      expect(await store.block(1)).toEqual(only(blocks[0], 1));
    }
    for (const block of blocks) await writer.write(block, { isIntended: false, mode: 'replace' });
    expect([await store.block(1), await store.block(2)]).toEqual(blocks);
    expect((await store.coverage()).complete).toEqual([{ from: 1, to: 2 }]);
  });

  it('during a lookup by id does not hide the other failures of that id', async () => {
    const { store, lookup, controls, write } = await startRetention(tempFolder());
    await write(blockAt(1, [placeholderEntry(A, 0)]), blockAt(2, [failure(A, 0, 'stays')]));
    const failuresOf = store.failuresOf.bind(store);
    jest.spyOn(store, 'failuresOf').mockImplementationOnce(async (...args) => {
      const found = await failuresOf(...args);
      await controls.deleteBlock(1, true);
      return found;
    });
    expect((await lookup.transaction(A, { limit: 10 })).failures).toMatchObject([
      { placeholder: true },
      { errorMessage: 'stays' },
    ]);
  });

  it('by another store is filled by an import, and by nothing else', async () => {
    const { store, writer, write } = await startRetention(tempFolder());
    const whole = threeFailures(1);
    await Promise.all([
      importInto(writer, only(whole, 0)),
      writer.run({ type: 'mark', markPruned: [{ from: 1, to: 2 }] }),
    ]);
    await write(whole);
    expect(await outcomeOf(write(blockAt(2)))).toBe('out_of_range');
    expect(await importInto(writer, only(whole, 2))).toEqual(only(whole, 0, 2));
    await Promise.all([importInto(writer, only(whole, 1)), importInto(writer, blockAt(2))]);
    expect(await store.block(1)).toEqual(whole);
    expect(await store.coverage()).toEqual({
      complete: [{ from: 1, to: 2 }],
      placeholder: [],
      intended: { from: 1, to: 2 },
      failures: 3,
    });
  });

  it('by another store is a failure without a text to one that lacks it too', async () => {
    const { writer, write } = await startRetention(tempFolder());
    await write(unknownAt(1));
    expect(await importInto(writer, only(threeFailures(1), 0, 1))).toMatchObject({
      state: 'placeholder',
      errors: [failure(A, 0), failure(B, 1), placeholderEntry(C, 2)],
    });
  });

  it('is not answered by an earlier failure with the same id', async () => {
    const { lookup, write, round } = await startRetention(tempFolder(), {
      limits: { blocks: 0 },
      rules: [ofIndex(0)],
    });
    await write(blockAt(1, [failure(A, 0), failure(A, 1)]));
    await round();
    expect(await Promise.all([A, B].map((id) => outcomeOf(lookup.entry(1, id))))).toEqual([
      'out_of_range',
      'not_failed',
    ]);
  });

  it('takes its keys and templates along, but not those that others use or that are still being read', async () => {
    const datadir = tempFolder();
    const { store, write, round } = await startRetention(datadir, { limits: { blocks: 2 } });
    const blocks = count(8, 1).map((height) =>
      withAccounts(
        blockAt(height, [failure(idOf(height), 0, `${height < 5 ? 'old' : 'new'} kind ${height}`)]),
        () => ({ payer: A.slice(48), proposer: B.slice(48), authorizers: [] }),
      ),
    );
    await write(...blocks);
    await store.readForStreams(async (before) => {
      await round();
      expect((await before.blocks({ from: 3, to: 3 }).next()).value).toEqual(blocks[2]);
    });
    await write(blockAt(9, [failure(A, 0, 'old kind 9')]));
    expect(
      await Promise.all([8, 9].map(async (height) => (await store.block(height)).errors[0].errorMessage)),
    ).toEqual(['new kind 8', 'old kind 9']);
    await write(blockAt(10), blockAt(11));
    await round();
    await store.close();

    const prefixes = new Set((await withDatabase(datadir, (db) => db.keys().all())).map(([first]) => first));
    const lasting =
      'format totals range executor garbage receipts run blockBucket searchState seenGroup change removedIds metadata';
    expect(Object.keys(PREFIX).filter((name) => prefixes.has(PREFIX[name]))).toEqual(lasting.split(' '));
  });
});

describe('a rule that keeps a block here and there', () => {
  itSlow('leaves few ranges, and exact answers', async () => {
    const datadir = tempFolder();
    const policy = { limits: { blocks: 0 }, rules: [ofIndex(1)] };
    const filling = await startRetention(datadir, policy);
    const heights = count(3 * MAX_REMOVED_RANGES + 300, 2000);
    await filling.write(
      ...count(2000).map((height) => blockAt(height)),
      ...heights.map((height) => (height % 3 ? blockAt(height) : failedBlockAt(height))),
    );
    await filling.round();
    await filling.store.close();

    const { store, lookup, writer } = await startRetention(datadir, policy);
    const { complete, partial, pruned } = await store.coverage();
    expect(partial.length + pruned.length).toBeLessThanOrEqual(MAX_REMOVED_RANGES);
    expect([pruned[0], countHeights([...complete, ...partial, ...pruned])]).toEqual([
      { from: 0, to: 2000 },
      2000 + heights.length,
    ]);
    for (const height of heights.filter((one) => contains(partial, one)).slice(0, 30)) {
      expect(await outcomeOf(lookup.block(height))).toEqual(
        height % 3 ? 'out_of_range' : failedBlockAt(height),
      );
      expect((await store.summaryFrom(height)).height).toBe(3 * Math.ceil(height / 3));
    }
    const rewritten = count(9, partial.find(({ from, to }) => to - from > 10).from + 1);
    for (const height of rewritten)
      await writer.write(height % 3 ? blockAt(height) : failedBlockAt(height), { mode: 'replace' });
    expect((await store.coverage()).complete).toContainEqual({ from: rewritten[0], to: rewritten.at(-1) });
    await expect(lookup.block(5)).rejects.toMatchObject({
      cause: 'removed',
      message: expect.stringMatching(/529\d.* 2001-\d+/),
    });
    await store.close();

    const withoutRule = await startRetention(datadir, { limits: { blocks: 0 }, rules: [] });
    await withoutRule.round();
    expect(await withoutRule.store.coverage()).toMatchObject({
      complete: [],
      pruned: [{ from: 0, to: heights.at(-1) }],
    });
  });
});

it('calls a range that it had joined complete again, once an import has filled it', async () => {
  const { store, writer } = await startRetention(tempFolder());
  const blocks = count(2 * MAX_REMOVED_RANGES + 100).map((height) => blockAt(height));
  await Promise.all(blocks.filter(({ height }) => height % 2).map((block) => importInto(writer, block)));
  await writer.run({ type: 'mark', markPruned: [{ from: 0, to: blocks.length - 1 }] });
  expect((await store.coverage()).partial.length).toBeGreaterThan(0);
  await Promise.all(blocks.map((block) => importInto(writer, block)));
  expect(await store.coverage()).toEqual({
    complete: [{ from: 0, to: blocks.length - 1 }],
    placeholder: [],
    failures: 0,
  });
});

describe('the size limit', () => {
  const heavyBlockAt = (height) =>
    blockAt(height, [failure(idOf(height), height % 2, randomBytes(6000).toString('base64'))]);

  it('removes the oldest blocks, and not many more than it must', async () => {
    const { store, write, round } = await startRetention(tempFolder(), { limits: { bytes: 500_000 } });
    await write(...count(200, 1).map(heavyBlockAt));
    await round();
    const { total } = await store.bytesOnDisk();
    expect([total <= 500_000, total > 350_000]).toEqual([true, true]);
    expect((await store.coverage()).complete).toEqual([{ from: expect.any(Number), to: 200 }]);
  });

  it('removes nothing from a store that only its write log makes too large', async () => {
    const { store, write, round } = await startRetention(tempFolder(), { limits: { bytes: 100_000 } });
    for (const height of count(128)) await write(blockAt(height));
    expect((await store.bytesOnDisk()).total).toBeGreaterThan(100_000);
    await round();
    expect((await store.bytesOnDisk()).total).toBeLessThan(100_000);
    expect((await store.coverage()).pruned).toBeUndefined();
  });

  it('removes nothing because of another file in the folder', async () => {
    const datadir = tempFolder();
    const { store, write, round } = await startRetention(datadir, { limits: { bytes: 100_000 } });
    await write(heavyBlockAt(1));
    writeFileSync(join(datadir, 'serve.log'), Buffer.alloc(200_000));
    await round();
    expect((await store.coverage()).failures).toBe(1);
  });

  it('does not count the old tables that a search keeps alive during a compaction', async () => {
    const { store, write, round } = await startRetention(tempFolder(), { limits: { bytes: 500_000 } });
    await write(...count(90, 1).map(heavyBlockAt));
    const { compactRange } = ClassicLevel.prototype;
    const spy = jest.spyOn(ClassicLevel.prototype, 'compactRange').mockImplementation(async function (
      ...range
    ) {
      const search = this.iterator();
      await search.next();
      await compactRange.apply(this, range);
      await search.close();
    });
    await round().finally(() => spy.mockRestore());
    const { total } = await store.bytesOnDisk();
    expect([total <= 500_000, (await store.coverage()).failures > 50]).toEqual([true, true]);
  });

  it('keeps the newest blocks that fit when a rule that had held them all is deleted', async () => {
    const { store, controls, write, round } = await startRetention(tempFolder(), {
      limits: { bytes: 300_000 },
    });
    await controls.putRule('all', {});
    await write(...count(60, 1).map(heavyBlockAt));
    await round();
    await controls.deleteRule('all');
    await round();
    const { total } = await store.bytesOnDisk();
    expect([total <= 300_000, total > 200_000]).toEqual([true, true]);
    expect((await store.coverage()).complete).toEqual([{ from: expect.any(Number), to: 60 }]);
  });

  it('still bounds the log of changes after a failed write', async () => {
    const { store, write } = await startRetention(tempFolder(), { limits: { bytes: 5000 } });
    spyOnBatches().mockRejectedValueOnce(new Error('no space'));
    expect(await outcomeOf(write(blockAt(1)))).toBe('write_failed');
    for (const height of count(40, 1).reverse()) await write(blockAt(height));
    expect(await store.readForStreams(async ({ log }) => log.from)).toBeGreaterThan(0);
  });

  it('gives way to a rule, and says so once', async () => {
    const warnings = [];
    const logger = { info: () => undefined, warn: (_fields, message) => warnings.push(message) };
    const { store, write, round } = await startRetention(tempFolder(), {
      limits: { bytes: 100_000 },
      rules: [ofIndex(1)],
      logger,
    });
    await write(...count(60, 1).map(heavyBlockAt));
    await round();
    expect([(await store.coverage()).failures, warnings]).toEqual([
      30,
      [expect.stringContaining('--max-db-size')],
    ]);
  });
});

it('does not age the intended range by a block that a lookup stored far above it', async () => {
  const { store, writer, write, round } = await startRetention(tempFolder(), { limits: { blocks: 2 } });
  await write(blockAt(1), blockAt(2), blockAt(3));
  await writer.write(blockAt(1000), { isIntended: false });
  await round();
  expect((await store.coverage()).pruned).toEqual([{ from: 1, to: 1 }]);
});

it('removes a block by its own age, even below one whose time is out of order', async () => {
  let now = 10_000;
  const { store, write, round } = await startRetention(tempFolder(), {
    limits: { durationMs: 5000 },
    now: () => now,
  });
  await write(...[6000, 0, 9000].map((time, at) => ({ ...blockAt(at + 1), timestamp: new Date(time) })));
  await round();
  expect((await store.coverage()).pruned).toEqual([{ from: 2, to: 2 }]);
  now = 12_000;
  await write({ ...blockAt(4), timestamp: new Date(now) });
  await round();
  expect((await store.coverage()).pruned).toEqual([{ from: 1, to: 2 }]);
});
