import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { repairLevelStore } from '../../src/store/level/repair/index.js';
import { tempFolder } from '../support/cleanup.js';
import { count, failedBlockAt, apply } from './blocks.js';
import { copyOf, filesLike, fingerprintOf } from './level-damage-support.js';
import { open } from './level-support.js';

const UNREADABLE = { code: 'store_unreadable' };
const IDLE = undefined;

/** Each run opens the store, and writes and pins ten blocks from the given height, or nothing. */
async function live(datadir, runs) {
  for (const from of runs) {
    const store = await open(datadir);
    const notes = [{ name: `pin/${from}`, text: String(from) }];
    if (from !== IDLE) await apply(store, { blocks: count(10, from).map(failedBlockAt), metadata: notes });
    await store.close();
  }
}

async function twoCopies(before, after) {
  const later = tempFolder();
  await live(later, before);
  const earlier = copyOf(later);
  await live(later, after);
  return { earlier, later };
}

function copyOver(from, to) {
  fs.cpSync(from, to, { recursive: true });
  return to;
}

async function expectWhole(datadir, blocks) {
  const store = await open(datadir);
  expect(await Promise.all(count(blocks).map((height) => store.block(height)))).toEqual(
    count(blocks).map(failedBlockAt),
  );
  expect((await store.metadata()).size).toBe(blocks / 10);
}

describe.each([
  ['both', [0], [10, 20]],
  ['the earlier', [0], [10, 20, IDLE]],
  ['the later', [0, IDLE], [10, 20]],
  ['neither', [0, IDLE], [10, 20, IDLE]],
])('two copies of a store, with commits in the write log of %s', (_title, before, after) => {
  it('are refused untouched if the earlier is put over the later, and repair saves the later', async () => {
    const { earlier, later } = await twoCopies(before, after);
    const datadir = copyOver(earlier, later);
    const files = fingerprintOf(datadir);
    await expect(open(datadir)).rejects.toMatchObject(UNREADABLE);
    expect(fingerprintOf(datadir)).toEqual(files);
    const into = tempFolder();
    await repairLevelStore({ datadir, into });
    await expectWhole(into, 30);
  });

  it('open as the later if that is put over the earlier, as a repeated backup does', async () => {
    const { earlier, later } = await twoCopies(before, after);
    await expectWhole(copyOver(later, earlier), 30);
  });
});

it('a store opens after a crash between the writing of a manifest and its naming', async () => {
  const { earlier, later } = await twoCopies([0, 10], [IDLE]);
  await expectWhole(copyOver(earlier, later), 20);
});

it('a write log that does not continue the tables is refused', async () => {
  const { earlier, later } = await twoCopies([0, IDLE], [10, 20]);
  const [log] = filesLike(later, /\.log$/);
  fs.copyFileSync(log, join(earlier, '000099.log'));
  await expect(open(earlier)).rejects.toMatchObject(UNREADABLE);
});
