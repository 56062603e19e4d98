import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { describe, expect, it, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { exportArchive } from '../../src/archive/export.js';
import { sourceOf } from '../../src/archive/state.js';
import { FolderStorage } from '../../src/archive/storage/folder.js';
import { finishCutCreation } from '../../src/store/level/power-cut.js';
import { parseDatabaseUrl } from '../../src/store/postgres/address.js';
import { Database } from '../../src/store/postgres/database.js';
import { sql } from '../../src/store/postgres/sql.js';
import { databaseUrlFor, describeWithPostgres, openAt } from '../support/backends.js';
import { onCleanup, tempFolder } from '../support/cleanup.js';
import { blockAt, count, failedBlockAt, failure, idOf, put, apply } from './blocks.js';

/** Gives the inode of each file or folder that is synced from now on. */
async function watchSyncs() {
  const file = await open(process.execPath);
  const prototype = Object.getPrototypeOf(file);
  await file.close();
  const { sync } = prototype;
  const synced = [];
  const spy = jest.spyOn(prototype, 'sync').mockImplementation(async function () {
    synced.push((await this.stat()).ino);
    return sync.call(this);
  });
  onCleanup(() => spy.mockRestore());
  return synced;
}

describe('an export to a folder', () => {
  it('syncs the way to the folder, and the files that it finds there', async () => {
    const store = await openAt(tempFolder());
    const chain = { chainId: 'flow-localnet', sporks: [{ id: idOf('spork'), rootHeight: 1 }] };
    await apply(store, { blocks: [failedBlockAt(1)], chain, intend: { from: 1, to: 1 } });
    const { signal } = new AbortController();
    const exportTo = (path) =>
      exportArchive({}, { source: sourceOf(store), storage: new FolderStorage(path) }, { done: 0 }, signal);
    const synced = await watchSyncs();
    const expectSynced = (folder) => {
      const files = readdirSync(folder).map((name) => join(folder, name));
      expect(files).toHaveLength(2);
      for (const path of [...files, folder, dirname(folder), dirname(dirname(folder))])
        expect(synced).toContain(statSync(path).ino);
    };

    const [first, copy] = [tempFolder(), tempFolder()].map((folder) => join(folder, 'new', 'folders'));
    await exportTo(first);
    expectSynced(first);
    cpSync(first, copy, { recursive: true });
    expect((await exportTo(copy)).chunks).toMatchObject({ moved: 0, skipped: 1 });
    expectSynced(copy);
  });
});

describe('a LevelDB store', () => {
  it('syncs every write, also those that drop its search index', async () => {
    const folder = tempFolder();
    // Every write ends in one of these methods, with its options last.
    const other = new ClassicLevel(tempFolder());
    await other.open();
    const chained = Object.getPrototypeOf(other.batch());
    await other.close();
    const spies = ['_put', '_del', '_batch', '_clear'].map((name) =>
      jest.spyOn(ClassicLevel.prototype, name),
    );
    spies.push(jest.spyOn(chained, '_write'));
    onCleanup(() => spies.forEach((spy) => spy.mockRestore()));

    const store = await openAt(folder);
    await put(store, failedBlockAt(1));
    await store.close();
    await openAt(folder, { rebuildSearchIndex: true });
    const syncs = spies.flatMap(({ mock }) => mock.calls.map((args) => args.at(-1).sync));
    expect(new Set(syncs)).toEqual(new Set([true]));
  });

  it.each([
    ['lacks its end', (log, start) => log.subarray(0, start + 40_000)],
    ['is blank', (log, start) => log.fill(0, start)],
    ['lacks its first page', (log, start) => log.fill(0, start, start + 4096)],
    ['lacks a page in its middle', (log, start) => log.fill(0, start + 40_000, start + 44_096)],
  ])('opens with all earlier commits, and none of a last one that %s', async (_, tear) => {
    const folder = tempFolder();
    const store = await openAt(folder);
    const log = join(
      folder,
      readdirSync(folder).find((name) => name.endsWith('.log')),
    );
    await put(store, failedBlockAt(1));
    const start = statSync(log).size;
    const text = count(2000)
      .map((at) => idOf(`text ${at}`))
      .join('');
    await put(store, blockAt(2), blockAt(3, [failure(idOf('transaction'), 0, text)]));
    await store.close();
    expect(statSync(log).size).toBeGreaterThan(start + 44_096);
    writeFileSync(log, tear(readFileSync(log), start));

    const reopened = await openAt(folder);
    expect(await reopened.block(1)).toEqual(failedBlockAt(1));
    expect((await reopened.coverage()).complete).toEqual([{ from: 1, to: 1 }]);
  });
});

describe('a LevelDB store whose creation was cut', () => {
  function cutFolder(manifest, log) {
    const folder = tempFolder();
    const files = { CURRENT: 'MANIFEST-000001\n', 'MANIFEST-000001': manifest, '000003.log': log };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
    return folder;
  }

  it.each([0, 41])('opens although its manifest is %i blank bytes', async (length) => {
    const folder = cutFolder(Buffer.alloc(length), '');
    await expect(new ClassicLevel(folder).open()).rejects.toMatchObject({
      cause: { code: 'LEVEL_CORRUPTION' },
    });
    const store = await openAt(folder);
    await put(store, failedBlockAt(1));
    expect(await store.block(1)).toEqual(failedBlockAt(1));
  });

  it.each([
    ['a record', '', 'data'],
    ['another manifest', 'other', ''],
  ])('is not taken for one if it holds %s', (_, manifest, log) => {
    const folder = cutFolder(manifest, log);
    finishCutCreation(folder);
    expect(readFileSync(join(folder, 'MANIFEST-000001'), 'utf8')).toBe(manifest);
  });
});

describeWithPostgres('a commit to PostgreSQL', () => {
  it('is synchronous whatever the default has become, and keeps any other choice', async () => {
    for (const [asked, used] of Object.entries({ off: 'on', local: 'local', remote_apply: 'remote_apply' })) {
      const url = `${databaseUrlFor()}&options=-c%20synchronous_commit=${asked}`;
      const database = new Database(parseDatabaseUrl(url, 'url'));
      onCleanup(() => database.close());
      // Another program on a pooled connection does not decide.
      await database.read('commit', (session) => session.run(sql`set synchronous_commit = remote_write`));
      const setting = await database.write('commit', 10_000, (session) =>
        session.row(sql`show synchronous_commit`),
      );
      expect(setting).toEqual({ synchronous_commit: used });
    }
  });
});
