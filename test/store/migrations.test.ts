import fs from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { Client } from 'pg';
import { FORMAT_KEY, numberKey, PREFIX, rangeKey } from '../../src/store/level/keys.js';
import { repairLevelStore } from '../../src/store/level/repair/index.js';
import { databaseUrlFor, describeWithPostgres, openDatabase } from '../support/backends.js';
import { onCleanup, tempFolder } from '../support/cleanup.js';
import { queryAt } from '../support/postgres-server.js';
import { waitFor } from '../support/wait.js';
import { count, failedBlockAt, put, unknownAt, apply } from './blocks.js';
import { filesLike } from './level-damage-support.js';
import { open, spyOnBatches, withDatabase } from './level-support.js';

const range = (from, to) => ({ from, to });
const blockAt = (height) => ({ ...failedBlockAt(height), crossChecked: height >= 60 && height < 70 });
const HELD = count(80, 20);
const NOTES = new Map(
  ['file-rule/a', 'pin/b', 'retention/imported', 'retention/limits', 'retention/newest', 'rule/c'].map(
    (name) => [name, `of ${name}`],
  ),
);
const LISTS = { checked: [range(60, 69)], skipped: [range(0, 9)] };
const MIGRATED = { ...LISTS, predatesChecks: [range(20, 99)] };

async function fill(store) {
  const notes = [...NOTES].map(([name, text]) => ({ name, text }));
  await apply(store, { blocks: count(90, 10).map(blockAt), skip: [range(0, 9)], metadata: notes });
  await put(store, unknownAt(100));
  await apply(store, { removal: { heights: [range(10, 19)], keep: () => undefined } });
  await store.close();
}

async function expectWhole(store, lists = MIGRATED) {
  const { checked, skipped, predatesChecks, pruned } = await store.coverage();
  expect({ checked, skipped, predatesChecks, pruned }).toEqual({ ...lists, pruned: [range(0, 19)] });
  expect(await Promise.all(HELD.map((height) => store.block(height)))).toEqual(HELD.map(blockAt));
  expect(new Map(await store.metadata())).toEqual(NOTES);
}

describe('a LevelDB store of version 2', () => {
  async function oldStore() {
    const datadir = tempFolder();
    await fill(await open(datadir));
    await withDatabase(datadir, async (db) => {
      await db.clear({ gte: rangeKey(6, 0), lt: Buffer.of(PREFIX.range + 1) });
      await db.put(FORMAT_KEY, Buffer.from('flow-tx-errors 2'));
    });
    return datadir;
  }
  const formatOf = (datadir) => withDatabase(datadir, (db) => String(db.getSync(FORMAT_KEY)));

  it('is migrated once, in one synced batch', async () => {
    const datadir = await oldStore();
    const batches = spyOnBatches();
    await (await open(datadir)).close();
    await expectWhole(await open(datadir));
    expect(batches.mock.calls.map(([, options]) => options)).toEqual([{ sync: true }]);
  });

  it.each([
    [
      'a failed write',
      async (datadir) => {
        spyOnBatches().mockRejectedValueOnce(new Error('No space left on device'));
        await expect(open(datadir)).rejects.toMatchObject({ code: 'write_failed' });
      },
    ],
    [
      'a crash in mid-write',
      async (datadir) => {
        await (await open(datadir)).close();
        const [log] = filesLike(datadir, /\.log$/);
        fs.truncateSync(log, fs.statSync(log).size >> 1);
      },
    ],
  ])('stays at that version after %s, and is migrated by the next opening', async (_title, interrupt) => {
    const datadir = await oldStore();
    await interrupt(datadir);
    expect(await formatOf(datadir)).toBe('flow-tx-errors 2');
    await expectWhole(await open(datadir));
  });

  it('is migrated although a run is damaged, whose blocks then count as unchecked', async () => {
    const datadir = await oldStore();
    await withDatabase(datadir, (db) => db.put(numberKey(PREFIX.run, 0), Buffer.from('damaged')));
    const store = await open(datadir);
    expect((await store.coverage()).checked).toEqual([range(64, 69)]);
    await expect(store.block(60)).rejects.toMatchObject({ code: 'store_unreadable' });
  });

  it('is only read by repair, whose new store is as if migrated', async () => {
    const [datadir, into] = [await oldStore(), tempFolder()];
    await repairLevelStore({ datadir, into });
    await expectWhole(await open(into));
    expect(await formatOf(datadir)).toBe('flow-tx-errors 2');
  });

  it('keeps its notes and lists of heights through a repair after the migration', async () => {
    const [datadir, into] = [await oldStore(), tempFolder()];
    await (await open(datadir)).close();
    await repairLevelStore({ datadir, into });
    await expectWhole(await open(into));
  });
});

it('refuses a LevelDB store of version 1, also in a repair, and leaves it at that version', async () => {
  const datadir = tempFolder();
  await fill(await open(datadir));
  await withDatabase(datadir, (db) => db.put(FORMAT_KEY, Buffer.from('flow-tx-errors 1')));
  const refusal = { code: 'store_unreadable', message: expect.stringContaining('version 1') };
  await expect(open(datadir)).rejects.toMatchObject(refusal);
  await expect(repairLevelStore({ datadir, into: tempFolder() })).rejects.toMatchObject(refusal);
  expect(await withDatabase(datadir, (db) => String(db.getSync(FORMAT_KEY)))).toBe('flow-tx-errors 1');
});

it('keeps skipped heights through a repair where they are joined into a partial range', async () => {
  const [datadir, into] = [tempFolder(), tempFolder()];
  const store = await open(datadir);
  const skipped = count(1100).map((n) => range(2 * n + 1, 2 * n + 1));
  await apply(store, { blocks: count(1100).map((n) => blockAt(2 * n)), skip: skipped });
  await store.close();
  await repairLevelStore({ datadir, into });
  expect(await (await open(into)).coverage()).toMatchObject({ skipped, partial: expect.any(Array) });
});

describeWithPostgres('a PostgreSQL store of version 1', () => {
  async function oldStore() {
    const url = databaseUrlFor();
    await fill(await openDatabase(url));
    await queryAt(url, `delete from ranges where kind in ('checked', 'skipped')`);
    await queryAt(url, 'alter table blocks drop column details; alter table entries drop column details');
    await queryAt(url, 'delete from format_versions where version > 1');
    return url;
  }
  const versionOf = async (url) => (await queryAt(url, 'select max(version) from format_versions'))[0].max;

  it('is read as it is by a reader, which then follows the migration of a writer', async () => {
    const url = await oldStore();
    const reader = await openDatabase(url, { access: 'read' });
    await expectWhole(reader, {});
    expect(await versionOf(url)).toBe(1);
    await expectWhole(await openDatabase(url));
    await expectWhole(reader);
    expect(await versionOf(url)).toBe(3);
  });

  it('stays at that version if the migration loses its connection, and is migrated by the next writer', async () => {
    const url = await oldStore();
    const blocker = new Client({ connectionString: url });
    await blocker.connect();
    onCleanup(() => blocker.end());
    await blocker.query(`begin; lock ${new URL(url).searchParams.get('schema')}.commits in share mode`);
    const opening = openDatabase(url).catch(({ code }) => code);
    const blocked = `from pg_stat_activity where ${blocker.processID} = any (pg_blocking_pids(pid))`;
    await waitFor(
      async () => (await queryAt(url, `select pg_terminate_backend(pid) ${blocked}`)).length > 0,
      'a migration that is half done',
    );
    expect(await opening).toBe('unavailable');
    await blocker.query('rollback');
    expect(await versionOf(url)).toBe(1);
    await expectWhole(await openDatabase(url, { access: 'read' }), {});
    await expectWhole(await openDatabase(url));
  });
});
