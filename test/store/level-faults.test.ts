import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { describe, expect, it, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { ByteWriter } from '../../src/store/level/codec/bytes.js';
import { BLOCK_INDEX } from '../../src/store/level/id-index.js';
import { entryKey, keysUnder, numberKey, PREFIX, rangeKey } from '../../src/store/level/keys.js';
import { tempFolder } from '../support/cleanup.js';
import { itSlow } from '../support/programs.js';
import { blockAt, bulkyText, count, failedBlockAt, failure, headerAt, idOf, put, apply } from './blocks.js';
import { open, spyOnBatches, startChild, withDatabase } from './level-support.js';

const hasPrlimit = !spawnSync('prlimit', ['--version']).error;
const itWithPrlimit = hasPrlimit || process.env.CI ? itSlow : it.skip;

const UNREADABLE = { code: 'store_unreadable' };
const WRITE_FAILED = { code: 'write_failed' };
const NO_SPACE = new Error('IO error: No space left on device');

describe('after a failed write', () => {
  itWithPrlimit('reads go on, and no later commit is lost (needs prlimit)', async () => {
    const datadir = tempFolder();
    const child = await startChild();
    const limitFiles = (bytes) => execFileSync('prlimit', ['--pid', `${child.pid}`, `--fsize=${bytes}:`]);
    await child.ask('open', datadir);
    await child.ask('put', 0, 10);

    limitFiles(20_000);
    await expect(child.ask('put', 10, 500)).rejects.toMatchObject(WRITE_FAILED);
    await expect(child.ask('put', 10, 1)).rejects.toMatchObject(WRITE_FAILED);
    expect((await child.ask('block', 9)).errors).toEqual(failedBlockAt(9).errors);
    expect(await child.ask('block', 10)).toBeUndefined();
    await expect(open(datadir)).rejects.toMatchObject({ code: 'store_locked' });

    limitFiles('unlimited');
    await child.ask('put', 10, 20);
    await child.kill();
    const store = await open(datadir);
    expect(await store.coverage()).toMatchObject({ complete: [{ from: 0, to: 29 }], failures: 30 });
    for (const height of count(30)) expect(await store.block(height)).toEqual(failedBlockAt(height));
    expect(readdirSync(datadir)).not.toContain('.write-test');
  });

  it('nothing of the commit is visible, and the same commit succeeds later', async () => {
    const datadir = tempFolder();
    const store = await open(datadir);
    const blocks = count(5).map(failedBlockAt);
    spyOnBatches().mockRejectedValueOnce(NO_SPACE);
    await expect(put(store, ...blocks)).rejects.toMatchObject({ code: 'write_failed', cause: NO_SPACE });
    expect(await store.coverage()).toMatchObject({ complete: [], failures: 0 });
    expect(await store.block(0)).toBeUndefined();
    await put(store, ...blocks);
    await store.close();
    expect(await (await open(datadir)).block(4)).toEqual(blocks[4]);
  });

  it('a commit that reached the disk all the same is counted once', async () => {
    const store = await open();
    spyOnBatches().mockImplementationOnce(async (_operations, _options, write) => {
      await write();
      throw NO_SPACE;
    });
    await expect(put(store, failedBlockAt(1))).rejects.toMatchObject(WRITE_FAILED);
    await put(store, failedBlockAt(1), failedBlockAt(2));
    expect(await store.coverage()).toMatchObject({ complete: [{ from: 1, to: 2 }], failures: 2 });
  });

  it('reads that meet the reopening wait for it', async () => {
    const store = await open();
    await put(store, ...count(30).map((height) => blockAt(height, [failure(idOf('system'), 0)])));
    spyOnBatches().mockRejectedValueOnce(NO_SPACE);
    await expect(put(store, blockAt(50))).rejects.toMatchObject(WRITE_FAILED);
    let isWriting = true;
    const writing = put(store, blockAt(50)).finally(() => (isWriting = false));
    while (isWriting) expect(await store.failuresOf(idOf('system'), { limit: 50 })).toHaveLength(30);
    await writing;
  });

  it('field case 21: a compaction that was cut short does not pass for one that freed nothing', async () => {
    const store = await open();
    await put(store, ...count(50).map(failedBlockAt));
    await apply(store, {
      blocks: [],
      removal: { heights: [{ from: 0, to: 39 }], keep: () => undefined },
    });
    const { garbage } = await store.bytesOnDisk();
    const batches = spyOnBatches();
    // The first call only flushes. LevelDB gives the failure of the second to whoever writes next.
    jest
      .spyOn(ClassicLevel.prototype, 'compactRange')
      .mockResolvedValueOnce()
      .mockImplementationOnce(async () => {
        batches.mockRejectedValueOnce(NO_SPACE);
        await expect(put(store, blockAt(60))).rejects.toMatchObject(WRITE_FAILED);
      });
    const { signal } = new AbortController();
    await expect(store.compact(signal)).rejects.toMatchObject(WRITE_FAILED);
    expect(await store.bytesOnDisk()).toMatchObject({ garbage });
    await store.compact(signal);
    expect(await store.bytesOnDisk()).toMatchObject({ garbage: 0 });
  });

  it('a reopening that fails is tried again by the next call', async () => {
    const store = await open();
    await put(store, blockAt(1));
    spyOnBatches().mockRejectedValueOnce(NO_SPACE);
    const opening = jest.spyOn(ClassicLevel.prototype, '_open').mockRejectedValue(NO_SPACE);
    for (let attempt = 0; attempt < 3; attempt++) {
      await expect(put(store, blockAt(2))).rejects.toMatchObject(WRITE_FAILED);
    }
    await expect(store.block(1)).rejects.toMatchObject({ code: 'unavailable' });
    expect((await store.coverage()).complete).toEqual([{ from: 1, to: 1 }]);
    opening.mockRestore();
    expect(await store.block(1)).toEqual(blockAt(1));
    await put(store, blockAt(2));
  });
});

describe('a damaged record', () => {
  const bulkyAt = (height) =>
    blockAt(height, [...failedBlockAt(height).errors, failure(idOf(height), 5, bulkyText(height))]);

  /** Opens a store of blocks 0 to 4 after `damage` has been at its keys. */
  async function openDamaged(damage, make = failedBlockAt) {
    const datadir = tempFolder();
    const store = await open(datadir);
    await put(store, ...count(5).map(make));
    await store.close();
    await withDatabase(datadir, damage);
    return open(datadir);
  }

  function flipBit(key) {
    return (db) => {
      const value = db.getSync(key);
      value[value.length - 6] ^= 1;
      return db.put(key, value);
    };
  }

  const ENTRY_KEY = entryKey({ height: 3, index: 1 });
  const RUN_KEY = numberKey(PREFIX.run, 0);
  const { transactionId } = failedBlockAt(3).errors[0];

  const OF_ANY_BLOCK = [
    ['a missing run', (db) => db.del(RUN_KEY)],
    ['a changed run', flipBit(RUN_KEY)],
    ['a missing template', (db) => db.clear(keysUnder(PREFIX.template))],
    ['a missing executor', (db) => db.clear(keysUnder(PREFIX.executor))],
  ];
  const OF_KEYS = [
    ['a missing entry', (db) => db.del(ENTRY_KEY)],
    ['a changed entry', flipBit(ENTRY_KEY)],
    [
      'an entry under the wrong key',
      (db) => db.put(ENTRY_KEY, db.getSync(entryKey({ height: 2, index: 1 }))),
    ],
  ];

  it.each([
    ...OF_ANY_BLOCK.map(([title, damage]) => [title, damage, failedBlockAt]),
    ...[...OF_ANY_BLOCK, ...OF_KEYS].map(([title, damage]) => [`${title} of a bulky block`, damage, bulkyAt]),
  ])('is reported and not taken for "not held": %s', async (_title, damage, make) => {
    const store = await openDamaged(damage, make);
    await expect(store.block(3)).rejects.toMatchObject(UNREADABLE);
    await expect(store.find(3, 1)).rejects.toMatchObject(UNREADABLE);
    await expect(store.find(3, transactionId)).rejects.toMatchObject(UNREADABLE);
    await expect(store.failuresOf(transactionId, { limit: 1 })).rejects.toMatchObject(UNREADABLE);
    await expect(put(store, blockAt(3))).rejects.toMatchObject(UNREADABLE);
  });

  it('is reported if an index points to another block', async () => {
    const { id } = headerAt(3);
    const store = await openDamaged((db) =>
      db.put(BLOCK_INDEX.keyOf(id), new ByteWriter().varint(0).varint(2).finish()),
    );
    await expect(store.block(id)).rejects.toMatchObject(UNREADABLE);
  });

  it('does not give a new text the number of a lost template', async () => {
    const store = await openDamaged((db) => db.clear(keysUnder(PREFIX.template)));
    await put(store, ...count(3, 10).map((height) => blockAt(height, [failure(idOf(height), 0, 'other')])));
    await expect(store.block(3)).rejects.toMatchObject({ code: 'store_unreadable' });
  });

  it('stops the store from opening if it is a range', async () => {
    await expect(openDamaged((db) => db.del(rangeKey(0, 0)))).rejects.toMatchObject(UNREADABLE);
  });
});
