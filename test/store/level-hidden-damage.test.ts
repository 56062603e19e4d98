import fs from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { EVERY_FAILURE } from '../../src/model/query/filter.js';
import { withAccounts } from '../../src/model/records.js';
import { blocksOf } from '../../src/store/level/files/table.js';
import { versionsIn } from '../../src/store/level/files/table-block.js';
import { TRANSACTION_INDEX } from '../../src/store/level/id-index.js';
import { numberKey, PREFIX, textKey } from '../../src/store/level/keys.js';
import { repairLevelStore } from '../../src/store/level/repair/index.js';
import { sharedBySuite, tempFolder } from '../support/cleanup.js';
import { itSlow } from '../support/programs.js';
import { waitFor } from '../support/wait.js';
import { accountsOf, blockAt, bulkyText, count, failedBlockAt, failure, put, apply } from './blocks.js';
import { copyOf, editFile, filesLike, flipAt, tablesOf, zeroBlocksWith } from './level-damage-support.js';
import { open, withDatabase } from './level-support.js';

const UNREADABLE = { code: 'store_unreadable' };
const HEIGHTS = count(1000);
const PIN = { name: 'pin/a', text: '3' };
const RUN = numberKey(PREFIX.run, 512);
const idAt = (height) => failedBlockAt(height).errors[0].transactionId;
const marksIn = (datadir) => filesLike(datadir, /\.damaged$/);
const rewriteOf = (heights) => ({ blocks: heights.map(failedBlockAt), mode: 'replace' });
const mergeTables = (datadir) =>
  withDatabase(datadir, (db) => db.compactRange(Buffer.of(0), Buffer.of(0xff)));
/** As the older tables of a large store are. */
const openUnchecked = (datadir) => open(datadir, { checkedBytes: 0 });

/** False empty lists in one table, beneath their rewrite in another. */
const rewritten = sharedBySuite(async () => {
  const datadir = tempFolder();
  const wrong = { blocks: HEIGHTS.map((height) => blockAt(height)) };
  for (const commit of [wrong, { ...rewriteOf(HEIGHTS), metadata: [PIN] }, {}]) {
    const store = await open(datadir);
    await apply(store, commit);
    await store.close();
  }
  return { datadir };
});

/** It is damaged first of all, so that the other tests run during the pause before the guard's next round. */
const damagedWhileOpen = sharedBySuite(async () => {
  const datadir = copyOf(rewritten.datadir);
  const store = await open(datadir);
  const file = fs.openSync(tablesOf(datadir).at(-1), 'r+');
  fs.writeSync(file, 'damage', 5000);
  fs.closeSync(file);
  return { datadir, store };
});

/** Changes a byte of the part of the newest table that holds the key. */
function harm(datadir, key) {
  editFile(tablesOf(datadir).at(-1), (file) => {
    const { bytes } = blocksOf(file).find((block) =>
      versionsIn(block.bytes).some((one) => one.key.equals(key)),
    );
    bytes[bytes.length >> 1] ^= 1;
  });
  return datadir;
}

async function repaired(datadir) {
  const into = tempFolder();
  return { report: await repairLevelStore({ datadir, into }), store: await open(into) };
}

describe('a table that was not checked on opening', () => {
  itSlow('gives the right answer or a refusal, wherever a bit is flipped', async () => {
    const answersAt = (store, height) => [
      store.find(height, idAt(height)),
      store.block(blockAt(height).id),
      store.failuresOf(idAt(height), { limit: 2 }),
    ];
    const asked = HEIGHTS.filter((height) => height % 5 === 0);
    const answersOf = (store) =>
      Promise.allSettled([
        ...asked.flatMap((height) => answersAt(store, height)),
        store.readForSearch((history) => history.groups(EVERY_FAILURE)),
      ]);
    // With one table, no read makes LevelDB merge any.
    const sound = copyOf(rewritten.datadir);
    await mergeTables(sound);
    const right = await answersOf(await open(copyOf(sound)));
    let refusals = 0;
    for (const step of count(60)) {
      const datadir = copyOf(sound);
      // The later half lie among the filter and the index, at the end.
      flipAt(tablesOf(datadir).at(-1), step < 30 ? step / 30 : 1 - (step - 29) / 600, step % 8);
      const answers = await openUnchecked(datadir).then(
        (store) => answersOf(store).finally(() => store.close()),
        (reason) => [{ reason }],
      );
      const others = answers.filter((answer, at) => !isDeepStrictEqual(answer, right[at]));
      expect(others.filter(({ reason }) => reason?.code !== UNREADABLE.code)).toEqual([]);
      refusals += Number(others.length > 0);
    }
    expect(refusals).toBeGreaterThan(30);
  });

  it.each([
    ['a run', RUN, (store) => store.find(512, idAt(512))],
    ['an id', TRANSACTION_INDEX.keyOf(idAt(7)), (store) => store.failuresOf(idAt(7), { limit: 1 })],
  ])(
    'refuses the first read of %s that is damaged, and every write from then on',
    async (_title, key, read) => {
      const store = await openUnchecked(harm(copyOf(rewritten.datadir), key));
      await expect(read(store)).rejects.toMatchObject(UNREADABLE);
      await expect(put(store, blockAt(5000))).rejects.toMatchObject(UNREADABLE);
    },
  );

  it('stops the opening if it may hide a pin', async () => {
    const datadir = harm(copyOf(rewritten.datadir), textKey(PREFIX.metadata, PIN.name));
    await expect(openUnchecked(datadir)).rejects.toMatchObject(UNREADABLE);
  });

  it('is found without any read, and stops each opening until it is whole again', async () => {
    const datadir = harm(copyOf(rewritten.datadir), RUN);
    const store = await openUnchecked(datadir);
    await waitFor(() => marksIn(datadir).length > 0, 'the damage to be found');
    await store.close();
    await expect(openUnchecked(datadir)).rejects.toMatchObject(UNREADABLE);
    fs.copyFileSync(tablesOf(rewritten.datadir).at(-1), tablesOf(datadir).at(-1));
    expect(await (await openUnchecked(datadir)).block(512)).toEqual(failedBlockAt(512));
    expect(marksIn(datadir)).toEqual([]);
  });

  it('is not forgotten once it is merged, and repair then doubts every rewrite', async () => {
    const datadir = copyOf(rewritten.datadir);
    fs.writeFileSync(tablesOf(datadir).at(-1).replace(/ldb$/, 'damaged'), '');
    await mergeTables(datadir);
    await expect(open(datadir)).rejects.toMatchObject(UNREADABLE);
    expect((await repaired(datadir)).report.doubted).toEqual([{ from: 0, to: 999 }]);
  });
});

describe('damage while the store is open', () => {
  it('is found by the next round', async () => {
    const { datadir, store } = damagedWhileOpen;
    await waitFor(() => marksIn(datadir).length > 0, 'the damage to be found');
    await expect(store.block(512)).rejects.toMatchObject(UNREADABLE);
  });

  it('cannot uncover an empty list that a witness has disproved', async () => {
    const datadir = tempFolder();
    let store = await open(datadir);
    await put(store, blockAt(512));
    await store.close();
    const earlier = await withDatabase(datadir, (db) => db.get(RUN));
    store = await open(datadir);
    await apply(store, { blocks: [{ ...failedBlockAt(512), crossChecked: true }], mode: 'replace' });
    await store.close();
    await withDatabase(datadir, (db) => db.put(RUN, earlier));
    await expect((await open(datadir)).find(512, idAt(512))).rejects.toMatchObject(UNREADABLE);
  });
});

describe('a write log that has lost its last commit', () => {
  async function without(commit) {
    const datadir = tempFolder();
    const store = await open(datadir);
    await apply(store, { blocks: count(10).map((height) => blockAt(height)), metadata: [PIN] });
    const [log] = filesLike(datadir, /\.log$/);
    const { size } = fs.statSync(log);
    await apply(store, commit);
    await store.close();
    fs.truncateSync(log, size);
    return datadir;
  }

  it('is refused if that was a rewrite, and repair makes a gap of the block', async () => {
    const datadir = await without(rewriteOf([4]));
    await expect(open(datadir)).rejects.toMatchObject(UNREADABLE);
    const { report, store } = await repaired(datadir);
    expect(report).toMatchObject({ lost: [{ from: 4, to: 4 }], doubted: [{ from: 4, to: 4 }] });
    expect([await store.block(4), await store.block(5)]).toEqual([undefined, blockAt(5)]);
  });

  it('is refused if that changed the pins, and repair has them as they were last', async () => {
    const datadir = await without({ metadata: [{ name: 'pin/b', text: '4' }, { name: PIN.name }] });
    await expect(open(datadir)).rejects.toMatchObject(UNREADABLE);
    expect([...(await (await repaired(datadir)).store.metadata())]).toEqual([['pin/b', '4']]);
  });

  it('opens if that held only blocks, which are missing again, and routine metadata', async () => {
    const datadir = await without({
      blocks: [failedBlockAt(10)],
      metadata: [{ name: 'retention/newest', text: 'null' }],
    });
    fs.appendFileSync(join(datadir, 'RECEIPTS'), '\n123 {"number":9');
    expect((await (await open(datadir)).coverage()).complete).toEqual([{ from: 0, to: 9 }]);
  });
});

it('repair saves the texts of entries that gained accounts after the run that is left', async () => {
  const datadir = tempFolder();
  const block = blockAt(512, [failure(idAt(512), 0, bulkyText(1))]);
  const write = async (version) => {
    const store = await open(datadir);
    await put(store, version);
    await store.close();
  };
  await write(block);
  const earlier = await withDatabase(datadir, (db) => db.get(RUN));
  await write(withAccounts(block, accountsOf));
  await withDatabase(datadir, (db) => db.put(RUN, earlier));
  expect(await (await repaired(datadir)).store.block(512)).toEqual(block);
});

it('repair brings back no replaced answer and loses no pin, although the log of changes went with them', async () => {
  const datadir = copyOf(rewritten.datadir);
  const keys = [
    RUN,
    ...count(3).map((number) => numberKey(PREFIX.change, number)),
    textKey(PREFIX.metadata, PIN.name),
  ];
  zeroBlocksWith(keys, tablesOf(datadir).at(-1));
  const { store } = await repaired(datadir);
  const blocks = await Promise.all(HEIGHTS.map((height) => store.block(height)));
  expect(blocks.filter((block) => block?.errors.length === 0)).toEqual([]);
  expect([blocks[0], blocks[512]]).toEqual([failedBlockAt(0), undefined]);
  expect([...(await store.metadata())]).toEqual([[PIN.name, PIN.text]]);
});
