import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { heightsIn } from '../../src/base/ranges.js';
import { keepingOnly, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { heightStateAt } from '../../src/store/coverage.js';
import { connect } from '../../src/store/level/connect.js';
import { Connection } from '../../src/store/level/connection.js';
import { blocksOf } from '../../src/store/level/files/table.js';
import { versionsIn } from '../../src/store/level/files/table-block.js';
import { levelStore } from '../../src/store/level/level-store.js';
import { tempFolder } from '../support/cleanup.js';
import { accountsOf, blockAt, bulkyText, count, failure, idOf, unknownAt, apply } from './blocks.js';
import { withDatabase } from './level-support.js';

export const HEIGHTS = count(400);
export const CHAIN = { chainId: 'flow-emulator', sporks: [{ id: idOf('spork'), rootHeight: 0 }] };
export const NOTES = [
  { name: 'pin/a', text: '3' },
  { name: 'rule/b', text: '{"name":"b"}' },
];

/** Most blocks have no failure. Some have entries in their run, and some under keys. */
export function trueBlockAt(height) {
  const id = (index) => idOf(`${height} ${index}`);
  if (height % 10 === 0) return blockAt(height, [failure(id(0), 0), failure(id(2), 2, bulkyText(height))]);
  return blockAt(height, height % 5 === 1 ? [failure(id(1), 1)] : []);
}

const write = (heights, make = trueBlockAt, mode = 'merge') => ({
  blocks: heights.map(make),
  mode,
  intend: { from: 0, to: Math.max(...heights) },
});
const remove = (from, to, keep) => ({ removal: { heights: [{ from, to }], keep } });
const unansweredAt = (height) =>
  height % 10 === 0
    ? blockAt(
        height,
        trueBlockAt(height).errors.map(({ transactionId, index }) => placeholderEntry(transactionId, index)),
      )
    : unknownAt(height);
/** What a faulty node said, and `backfill --rewrite` later puts right. */
const wrongAt = (height) =>
  blockAt(
    height,
    height % 10 === 0
      ? trueBlockAt(height).errors.map((entry) => ({ ...entry, errorMessage: bulkyText('wrong') }))
      : [],
  );
const keepFirst = (block) => keepingOnly(block, ({ index }) => index === 0);

/** The commits of each opening. The first ends in a merged table, the next two in a table each, the last in the write log. */
const LIFE = [
  [
    { chain: CHAIN, metadata: [...NOTES, { name: 'pin/gone', text: '1' }] },
    write(count(200)),
    write(count(30, 200), unansweredAt),
    write(count(30, 230), wrongAt),
  ],
  [
    write(count(15, 200)),
    write(count(10, 230), trueBlockAt, 'replace'),
    remove(10, 79, () => undefined),
    write(count(40, 260)),
    { metadata: [{ name: 'pin/gone', text: undefined }] },
  ],
  [
    remove(100, 195, keepFirst),
    write(count(10, 240), (height) => withAccounts(trueBlockAt(height), accountsOf), 'replace'),
    write([20, 21], trueBlockAt, 'replace'),
    write(count(30, 300)),
  ],
  [
    write(count(10, 215)),
    write(count(10, 250), trueBlockAt, 'replace'),
    remove(80, 84, () => undefined),
    ...count(6).map((step) => write(count(10, 335 + 10 * step))),
  ],
];

/** For each height its block, or else `pruned` or `missing`. */
export async function answersOf(store) {
  const coverage = await store.coverage();
  const answers = [];
  for (const height of HEIGHTS) answers.push(await answerAt(store, coverage, height));
  return answers;
}

export async function answerAt(store, coverage, height) {
  const { state } = heightStateAt(coverage, height, false);
  return (await store.block(height)) ?? (state === 'missing' ? 'missing' : 'pruned');
}

/**
 * A closed store in which old values lie beneath newer ones, with its answers after each commit. Reads make LevelDB
 * merge tables at times of its own, so it is a mirror that is only written: it has the same tables in every run.
 */
export async function livedStore() {
  const [datadir, original] = [tempFolder(), tempFolder()];
  const view = await connect(original, { create: true });
  const store = levelStore(new Connection(original, view, () => undefined));
  const history = [];
  const mirrorInto = mirrorOf(view.db);
  for (const commits of LIFE) {
    await withDatabase(datadir, async (mirror) => {
      for (const commit of commits) {
        await apply(store, commit);
        await mirrorInto(mirror);
        history.push(await answersOf(store));
      }
      if (commits === LIFE[0]) await mirror.compactRange(Buffer.of(0), Buffer.of(0xff));
    });
  }
  const coverage = await store.coverage();
  await store.close();
  return { datadir, history, answers: history.at(-1), coverage, commitsInLog: LIFE.at(-1).length };
}

/** Each call writes, as one commit, what has changed in `db` since the last. */
function mirrorOf(db) {
  let old = new Map();
  return async (mirror) => {
    const now = new Map(await db.iterator({ keyEncoding: 'hex', valueEncoding: 'hex' }).all());
    const changed = [...new Set([...old.keys(), ...now.keys()])].filter(
      (key) => old.get(key) !== now.get(key),
    );
    await mirror.batch(
      changed.map((key) => ({ type: now.has(key) ? 'put' : 'del', key, value: now.get(key) })),
      { keyEncoding: 'hex', valueEncoding: 'hex' },
    );
    old = now;
  };
}

export function copyOf(datadir) {
  const copy = tempFolder();
  for (const name of fs.readdirSync(datadir)) fs.copyFileSync(join(datadir, name), join(copy, name));
  return copy;
}

/** Oldest first. */
export const filesLike = (datadir, pattern) =>
  fs
    .readdirSync(datadir)
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(datadir, name));

export const tablesOf = (datadir) => filesLike(datadir, /\.ldb$/);

export function editFile(path, edit) {
  const bytes = fs.readFileSync(path);
  fs.writeFileSync(path, edit(bytes) ?? bytes);
}

export const flipAt = (path, share, bit = 0) =>
  editFile(path, (bytes) => void (bytes[Math.floor(share * bytes.length)] ^= 1 << bit));

export const zeroBlocksWith = (keys, table) =>
  editFile(table, (file) => {
    for (const { bytes } of blocksOf(file))
      if (versionsIn(bytes).some(({ key }) => keys.some((wanted) => wanted.equals(key)))) bytes.fill(0);
  });

export const fingerprintOf = (datadir) =>
  filesLike(datadir, /./).map((path) => [
    path,
    fs.statSync(path).mtimeMs,
    createHash('sha1').update(fs.readFileSync(path)).digest('hex'),
  ]);

export const listOf = (ranges) => [...heightsIn(ranges)];
