import fs from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { numberKey, PREFIX } from '../../src/store/level/keys.js';
import { repairLevelStore } from '../../src/store/level/repair/index.js';
import { tempFolder } from '../support/cleanup.js';
import { accountsOf, blockAt, count, failedBlockAt, failure, idOf, unknownAt, apply } from './blocks.js';
import { editFile, filesLike, tablesOf, zeroBlocksWith } from './level-damage-support.js';
import { open, withDatabase } from './level-support.js';

/** Each commit gets a table of its own. */
async function storeOf(...commits) {
  const datadir = tempFolder();
  for (const commit of [...commits, undefined]) {
    const store = await open(datadir);
    if (commit) await apply(store, commit);
    await store.close();
  }
  return datadir;
}

async function repaired(datadir, options) {
  const into = tempFolder();
  const report = await repairLevelStore({ datadir, into, ...options });
  return { report, store: await open(into, { create: false }) };
}

const mergeTables = (datadir) =>
  withDatabase(datadir, (db) => db.compactRange(Buffer.of(0), Buffer.of(0xff)));
const worded = (text) => (height) => blockAt(height, [failure(idOf(height), 0, `${text} ${height}`)]);
const rewriteOf = (heights) => ({ blocks: heights.map(worded('new')), mode: 'replace' });

function flipInIdOf(height, table) {
  const part = Buffer.from(blockAt(height).id, 'hex').subarray(4, 28);
  editFile(table, (file) => void (file[file.indexOf(part)] ^= 1));
}

describe('field case 22: repair, where a record has had several versions', () => {
  it('names lost heights as missing, although only an older intended range is left', async () => {
    const datadir = await storeOf(
      { blocks: count(10, 1024).map(failedBlockAt), intend: { from: 1024, to: 1033 } },
      { blocks: count(1024).map((height) => blockAt(height)), intend: { from: 0, to: 1023 } },
    );
    editFile(tablesOf(datadir).at(-1), (file) => void file.fill(0, 0, 512));
    const { lost, coverage } = (await repaired(datadir)).report;
    expect([lost[0].from, coverage.intended]).toEqual([0, { from: 0, to: 1033 }]);
  });

  it('does not widen an intended range in doubt down to a block that a lookup stored', async () => {
    const datadir = await storeOf(
      { blocks: [blockAt(40)], intend: { from: 5000, to: 5099 } },
      { blocks: count(1000, 5100).map((height) => blockAt(height)), intend: { from: 5100, to: 6099 } },
    );
    editFile(tablesOf(datadir).at(-1), (file) => void file.fill(0, 0, 512));
    const { coverage, mayLackHeights } = (await repaired(datadir)).report;
    expect([coverage.intended, mayLackHeights]).toEqual([{ from: 5000, to: 6099 }, true]);
  });

  it('says that the range may have shrunk if the newest table is gone', async () => {
    const datadir = await storeOf(
      ...[1, 2].map((height) => ({ blocks: [blockAt(height)], intend: { from: height, to: height } })),
    );
    fs.rmSync(tablesOf(datadir).at(-1));
    expect((await repaired(datadir)).report).toMatchObject({ lost: [], mayLackHeights: true });
  });

  it('prefers a whole record beside a flipped bit to its older version', async () => {
    const answered = count(64, 64).map(worded('text'));
    const datadir = await storeOf(
      { blocks: answered.map(({ height }) => unknownAt(height)) },
      { blocks: [blockAt(0), ...answered] },
    );
    flipInIdOf(0, tablesOf(datadir).at(-1));
    const { report, store } = await repaired(datadir);
    expect(report.lost).toEqual([{ from: 0, to: 0 }]);
    expect(await Promise.all(answered.map(({ height }) => store.block(height)))).toEqual(answered);
  });

  it('prefers a newer version to a whole record beside a flipped bit', async () => {
    const datadir = await storeOf({ blocks: [blockAt(0), worded('old')(64)] }, rewriteOf([64]));
    flipInIdOf(0, tablesOf(datadir)[0]);
    expect(await (await repaired(datadir)).store.block(64)).toEqual(worded('new')(64));
  });

  it("loses nothing to a flipped bit in the manifest's record of a merge", async () => {
    const datadir = await storeOf({ blocks: count(100).map(worded('old')) }, rewriteOf(count(50, 20)));
    await mergeTables(datadir);
    editFile(filesLike(datadir, /^MANIFEST/)[0], (file) => void (file[file.length - 3] ^= 1));
    const { report, store } = await repaired(datadir);
    expect(report).toMatchObject({
      findings: [expect.stringMatching(/^MANIFEST-\d+/)],
      lost: [],
    });
    expect(await store.block(20)).toEqual(worded('new')(20));
  });

  it('takes half an edit at the end of the manifest for a crash, if no table is missing', async () => {
    const datadir = await storeOf({ blocks: [failedBlockAt(1)] });
    fs.appendFileSync(filesLike(datadir, /^MANIFEST/)[0], 'half an edit');
    expect((await repaired(datadir)).report).toMatchObject({ findings: [], mayLackChanges: false });
  });

  it('says that changes may be undone if a rewrite that brought accounts has lost its revision', async () => {
    const entry = failure(idOf('late'), 0);
    const withAccounts = (height) => ({
      ...blockAt(height, height === 1000 ? [{ ...entry, accounts: accountsOf(entry) }] : []),
      accountsIndexed: true,
    });
    const datadir = await storeOf(
      { blocks: count(2000).map((height) => blockAt(height)) },
      { blocks: count(2000).map(withAccounts), mode: 'replace' },
    );
    zeroBlocksWith([numberKey(PREFIX.run, 960), numberKey(PREFIX.revision, 1000)], tablesOf(datadir).at(-1));
    expect((await repaired(datadir)).report.mayLackChanges).toBe(true);
  });

  it('says that changes may be undone if a record of one fails its own checksum', async () => {
    const datadir = await storeOf({ blocks: [worded('old')(1)] }, rewriteOf([1]));
    await withDatabase(datadir, (db) => db.put(numberKey(PREFIX.change, 1), Buffer.from('not a change')));
    expect((await repaired(datadir)).report.mayLackChanges).toBe(true);
  });

  it('names the whole blocks that it doubts, and keeps them on request', async () => {
    const datadir = await storeOf({ blocks: count(300).map(worded('old')) }, rewriteOf(count(100, 100)));
    flipInIdOf(5, tablesOf(datadir)[0]);
    await mergeTables(datadir);
    const [damaged, doubted] = [
      { from: 0, to: 63 },
      { from: 100, to: 199 },
    ];
    expect((await repaired(datadir)).report).toMatchObject({ lost: [damaged, doubted], doubted: [doubted] });

    const { report, store } = await repaired(datadir, { keepsDoubted: true });
    expect(report).toMatchObject({ lost: [damaged], doubted: [doubted], mayLackChanges: true });
    expect(await store.block(150)).toEqual(worded('new')(150));
  });
});
