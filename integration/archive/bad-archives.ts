import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { blockAt, idOf } from '../../test/store/blocks.js';
import {
  absentFolder,
  chainOf,
  contentsOf,
  exported,
  failing,
  filesIn,
  imported,
  run,
  storeOf,
} from './stores.js';

const edit = (change) => (path) => writeFileSync(path, change(readFileSync(path)));
const editText = (from, to) => edit((bytes) => bytes.toString().replace(from, to));
const cut = edit((bytes) => bytes.subarray(0, bytes.length >> 1));

/** Three chunks, and a range of pruned heights that takes in the second. */
async function threeChunks() {
  const archive = await exported(await storeOf([1, 10_001, 20_001].map((height) => failing(height, 0))));
  return exported(
    await storeOf([failing(20_001, 0)], { markPruned: [{ from: 10_000, to: 10_002 }] }),
    archive,
  );
}

async function expectRefusal(args, ...named) {
  const { code, stderr } = await run(args);
  for (const value of named) expect(stderr).toContain(value);
  expect(code).toBe(1);
}

export function describeBadArchives() {
  describe('a bad archive', () => {
    it.each([
      ['is cut', cut],
      ['is altered', edit((bytes) => bytes.fill(bytes[40] ^ 1, 40, 41))],
      ['has grown', edit((bytes) => Buffer.concat([bytes, bytes]))],
      ['is missing', (path) => rmSync(path)],
    ])('loses only the chunk that %s, whose heights stay missing', async (_title, spoil) => {
      const [archive, datadir] = [await threeChunks(), absentFolder()];
      const file = filesIn(archive, 'blocks')[1];
      spoil(join(archive, file));
      const args = ['import', '--from', archive, '--datadir', datadir];
      await expectRefusal([...args, '--start-height', 10_000, '--end-height', 10_002], file);
      expect(existsSync(datadir)).toBe(false);
      await expectRefusal(args, file);
      const { blocks, coverage } = await contentsOf(datadir);
      expect(blocks).toEqual([failing(1, 0), failing(20_001, 0)]);
      expect(coverage.pruned).toEqual([10_000, 10_002].map((height) => ({ from: height, to: height })));
    });

    it.each([
      ['is cut', cut, []],
      ['is altered', editText('"blocks": 1', '"blocks": 2'), ['checksum']],
      ['has an invalid field', editText('"bytes": ', '"bytes": -'), ['chunks/0/bytes']],
      ['is of a newer format', editText('"version": 2', '"version": 3'), ['version 3', 'upgrade']],
    ])('is refused whole if a manifest %s', async (_title, spoil, named) => {
      const [archive, datadir] = [await exported(await storeOf([failing(1, 0)])), absentFolder()];
      const [file] = filesIn(archive, 'manifest');
      spoil(join(archive, file));
      await expectRefusal(['import', '--from', archive, '--datadir', datadir], file, ...named);
      expect(existsSync(datadir)).toBe(false);
    });

    it('is refused in a folder even by a store that holds its blocks', async () => {
      const datadir = await storeOf([failing(1, 0)]);
      const archive = await exported(datadir);
      const [file] = filesIn(archive, 'blocks');
      edit((bytes) => bytes.reverse())(join(archive, file));
      await expectRefusal(['import', '--from', archive, '--datadir', datadir], file);
    });

    it('names the chunks of a manifest that is lost', async () => {
      const archive = await threeChunks();
      rmSync(join(archive, filesIn(archive, 'manifest')[0]));
      const args = ['import', '--from', archive, '--datadir', absentFolder()];
      await expectRefusal(args, filesIn(archive, 'blocks')[0]);
    });

    it('is not one whose manifest an editor has saved', async () => {
      const archive = await exported(await storeOf([failing(1, 0)]));
      const resave = (bytes) =>
        `\ufeff${JSON.stringify(JSON.parse(bytes), null, '\t').replaceAll('\n', '\r\n')}`;
      edit(resave)(join(archive, filesIn(archive, 'manifest')[0]));
      expect((await contentsOf(await imported(archive))).blocks).toEqual([failing(1, 0)]);
    });

    it.each([
      ['chain', 'manifest', [failing(1, 0)], { ...chainOf(0), chainId: 'flow-testnet' }],
      [
        'spork',
        'manifest',
        [failing(1, 0)],
        { ...chainOf(), sporks: [{ id: idOf('other'), rootHeight: 0 }] },
      ],
      ['block', 'blocks', [failing(1, 0), blockAt(10_001, [], idOf('fork'))], chainOf(0, 1)],
    ])('of another %s changes neither a store nor an archive', async (_what, kind, blocks, chain) => {
      const [datadir, foreignStore] = [await storeOf([failing(10_001, 0)]), await storeOf(blocks, { chain })];
      const [own, foreign] = [await exported(datadir), await exported(foreignStore)];
      const [contents, files] = [await contentsOf(datadir), readdirSync(foreign)];
      const file = filesIn(foreign, kind).at(-1);
      await expectRefusal(['import', '--from', foreign, '--datadir', datadir], file, 'foreign');
      await expectRefusal(['export', '--to', foreign, '--datadir', datadir], file, 'foreign');
      expect([await contentsOf(datadir), readdirSync(foreign)]).toEqual([contents, files]);

      cpSync(foreign, own, { recursive: true });
      await expectRefusal(['import', '--from', own, '--datadir', absentFolder()], `${kind}-`, 'foreign');
    });
  });
}
