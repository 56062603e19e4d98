import { copyFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { keepingOnly, withAccounts } from '../../src/model/records.js';
import { accountsOf, blockAt, failure, idOf, unknownAt } from '../../test/store/blocks.js';
import { range } from '../support/network.js';
import {
  absentFolder,
  chainOf,
  contentsOf,
  exported,
  failing,
  filesIn,
  imported,
  prune,
  run,
  storeOf,
  succeed,
  transactionAt,
} from './stores.js';

export function describeMerging() {
  describe('merging', () => {
    it('gives one result for several instances and sporks, in one place or in any order', async () => {
      const whole = [failing(1, 0), failing(2, 0, 1), failing(3, 0), withAccounts(failing(4, 2), accountsOf)];
      const light = [keepingOnly(whole[1], ({ index }) => index === 0), unknownAt(3), whole[3]];
      const stores = [
        await storeOf(light, { intend: { from: 1, to: 4 }, markPruned: [{ from: 1, to: 1 }] }),
        await storeOf([...whole.slice(0, 3), failing(4, 2)]),
        await storeOf([failing(5, 1)], { chain: chainOf(5) }),
      ];
      const expected = await contentsOf(await storeOf([...whole, failing(5, 1)], { chain: chainOf(0, 5) }));

      const shared = absentFolder();
      await Promise.all(stores.slice(0, 2).map((datadir) => exported(datadir, shared)));
      await exported(stores[2], join(shared, 'next spork'));
      expect(await contentsOf(await imported(shared))).toEqual(expected);

      const archives = [];
      for (const datadir of stores) archives.push(await exported(datadir));
      for (const order of [archives, archives.toReversed()]) {
        const datadir = absentFolder();
        for (const archive of order) await imported(archive, datadir);
        expect(await contentsOf(datadir)).toEqual(expected);
      }
    });

    it('follows links to folders, once each', async () => {
      const [first, second] = [failing(1, 0), failing(2, 0)];
      const [place, linked] = [
        await exported(await storeOf([first])),
        await exported(await storeOf([second])),
      ];
      symlinkSync(linked, join(place, 'linked'));
      symlinkSync(place, join(linked, 'back'));
      expect((await contentsOf(await imported(place))).blocks).toEqual([first, second]);
    });

    it('gives the latest text, also if an earlier export had the same chunk', async () => {
      const worded = (text) => [blockAt(1, [failure(transactionAt(1, 0), 0, text)])];
      const datadir = await storeOf(worded('right'));
      const archive = await exported(datadir);
      for (const text of ['wrong', 'right']) {
        await storeOf(worded(text), { datadir, mode: 'overwrite' });
        await succeed(['export', '--datadir', datadir, '--to', archive]);
      }
      await exported(datadir, archive);
      expect((await contentsOf(await imported(archive))).blocks).toEqual(worded('right'));
      expect(filesIn(archive, 'manifest')).toHaveLength(3);
    });

    it("gives the store's text, and not that of a chunk which a killed export left", async () => {
      const [present, past] = ['present', 'past'].map((text) => [
        blockAt(1, [failure(transactionAt(1, 0), 0, text)]),
      ]);
      const datadir = await storeOf(present);
      const [archive, other] = [await exported(datadir), await exported(await storeOf(past))];
      const [stray] = filesIn(other, 'blocks');
      copyFileSync(join(other, stray), join(archive, stray));
      await succeed(['export', '--datadir', datadir, '--to', archive]);
      expect((await contentsOf(await imported(archive))).blocks).toEqual(present);
    });

    it('adds what is new, repaired or rewritten, and keeps what the instance has since pruned', async () => {
      const datadir = await storeOf([
        failing(9999, 0),
        unknownAt(10_000),
        unknownAt(10_001),
        failing(10_002, 0),
      ]);
      const archive = await exported(datadir);
      const reworded = blockAt(10_002, [failure(transactionAt(10_002, 0), 0, 'other words')]);
      const later = [failing(10_000, 1), unknownAt(10_001, 'another cause'), reworded, failing(20_000, 0)];
      await storeOf(later, { datadir, mode: 'overwrite' });
      const expected = await contentsOf(datadir);
      await prune(datadir, { from: 9999, to: 9999 });

      const report = await succeed(['export', '--datadir', datadir, '--to', archive]);
      expect(report.findings).toContainEqual(expect.objectContaining({ kind: 'pruned' }));
      expect(await contentsOf(await imported(archive))).toEqual(expected);

      const again = await succeed(['export', '--datadir', datadir, '--to', archive]);
      expect(again.chunks).toEqual({ moved: 0, skipped: 2, refused: 0 });
      expect(filesIn(archive, 'manifest')).toHaveLength(2);
    });

    it('does not bring back what the store itself has removed, and says so', async () => {
      const datadir = await storeOf([failing(1, 0), failing(2, 0)]);
      const archive = await exported(datadir);
      await prune(datadir, { from: 1, to: 1 });
      const { notes } = await succeed(['import', '--from', archive, '--datadir', datadir]);
      expect(notes).toEqual([expect.stringMatching(/\b1 block \(1\).*retention/)]);
      expect((await contentsOf(datadir)).blocks).toEqual([failing(2, 0)]);
    });

    it('leaves missing what the store has yet to fetch, although the archive has it as pruned', async () => {
      const archive = await exported(
        await storeOf([failing(9, 0)], { intend: { from: 1, to: 9 }, markPruned: [{ from: 1, to: 8 }] }),
      );
      const filling = await storeOf([failing(4, 0), failing(9, 0)]);
      const seeded = await imported(await exported(filling));
      for (const datadir of [filling, seeded]) {
        const { findings } = await succeed(['import', '--from', archive, '--datadir', datadir]);
        expect(findings).toMatchObject([
          { kind: 'missing', ranges: [range(5, 8)] },
          { kind: 'pruned', ranges: [range(1, 3)] },
        ]);
      }
    });

    it('keeps a block for which the archive names another transaction, and exits 1', async () => {
      const archive = await exported(await storeOf([blockAt(1, [failure(idOf('other'), 0)]), failing(2, 0)]));
      const datadir = await storeOf([failing(1, 0)]);
      const detail = expect.stringContaining(filesIn(archive, 'blocks')[0]);
      expect(await run(['import', '--from', archive, '--datadir', datadir])).toMatchObject({
        code: 1,
        report: { findings: [{ kind: 'mismatch', ranges: [range(1, 1)], detail }] },
      });
      expect((await contentsOf(datadir)).blocks).toEqual([failing(1, 0), failing(2, 0)]);
    });
  });
}
