import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from '@jest/globals';
import { prepareFolder } from '../../src/store/level/folder.js';
import { FORMAT_KEY, numberKey, PREFIX } from '../../src/store/level/keys.js';
import { FolderScan, HOLE_OVER_ALL, mayShareCommit } from '../../src/store/level/repair/folder-scan.js';
import { repairLevelStore } from '../../src/store/level/repair/index.js';
import { sharedBySuite, tempFolder } from '../support/cleanup.js';
import {
  blockAt,
  bulkyText,
  count,
  failedBlockAt,
  failure,
  idOf,
  put,
  apply,
  alertsIn,
  EVERY_NEW_GROUP,
} from './blocks.js';
import {
  answersOf,
  CHAIN,
  copyOf,
  editFile,
  filesLike,
  fingerprintOf,
  flipAt,
  HEIGHTS,
  listOf,
  livedStore,
  NOTES,
  tablesOf,
  zeroBlocksWith,
} from './level-damage-support.js';
import { open, spyOnBatches, withDatabase } from './level-support.js';

const lived = sharedBySuite(livedStore);

const UNREADABLE = { code: 'store_unreadable' };
const logOf = (datadir) => filesLike(datadir, /\.log$/)[0];

function damaged(damage) {
  const datadir = copyOf(lived.datadir);
  damage(datadir);
  return datadir;
}

async function repaired(datadir) {
  const into = tempFolder();
  const report = await repairLevelStore({ datadir, into });
  const store = await open(into, { create: false });
  return { report, store, answers: await answersOf(store) };
}

describe('field case 22: opening', () => {
  it.each([
    ['a flipped bit in the write log', (datadir) => flipAt(logOf(datadir), 0.4), 'commits are lost'],
    [
      'zeros at the start of the write log',
      (datadir) => editFile(logOf(datadir), (bytes) => bytes.fill(0, 0, 9)),
      'commits are lost',
    ],
    ['a flipped bit in a table', (datadir) => flipAt(tablesOf(datadir)[0], 0.5), 'fails its checksums'],
    [
      'a flipped bit in the manifest',
      (datadir) => flipAt(filesLike(datadir, /^MANIFEST/)[0], 0.1),
      'MANIFEST',
    ],
  ])('refuses %s, names the repair, and changes no file', async (_title, damage, cause) => {
    const datadir = damaged(damage);
    const before = fingerprintOf(datadir);
    const error = await open(datadir).catch((thrown) => thrown);
    expect(error).toMatchObject(UNREADABLE);
    expect(error.message).toContain(cause);
    expect(error.message).toContain(`flow-tx-errors repair --datadir ${datadir} --into`);
    expect(fingerprintOf(datadir)).toEqual(before);
  });

  it('refuses a write log in which LevelDB drops commits, and goes on with a range that states their blocks', async () => {
    const datadir = tempFolder();
    const store = await open(datadir);
    for (const height of count(90))
      await put(store, blockAt(height, [failure(idOf(height), 0, bulkyText(height))]));
    await store.close();
    flipAt(logOf(datadir), 0.1);
    await expect(open(datadir)).rejects.toMatchObject(UNREADABLE);
    await withDatabase(datadir, () => undefined);
    const unchecked = await open(datadir);
    expect((await unchecked.coverage()).complete).toEqual([{ from: 0, to: 89 }]);
    await expect(Promise.all(count(90).map((height) => unchecked.block(height)))).rejects.toMatchObject(
      UNREADABLE,
    );
  });

  it('takes a write log that ends in half a commit for a crash', async () => {
    const datadir = damaged((folder) => editFile(logOf(folder), (bytes) => bytes.subarray(0, -1)));
    expect(await answersOf(await open(datadir))).toEqual(lived.history.at(-2));
  });

  it('checks only as many bytes of tables beforehand as it is told, the newest first', async () => {
    const datadir = damaged((folder) => flipAt(tablesOf(folder)[0], 0.5));
    const bytes = tablesOf(datadir).reduce((sum, table) => sum + fs.statSync(table).size, 0);
    await expect(open(datadir, { checkedBytes: bytes })).rejects.toMatchObject(UNREADABLE);
    await open(datadir, { checkedBytes: bytes - 1 });
  });

  it('does not take a lost run within a partial range for a pruned one, nor does the repair', async () => {
    const datadir = copyOf(lived.datadir);
    await withDatabase(datadir, (db) => db.del(numberKey(PREFIX.run, 128)));
    const store = await open(datadir);
    await expect(store.block(130)).rejects.toMatchObject(UNREADABLE);
    await store.close();
    const { answers, report } = await repaired(datadir);
    expect(report.findings).toEqual([expect.stringContaining('totals')]);
    expect(answers[130]).toBe('missing');
  });
});

describe('field case 22: repair', () => {
  it.each([
    ['nothing', () => undefined],
    ['CURRENT is cut short', (datadir) => fs.truncateSync(join(datadir, 'CURRENT'), 5)],
    ['the manifest is missing', (datadir) => fs.rmSync(filesLike(datadir, /^MANIFEST/)[0])],
    [
      'the footers of all tables are cut off',
      (datadir) => tablesOf(datadir).forEach((table) => editFile(table, (bytes) => bytes.subarray(0, -20))),
    ],
  ])('loses nothing if the damage is that %s', async (_title, damage) => {
    const { report, store, answers } = await repaired(damaged(damage));
    expect(answers).toEqual(lived.answers);
    expect(report.lost).toEqual([]);
    expect(await store.coverage()).toMatchObject({
      intended: lived.coverage.intended,
      failures: lived.coverage.failures,
      removedHere: lived.coverage.removedHere,
    });
    expect(await store.chain()).toEqual(CHAIN);
    expect([...(await store.metadata())]).toEqual(NOTES.map(({ name, text }) => [name, text]));
    const { id, errors } = lived.answers[300];
    expect(await store.block(id)).toEqual(lived.answers[300]);
    expect(await store.failuresOf(errors[1].transactionId, { limit: 9 })).toMatchObject([errors[1]]);
    expect(await store.indexMore()).toBe(false);
  });

  it('makes gaps of the blocks of a missing table', async () => {
    const { report, answers } = await repaired(damaged((datadir) => fs.rmSync(tablesOf(datadir)[0])));
    const isRightOrGap = (answer, height) =>
      answer === 'missing' || isDeepStrictEqual(answer, lived.answers[height]);
    expect(answers.every(isRightOrGap)).toBe(true);
    expect(report).toMatchObject({
      findings: [expect.stringMatching(/\d+\.ldb/)],
      mayLackMetadata: true,
    });
    expect(listOf(report.lost)).toContain(90);
    expect([0, 30, 90, 393].map((height) => answers[height])).toEqual([
      'missing',
      'pruned',
      'missing',
      lived.answers[393],
    ]);
  });

  it('brings back no placeholder, pruned block or rewritten answer that lay beneath a lost run', async () => {
    const datadir = tempFolder();
    const bulky = (height, seed = height) => blockAt(height, [failure(idOf(height), 0, bulkyText(seed))]);
    const commitAndClose = async (...commits) => {
      const store = await open(datadir);
      for (const commit of commits) await apply(store, { mode: 'overwrite', ...commit });
      await store.close();
    };
    const placeholder = { ...blockAt(1001), state: 'placeholder' };
    await commitAndClose({
      blocks: [bulky(1000), placeholder, bulky(1002), blockAt(1003), bulky(1004, 'wrong')],
    });
    await commitAndClose(
      // Enough around the run that the ranges and the log of changes lie in other blocks of the table.
      { blocks: [...count(200, 0), ...count(200, 2000)].map((height) => bulky(height)) },
      { blocks: [bulky(1001), bulky(1003), bulky(1004)] },
      { removal: { heights: [{ from: 1002, to: 1002 }], keep: () => undefined } },
    );
    await commitAndClose();
    zeroBlocksWith([numberKey(PREFIX.run, 960)], tablesOf(datadir).at(-1));
    const { report, store } = await repaired(datadir);
    expect(report.mayLackChanges).toBe(false);
    expect(listOf(report.lost).filter((height) => height >= 1000 && height < 2000)).toEqual([
      1001, 1003, 1004,
    ]);
    expect(await store.block(1000)).toEqual(bulky(1000));
    expect(report.coverage.pruned).toEqual([{ from: 1002, to: 1002 }]);
  });

  it('saves the commits after a damaged one, and says that changes may be undone', async () => {
    const { report, answers } = await repaired(damaged((datadir) => flipAt(logOf(datadir), 0.6)));
    expect(report).toMatchObject({ mayLackChanges: true, mayLackMetadata: true });
    expect(answers[390]).toEqual(lived.answers[390]);
  });

  it.each([
    ['the write log', (datadir) => flipAt(logOf(datadir), 0.02)],
    ['a newer table', (datadir) => fs.rmSync(tablesOf(datadir).at(-1))],
  ])('keeps blocks that were rewritten before the commits lost in %s', async (_title, damage) => {
    const { answers } = await repaired(damaged(damage));
    expect(answers.slice(230, 240)).toEqual(lived.answers.slice(230, 240));
  });

  it.each([
    ['the same table of level 0', -7, -7, true],
    ['another table of level 0', -9, -7, false],
    ['level 0, when the record is merged', -9, 2, false],
    ['a merged level, when the record is not', 1, -7, false],
    ['another merged level', 1, 2, true],
    ['level 0, when the table of the record is unlisted', -9, Infinity, true],
    ['no known place', HOLE_OVER_ALL.depth, -7, true],
  ])('knows whether a hole in %s may hold part of a logged rewrite', (_title, holeDepth, depth, mayShare) => {
    expect(mayShareCommit({ ...HOLE_OVER_ALL, depth: holeDepth }, depth)).toBe(mayShare);
  });

  it('saves the records beside a flipped bit, such as a template that all entries need', async () => {
    const datadir = tempFolder();
    const store = await open(datadir);
    await put(store, ...HEIGHTS.map(failedBlockAt));
    await store.close();
    await (await open(datadir)).close();
    editFile(
      tablesOf(datadir)[0],
      (file) => void (file[file.indexOf(Buffer.from(idOf('block 5'), 'hex'))] ^= 1),
    );
    expect((await repaired(datadir)).report.lost).toEqual([{ from: 0, to: 63 }]);
  });

  it('keeps an alert that waits for its receiver', async () => {
    const datadir = tempFolder();
    const store = await open(datadir);
    await apply(store, { blocks: [failedBlockAt(1)], alertRules: [EVERY_NEW_GROUP] });
    const [alert] = await alertsIn(store);
    await store.close();
    expect(await alertsIn((await repaired(datadir)).store)).toEqual([alert]);
  });

  it('refuses a target that is in use or within the store, and a source that is none, open or newer', async () => {
    const datadir = copyOf(lived.datadir);
    const link = join(tempFolder(), 'link');
    fs.symlinkSync(datadir, link);
    const before = fingerprintOf(datadir);
    const refusalOf = (options) =>
      repairLevelStore({ datadir, into: tempFolder(), ...options }).catch(
        ({ code, message }) => `${code}: ${message}`,
      );
    for (const into of [datadir, join(link, 'new')])
      expect(await refusalOf({ into })).toMatch(/^invalid_argument.*--into/);
    expect(await refusalOf({ into: lived.datadir })).toMatch(/^invalid_argument.*--into/);
    expect(await refusalOf({ datadir: tempFolder() })).toMatch(/^invalid_argument.*--datadir/);
    expect(fingerprintOf(datadir)).toEqual(before);

    const store = await open(datadir);
    expect(await refusalOf()).toMatch(/^store_locked/);
    await store.close();
    await withDatabase(datadir, (db) => db.put(FORMAT_KEY, Buffer.from('flow-tx-errors 99')));
    expect(await refusalOf()).toMatch(/^store_unreadable.*version 99/);
    const foreign = tempFolder();
    await withDatabase(foreign, (db) => db.put(Buffer.from('key'), Buffer.from('value')));
    expect(await refusalOf({ datadir: foreign })).toMatch(/^store_unreadable/);
  });

  it('marks the target as unfinished before it reads the source, and frees it if that is refused', async () => {
    const into = tempFolder();
    const repairing = repairLevelStore({ datadir: lived.datadir, into });
    expect(() => prepareFolder(into, true)).toThrow(expect.objectContaining(UNREADABLE));
    await repairing;

    const [foreign, unused] = [tempFolder(), tempFolder()];
    await withDatabase(foreign, (db) => db.put(Buffer.from('key'), Buffer.from('value')));
    await expect(repairLevelStore({ datadir: foreign, into: unused })).rejects.toMatchObject(UNREADABLE);
    expect(fs.readdirSync(unused)).toEqual([]);
  });

  it('keeps no table in memory once it has scanned it', async () => {
    const MIB = 2 ** 20;
    const datadir = tempFolder();
    await withDatabase(datadir, async (db) => {
      for (const key of count(16)) await db.put(Buffer.of(key), randomBytes(MIB));
      await db.compactRange(Buffer.of(0), Buffer.of(0xff));
    });
    setFlagsFromString('--expose-gc');
    const collect = runInNewContext('gc');
    const bytesHeld = () => {
      // Buffers are freed in the background, which the second collection waits for.
      collect();
      collect();
      return process.memoryUsage().arrayBuffers;
    };
    const before = bytesHeld();
    const scan = new FolderScan(datadir);
    expect(bytesHeld() - before).toBeLessThan(4 * MIB);
    expect(scan.sources.length).toBeGreaterThan(2);
  });

  it('does not take a table that goes while it runs for an empty one', () => {
    const datadir = copyOf(lived.datadir);
    const { sources } = new FolderScan(datadir);
    fs.rmSync(tablesOf(datadir)[0]);
    expect(() => sources.flatMap((source) => [...source.versions(Buffer.of(0))])).toThrow(
      expect.objectContaining({ code: 'invalid_argument' }),
    );
  });

  it('leaves nothing that opens as a store if it fails half way', async () => {
    const into = tempFolder();
    const onProgress = () => batches.mockRejectedValue(new Error('IO error: No space left on device'));
    const batches = spyOnBatches();
    await expect(repairLevelStore({ datadir: lived.datadir, into, onProgress })).rejects.toMatchObject({
      code: 'write_failed',
    });
    await expect(open(into)).rejects.toMatchObject(UNREADABLE);
    await expect(repairLevelStore({ datadir: lived.datadir, into })).rejects.toMatchObject(UNREADABLE);
  });
});
