import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '@jest/globals';
import { blockRecord, keepingOnly, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { openLevelStore } from '../../src/store/level/index.js';
import { accountsOf, blockAt, failure, headerAt, idOf, unknownAt, apply } from '../../test/store/blocks.js';
import { tempFolder } from '../../test/support/cleanup.js';
import { warmCli } from '../support/warm-cli.js';

export const spork = (rootHeight) => ({ id: idOf(`spork ${rootHeight}`), rootHeight });
export const chainOf = (...roots) => ({ chainId: 'flow-localnet', sporks: roots.map(spork) });
export const transactionAt = (height, index) => idOf(`transaction ${height} ${index}`);
export const failing = (height, ...indexes) =>
  blockAt(
    height,
    indexes.map((index) => failure(transactionAt(height, index), index)),
  );

/** A folder that does not exist yet. */
export const absentFolder = () => join(tempFolder(), 'new');

export async function withStore(datadir, use) {
  const store = await openLevelStore({ datadir, create: true });
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}

/** A closed store that holds these blocks, and is meant to hold every height between them. */
export async function storeOf(blocks, { datadir = tempFolder(), ...commit } = {}) {
  const intend = { from: blocks[0].height, to: blocks.at(-1).height };
  const results = await withStore(datadir, (store) =>
    apply(store, { blocks, intend, chain: chainOf(0), ...commit }),
  );
  expect(results.filter((result) => 'refused' in result)).toEqual([]);
  return datadir;
}

/** All that a store holds. */
export const contentsOf = (datadir) =>
  withStore(datadir, async (store) => {
    const coverage = await store.coverage();
    const blocks = [];
    for (const { from, to } of [coverage.complete, coverage.placeholder, coverage.partial ?? []].flat())
      for (let height = from; height <= to; height++) blocks.push(await store.block(height));
    return {
      chain: await store.chain(),
      coverage,
      blocks: blocks.filter(Boolean).sort((a, b) => a.height - b.height),
    };
  });

export const ODD_TEXTS = ['failed', 'a\0b', '\ufeff\r\n\u2028 "é" \\u0000 😀 \u{10ffff}', ' '];
export const SCENE_HEIGHTS = { from: 9990, to: 10_006 };

/** Every state and flag, in two sporks and two chunks. Height 9997 is missing, and so is the last. */
export function sceneStore() {
  const system = idOf('system transaction');
  const known = [failure(transactionAt(9995, 0), 0), placeholderEntry(transactionAt(9995, 2), 2)];
  const blocks = [
    blockAt(9992),
    withAccounts(failing(9993, 0, 3), accountsOf),
    blockAt(
      9994,
      ODD_TEXTS.map((text, index) => failure(transactionAt(9994, index), index, text)),
    ),
    blockRecord(headerAt(9995), known, { source: 'access', cause: 'the node said é' }),
    unknownAt(9996),
    keepingOnly(withAccounts(failing(9998, 1, 2, 5), accountsOf), ({ index }) => index === 2),
    blockRecord(headerAt(9999), [failure(system, 4)], { source: 'access', crossChecked: true }),
    withAccounts(blockAt(10_000), accountsOf),
    blockAt(10_001, [failure(system, 1), failure(system, 2)]),
    blockRecord(headerAt(10_004), [{ ...failure(system, 0), executorId: idOf('other') }], {
      source: 'import',
    }),
    failing(10_005, 7),
  ];
  const markPruned = [
    { from: 9990, to: 9991 },
    { from: 10_002, to: 10_003 },
  ];
  return storeOf(blocks, { intend: SCENE_HEIGHTS, chain: chainOf(9990, 10_000), markPruned });
}

/** Runs a command with `--json`. `report` is there unless it failed before it had one. */
export async function run(args, options = undefined) {
  const result = await warmCli([...args, '--json'], options);
  return { ...result, report: result.stdout ? JSON.parse(result.stdout) : undefined };
}

export async function succeed(args, options = undefined) {
  const result = await run(args, options);
  expect(result).toMatchObject({ code: 0 });
  return result.report;
}

export async function exported(datadir, to = absentFolder()) {
  await succeed(['export', '--datadir', datadir, '--to', to]);
  return to;
}

export async function imported(from, datadir = absentFolder()) {
  await succeed(['import', '--from', from, '--datadir', datadir]);
  return datadir;
}

export const prune = (datadir, heights) =>
  withStore(datadir, (store) => apply(store, { removal: { heights: [heights], keep: () => undefined } }));

export const commitTo = (datadir, commit) => withStore(datadir, (store) => apply(store, commit));

export const withFlippedBit = (bytes) => Buffer.from(bytes).fill(bytes[40] ^ 1, 40, 41);
export const flipBit = (path) => writeFileSync(path, withFlippedBit(readFileSync(path)));

export const filesIn = (folder, kind) =>
  readdirSync(folder)
    .filter((name) => name.startsWith(kind))
    .sort();
