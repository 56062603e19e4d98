import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { FORMAT_VERSION } from '../../src/store/level/format.js';
import { levelStoreExists } from '../../src/store/level/index.js';
import { FORMAT_KEY } from '../../src/store/level/keys.js';
import { tempFolder } from '../support/cleanup.js';
import { itSlow } from '../support/programs.js';
import { blockAt, count, failedBlockAt, put } from './blocks.js';
import { open, startChild, withDatabase } from './level-support.js';

/** A closed store whose one block is in a table file. */
async function storeWithTable() {
  const datadir = tempFolder();
  const store = await open(datadir);
  await put(store, failedBlockAt(1));
  await store.close();
  await (await open(datadir)).close();
  return datadir;
}

function fileLike(datadir, pattern) {
  const name = fs.readdirSync(datadir).find((candidate) => pattern.test(candidate));
  return join(datadir, name);
}

async function expectRefusal(opening, code, ...named) {
  await expect(opening).rejects.toMatchObject({ code });
  for (const value of named) await expect(opening).rejects.toThrow(value);
}

describe('choosing a folder', () => {
  it('creates a store in a new, nested folder', async () => {
    const datadir = join(tempFolder(), 'a', 'b');
    expect(levelStoreExists(datadir)).toBe(false);
    await (await open(datadir)).close();
    expect(levelStoreExists(datadir)).toBe(true);
    await open(datadir, { create: false });
  });

  it('creates nothing unless asked to', async () => {
    const parent = tempFolder();
    for (const datadir of [parent, join(parent, 'absent')]) {
      const opening = open(datadir, { create: false });
      await expectRefusal(opening, 'invalid_argument', datadir, '--datadir');
      expect(levelStoreExists(datadir)).toBe(false);
    }
    expect(fs.readdirSync(parent)).toEqual([]);
  });

  it("refuses a file, an empty path and a folder of somebody else's files", async () => {
    const folder = tempFolder();
    const file = join(folder, '20240101.log');
    fs.writeFileSync(file, 'mine');
    await expectRefusal(open(file), 'invalid_argument', file);
    await expectRefusal(open(join(file, 'below')), 'invalid_argument', file);
    await expectRefusal(open(''), 'invalid_argument', '--datadir');
    await expectRefusal(open(folder), 'invalid_argument', folder, '20240101.log');
    expect(fs.readdirSync(folder)).toEqual(['20240101.log']);
  });

  itSlow('refuses a folder that is not writable', async () => {
    const datadir = tempFolder();
    fs.chmodSync(datadir, 0o555);
    const child = await startChild();
    await child.ask('dropRoot');
    await expectRefusal(child.ask('open', datadir), 'invalid_argument', datadir);
  });

  itSlow('does not take a folder that it may not read for one without a store', async () => {
    const datadir = tempFolder();
    const child = await startChild();
    await child.ask('dropRoot');
    fs.chmodSync(datadir, 0);
    await expectRefusal(child.ask('exists', datadir), 'invalid_argument', datadir).finally(() =>
      fs.chmodSync(datadir, 0o700),
    );
  });

  it('overlooks lost+found and dot files', async () => {
    const datadir = tempFolder();
    fs.mkdirSync(join(datadir, 'lost+found'));
    fs.writeFileSync(join(datadir, '.keep'), '');
    await put(await open(datadir), blockAt(1));
  });

  it('carries on from a first open that was killed before CURRENT was written', async () => {
    const datadir = tempFolder();
    for (const name of ['LOG', 'LOCK', 'MANIFEST-000001', '000001.dbtmp']) {
      fs.writeFileSync(join(datadir, name), '');
    }
    expect(levelStoreExists(datadir)).toBe(false);
    await put(await open(datadir), blockAt(1));
  });

  it('carries on from a first open that was killed before the format was written', async () => {
    const datadir = tempFolder();
    await withDatabase(datadir, () => undefined);
    await put(await open(datadir, { create: false }), blockAt(1));
  });
});

describe('a store that cannot be read', () => {
  it('is refused if its format is newer', async () => {
    const datadir = await storeWithTable();
    await withDatabase(datadir, (db) =>
      db.put(FORMAT_KEY, Buffer.from(`flow-tx-errors ${FORMAT_VERSION + 1}`)),
    );
    await expectRefusal(
      open(datadir),
      'store_unreadable',
      datadir,
      `version ${FORMAT_VERSION + 1}`,
      'upgrade',
    );
  });

  it("is refused if it is another program's LevelDB, whose keys stay as they are", async () => {
    const datadir = tempFolder();
    await withDatabase(datadir, (db) => db.put(Buffer.from('key'), Buffer.from('value')));
    await expectRefusal(open(datadir), 'store_unreadable', datadir, '--datadir');
    expect((await withDatabase(datadir, (db) => db.keys().all())).map(String)).toEqual(['key']);
  });

  it.each([
    ['CURRENT is cut short', /^CURRENT$/, (path) => fs.truncateSync(path, 5), 'CURRENT'],
    ['CURRENT is empty', /^CURRENT$/, (path) => fs.truncateSync(path, 0), 'CURRENT'],
    ['CURRENT is missing', /^CURRENT$/, fs.rmSync, 'CURRENT'],
    ['the manifest is missing', /^MANIFEST/, fs.rmSync, 'MANIFEST'],
    ['the write log is missing', /\.log$/, fs.rmSync, '.log'],
    ['a table file is missing', /\.ldb$/, fs.rmSync, '.ldb'],
    ['a table file is cut short', /\.ldb$/, (path) => fs.truncateSync(path, 9), '.ldb'],
  ])('is refused, and opens again once restored, if %s', async (_title, pattern, damage, cause) => {
    const datadir = await storeWithTable();
    const path = fileLike(datadir, pattern);
    const original = fs.readFileSync(path);
    damage(path);
    expect(levelStoreExists(datadir)).toBe(true);
    await expectRefusal(open(datadir), 'store_unreadable', datadir, cause, 'backup');
    fs.writeFileSync(path, original);
    expect(await (await open(datadir)).block(1)).toEqual(failedBlockAt(1));
  });

  it('keeps its tables if the manifest has lost its end', async () => {
    const datadir = tempFolder();
    await (await open(datadir)).close();
    await withDatabase(datadir, async (db) => {
      // Each round adds a table to the manifest. Long keys make it span several blocks.
      for (const round of count(6)) {
        const key = Buffer.alloc(5000, 0xf0 + round);
        await db.put(key, key);
        await db.compactRange(key, key);
      }
    });
    const manifest = fileLike(datadir, /^MANIFEST/);
    const original = fs.readFileSync(manifest);
    const files = fs.readdirSync(datadir);
    fs.truncateSync(manifest, original.length - 1);
    await expectRefusal(open(datadir), 'store_unreadable', datadir, '.log');
    expect(fs.readdirSync(datadir)).toEqual(files);
    fs.writeFileSync(manifest, original);
    await open(datadir);
  });
});

describe('the lock', () => {
  itSlow('keeps a second process out until the first is killed', async () => {
    const datadir = tempFolder();
    const child = await startChild();
    await child.ask('open', datadir);
    const { ino } = fs.statSync(join(datadir, 'LOCK'));
    const opening = open(datadir, { lockWaitMs: 1 });
    await expectRefusal(opening, 'store_locked', datadir, '--server');
    expect(fs.statSync(join(datadir, 'LOCK')).ino).toBe(ino);

    const waiting = open(datadir, { lockWaitMs: 50_000 });
    await child.ask('put', 1, 1);
    await child.kill();
    expect(await (await waiting).block(1)).toEqual(failedBlockAt(1));
  });

  itSlow('survives a second open in the same process, however the path is spelled', async () => {
    const datadir = tempFolder();
    const link = join(tempFolder(), 'link');
    fs.symlinkSync(datadir, link);
    const store = await open(datadir);
    for (const path of [datadir, `${datadir}/.`, link]) await expectRefusal(open(path), 'store_locked');
    const child = await startChild();
    await expectRefusal(child.ask('open', datadir), 'store_locked');
    await store.close();
    await child.ask('open', datadir);
  });
});
