import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { exportArchive } from '../../src/archive/export.js';
import { decodeManifest, encodeManifest } from '../../src/archive/format/manifest.js';
import { chunkName, sha256 } from '../../src/archive/format/names.js';
import { sourceOf } from '../../src/archive/state.js';
import { FolderStorage } from '../../src/archive/storage/folder.js';
import { keepingOnly } from '../../src/model/records.js';
import { blockAt, count, failure, idOf, unknownAt, apply } from '../../test/store/blocks.js';
import { ADMIN } from '../support/admin.js';
import { asFailure, filledStore, range, sealFailing, serve, startNetwork } from '../support/network.js';
import { serveHistoric } from '../support/stream.js';
import {
  absentFolder,
  commitTo,
  contentsOf,
  exported,
  failing,
  filesIn,
  imported,
  prune,
  storeOf,
  succeed,
  transactionAt,
  withStore,
} from './stores.js';

const checked = (block) => ({ ...block, crossChecked: true });
const worded = (height, text) => blockAt(height, [failure(transactionAt(height, 0), 0, text)]);
const exporting = (datadir, archive, ...flags) => ['export', '--datadir', datadir, '--to', archive, ...flags];

async function expectCopyOf(datadir, archive) {
  const [copy, original] = [await contentsOf(await imported(archive)), await contentsOf(datadir)];
  expect(copy).toEqual({ ...original, coverage: { ...original.coverage, removedHere: undefined } });
}

export function describeRestoring() {
  describe('a restore', () => {
    it.each([
      ['a full export', []],
      ['a nightly export of the changed heights', ['--start-height', 9997]],
      ['a nightly export of later heights', ['--start-height', 10_001]],
    ])('field case 34: has what rewrites have left, after %s', async (_what, flags) => {
      const datadir = await storeOf([
        failing(9996, 0),
        failing(9997, 0),
        failing(9998, 0, 1),
        worded(9999, 'wrong'),
        blockAt(10_000, [failure(idOf('another transaction'), 0)]),
      ]);
      const archive = await exported(datadir);
      const rewritten = [blockAt(9997), failing(9998, 1), worded(9999, 'right'), failing(10_000, 0)];
      await storeOf([...rewritten.map(checked), failing(10_001, 0)], { datadir, mode: 'overwrite' });
      await succeed(exporting(datadir, archive, ...flags));
      await expectCopyOf(datadir, archive);
    });

    it('field case 34: lacks the false failures that a running server has rewritten away', async () => {
      const net = await startNetwork({ blocks: 0 });
      const blocks = [sealFailing(net), sealFailing(net, 'true')];
      const last = sealFailing(net, 'latest');
      const datadir = await filledStore(net);
      await withStore(datadir, async (store) => {
        for (const { height, transactions } of blocks) {
          const held = await store.block(height);
          const errors = [failure(transactions[0].id, 0, 'invented'), ...held.errors];
          await apply(store, { blocks: [{ ...held, errors }], mode: 'overwrite' });
        }
      });
      const server = await serve(net, { ...ADMIN, datadir });
      const archive = absentFolder();
      const args = ['export', '--server', server.url, '--to', archive];
      await succeed(args);
      await succeed(['backfill', '--rewrite', '--server', server.adminAddress]);
      await succeed([...args, '--start-height', last.height]);

      const copy = await serveHistoric(await imported(archive));
      for (const { height, failures } of blocks) {
        const path = `/v1/blocks/${height}/transaction_errors`;
        const { body } = await copy.get(path);
        expect(body).toEqual((await server.get(path)).body);
        expect(body.errors.map(asFailure)).toEqual(failures);
      }
    });

    it('takes from an older chunk the texts that the store has removed, but no rewritten failure', async () => {
      const datadir = await storeOf([failing(1, 0, 1, 2)]);
      const archive = await exported(datadir);
      const rewritten = checked(failing(1, 0, 1));
      await storeOf([keepingOnly(rewritten, ({ index }) => index === 0)], {
        datadir,
        mode: 'overwrite',
      });
      await exported(datadir, archive);
      expect((await contentsOf(await imported(archive))).blocks).toEqual([rewritten]);
    });

    it("keeps a failure that only one node's later word denies", async () => {
      const archive = await exported(await storeOf([failing(1, 0)]));
      await exported(await storeOf([blockAt(1)]), archive);
      expect((await contentsOf(await imported(archive))).blocks).toEqual([failing(1, 0)]);
    });

    it('has what was repaired, filled or checked below the start of a nightly export', async () => {
      const blocks = [unknownAt(1), failing(10_001, 0), failing(20_001, 0), failing(40_001, 0)];
      const datadir = await storeOf(blocks);
      const archive = await exported(datadir);
      for (const block of [failing(1, 0), checked(failing(10_001, 0)), failing(30_001, 0)]) {
        await storeOf([block], { datadir });
        expect((await succeed(exporting(datadir, archive, '--start-height', 40_001))).chunks.moved).toBe(1);
        await expectCopyOf(datadir, archive);
      }
    });

    it('has the blocks that came at the tip of an earlier range', async () => {
      const datadir = await storeOf([failing(1, 0)], { intend: { from: 1, to: 2 } });
      const archive = await exported(datadir);
      await storeOf([failing(2, 0), failing(3, 0)], { datadir });
      await succeed(exporting(datadir, archive, '--start-height', 3));
      await expectCopyOf(datadir, archive);
    });

    it('lacks the heights between two exports, which the later one names', async () => {
      const datadir = await storeOf([failing(1, 0)]);
      const archive = await exported(datadir);
      await storeOf([failing(2, 0), failing(3, 0), failing(4, 0)], { datadir });
      const { notes } = await succeed(exporting(datadir, archive, '--start-height', 4));
      expect(notes).toEqual([expect.stringContaining('2-3')]);
    });

    it('has the heights of a missed night, where the start is counted back', async () => {
      const datadir = await storeOf([failing(2, 0), failing(3, 0)]);
      const nightly = exporting(datadir, absentFolder(), '--start-height', -1);
      await succeed(nightly);
      await storeOf(
        count(5, 4).map((height) => failing(height, 0)),
        { datadir },
      );
      expect(await succeed(nightly)).toMatchObject({ range: range(4, 8), notes: [] });
      expect((await succeed(nightly)).range).toEqual(range(7, 8));
      await expectCopyOf(datadir, nightly[4]);
    });

    it('counts a block once, however many exports have it', async () => {
      const datadir = await storeOf([failing(1, 0), failing(2, 0)]);
      const archive = await exported(datadir);
      await storeOf([checked(failing(2, 0)), failing(3, 0)], { datadir });
      await exported(datadir, archive);
      await exported(await storeOf([failing(4, 0)], { datadir }), archive);
      expect((await succeed(['import', '--from', archive, '--datadir', absentFolder()])).blocks).toBe(4);
    });

    it('has what a restored store has changed, whose log the archive does not know', async () => {
      const archive = await exported(await storeOf([worded(1, 'wrong'), failing(2, 0)]));
      const datadir = await storeOf([worded(1, 'right')], {
        datadir: await imported(archive),
        mode: 'overwrite',
      });
      await succeed(exporting(datadir, archive, '--start-height', 2));
      await expectCopyOf(datadir, archive);
    });

    it('costs a nightly export no read of unchanged or removed history, however long the log is', async () => {
      const datadir = await storeOf([1, 10_001, 20_001, 30_001].map((height) => failing(height, 0)));
      const archive = await exported(datadir);
      await prune(datadir, { from: 1, to: 1 });
      const asked = await withStore(datadir, async (store) => {
        for (const n of count(1001))
          await apply(store, {
            blocks: [worded(n < 1000 ? 30_001 : 10_001, `text ${n}`)],
            mode: 'overwrite',
          });
        const { pages, state } = sourceOf(store);
        const heights = [];
        const source = { state, pages: (range) => (heights.push(range.from), pages(range)) };
        const parts = { source, storage: new FolderStorage(archive) };
        await exportArchive({ startHeight: 30_001 }, parts, { done: 0 }, new AbortController().signal);
        return heights;
      });
      expect(asked.filter((height) => height > 0 && height < 30_001)).toEqual([10_001]);
    });

    it('goes by the order of the exports, also where the clock was ahead', async () => {
      const datadir = await storeOf([worded(1, 'wrong')]);
      const archive = await exported(datadir);
      const path = join(archive, filesIn(archive, 'manifest')[0]);
      const manifest = { ...JSON.parse(readFileSync(path)), checksum: undefined };
      writeFileSync(path, encodeManifest({ ...manifest, created_at: '2999-01-01T00:00:00.000Z' }).bytes);
      await exported(await storeOf([worded(1, 'right')], { datadir, mode: 'overwrite' }), archive);
      await expectCopyOf(datadir, archive);
    });

    it('tells skipped heights from removed ones, and keeps the count of unchecked blocks', async () => {
      const datadir = await storeOf([failing(6, 0), checked(failing(7, 0)), failing(8, 0)], {
        intend: { from: 1, to: 8 },
        skip: [{ from: 1, to: 5 }],
      });
      await prune(datadir, { from: 6, to: 6 });
      const archive = absentFolder();
      const server = await serveHistoric(datadir);
      await succeed(['export', '--server', server.url, '--to', archive]);
      const copy = await serveHistoric(await imported(archive));
      for (const path of ['status', 'blocks/5/transaction_errors', 'blocks/6/transaction_errors'])
        expect(await copy.get(`/v1/${path}`)).toEqual(await server.get(`/v1/${path}`));
      expect((await copy.get('/v1/status')).body.unchecked_blocks).toBe(1);
      await server.close();

      // A raised limit wants 3 to 5 again. One is fetched, and one fetched and removed.
      await commitTo(datadir, { unskip: [{ from: 3, to: 5 }] });
      await storeOf([failing(4, 0), failing(5, 0)], { datadir });
      await prune(datadir, { from: 4, to: 4 });
      await succeed(exporting(datadir, archive, '--start-height', 8));
      const { coverage } = await contentsOf(await imported(archive));
      const { complete, pruned, skipped } = (await contentsOf(datadir)).coverage;
      expect(coverage).toMatchObject({ complete, pruned, skipped });
      expect(skipped).toEqual([{ from: 1, to: 2 }]);
    });

    it('asks no witness about the blocks that the original would not ask about', async () => {
      const predatesChecks = [{ from: 1, to: 2 }];
      const datadir = await storeOf(
        [1, 2, 3].map((height) => failing(height, 0)),
        { predatesChecks },
      );
      const { coverage } = await contentsOf(await imported(await exported(datadir)));
      expect(coverage.predatesChecks).toEqual(predatesChecks);
    });

    it('is whole where another build of zlib has packed an earlier export', async () => {
      const datadir = await storeOf([worded(1, 'old')]);
      const archive = await exported(datadir);
      const [[chunk], [manifest]] = [filesIn(archive, 'blocks'), filesIn(archive, 'manifest')];
      const bytes = gzipSync(gunzipSync(readFileSync(join(archive, chunk))), { level: 0 });
      const file = chunkName({ from: 1, to: 1 }, sha256(bytes));
      const old = decodeManifest(manifest, readFileSync(join(archive, manifest)));
      const chunks = [{ ...old.chunks[0], file, bytes: bytes.length, sha256: sha256(bytes) }];
      const renewed = encodeManifest({ ...old, chunks, checksum: undefined });
      for (const name of [chunk, manifest]) rmSync(join(archive, name));
      writeFileSync(join(archive, file), bytes);
      writeFileSync(join(archive, renewed.name), renewed.bytes);
      await succeed(exporting(datadir, archive));
      await expectCopyOf(datadir, archive);
    });

    it('is whole where exports of this version follow one of version 1', async () => {
      const archive = absentFolder();
      cpSync('integration/frozen/formats/archive-1/archive', archive, { recursive: true });
      const datadir = await imported(archive);
      const before = await contentsOf(datadir);
      expect(before.coverage.predatesChecks).toEqual(before.coverage.complete);
      expect((await succeed(exporting(datadir, archive))).chunks).toEqual({
        moved: 0,
        skipped: 1,
        refused: 0,
      });
      expect(await contentsOf(await imported(archive))).toEqual(before);
    });
  });
}
