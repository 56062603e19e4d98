import { copyFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { blockAt, idOf } from '../../test/store/blocks.js';
import {
  absentFolder,
  contentsOf,
  exported,
  failing,
  filesIn,
  flipBit,
  imported,
  prune,
  run,
  storeOf,
  succeed,
} from './stores.js';

const NIGHTLY = ['--start-height', 10_000];
const blocksAt = (...heights) => heights.map((height) => failing(height, 0));

/** A store, and its archive, whose older chunk has been spoiled. */
async function spoiled(spoil = flipBit) {
  const datadir = await storeOf(blocksAt(9998, 9999, 10_000));
  const archive = await exported(datadir);
  const [file] = filesIn(archive, 'blocks');
  spoil(join(archive, file));
  return { datadir, archive, file, args: ['export', '--datadir', datadir, '--to', archive] };
}

export function describeMending() {
  describe('an export to a damaged archive', () => {
    it.each([
      ['a full export mends a flipped bit', [], flipBit],
      ['a nightly export mends a flipped bit', NIGHTLY, flipBit],
      ['a nightly export mends a lost chunk', NIGHTLY, rmSync],
    ])('field case 34: %s', async (_what, flags, spoil) => {
      const { datadir, archive, args } = await spoiled(spoil);
      expect((await succeed([...args, ...flags])).chunks.moved).toBe(1);
      expect(await contentsOf(await imported(archive))).toEqual(await contentsOf(datadir));
    });

    it('field case 34: mends a chunk that a later one has overtaken', async () => {
      const { datadir, archive, args } = await spoiled(() => undefined);
      const file = filesIn(archive, 'blocks')[1];
      await succeed(['export', '--datadir', await storeOf(blocksAt(10_001), { datadir }), '--to', archive]);
      flipBit(join(archive, file));
      await succeed(args);
      expect(await contentsOf(await imported(archive))).toEqual(await contentsOf(datadir));
    });

    it('field case 34: puts the present blocks in place of a chunk that it cannot make again', async () => {
      const { datadir, archive, file, args } = await spoiled();
      await storeOf([failing(9999, 0, 1)], { datadir, mode: 'overwrite' });
      await succeed([...args, ...NIGHTLY]);
      expect(await contentsOf(await imported(archive))).toEqual(await contentsOf(datadir));
      rmSync(join(archive, file));
      expect(await succeed([...args, ...NIGHTLY])).toMatchObject({ chunks: { moved: 0 }, notes: [] });
    });

    it('field case 34: exits 1, each time, if the store no longer has those blocks', async () => {
      const { datadir, file, args } = await spoiled();
      await prune(datadir, { from: 9998, to: 9998 });
      for (const flags of [NIGHTLY, NIGHTLY, []]) {
        const { code, report } = await run([...args, ...flags]);
        expect([code, report.notes]).toEqual([1, [expect.stringContaining(file)]]);
      }
    });

    it('lists what a killed export left outside its range', async () => {
      const datadir = await storeOf(blocksAt(9999, 10_000));
      const [whole, archive] = [await exported(datadir), absentFolder()];
      const args = ['export', '--datadir', datadir, '--to', archive, ...NIGHTLY];
      await succeed(args);
      const [stray] = filesIn(whole, 'blocks');
      copyFileSync(join(whole, stray), join(archive, stray));
      await succeed(args);
      expect((await contentsOf(await imported(archive))).blocks).toEqual(blocksAt(9999, 10_000));
    });

    it('refuses a store that parts from the archive within a chunk, and writes nothing', async () => {
      const archive = await exported(await storeOf(blocksAt(1, 2, 3)));
      const files = filesIn(archive, '');
      const forked = await storeOf([failing(1, 0), blockAt(2, [], idOf('fork'))]);
      expect((await run(['export', '--datadir', forked, '--to', archive])).code).toBe(1);
      expect(filesIn(archive, '')).toEqual(files);
    });
  });
}
