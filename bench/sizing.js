// The figures of docs/sizing.md: bytes, rates and latencies of PostgreSQL beside LevelDB's, in one run.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Search } from '../dist/search/search.js';
import { openLevelStore } from '../dist/store/level/index.js';
import { parseDatabaseUrl } from '../dist/store/postgres/address.js';
import { openPostgresStore } from '../dist/store/postgres/index.js';
import { merge } from '../dist/writer/merge.js';
import { freePort, queryAt, startPostgres } from '../test/support/postgres-server.js';
import { accountOf, blockAt, idOf, TEXTS, transactionAt } from './blocks.js';

const { values } = parseArgs({ options: { blocks: { type: 'string', default: '400000' } } });
const BLOCKS = Number(values.blocks);
const TODAY = { failuresPerBlock: 1 / 3 };
/** As many as all of mainnet's history has at the default width. */
const MANY_PARTITIONS = 43;

const server = await startPostgres(await freePort(), {
  settings: { shared_buffers: '1GB', max_wal_size: '4GB' },
});
const scratch = mkdtempSync(join(tmpdir(), 'flow-tx-errors-bench-'));
const never = new AbortController().signal;
const opened = [];

async function open(backend, name, partitionHeights = Math.ceil(BLOCKS / 2)) {
  const address = parseDatabaseUrl(`${server.url}?schema=${name}`, 'url');
  const store = await (backend === 'LevelDB'
    ? openLevelStore({ datadir: join(scratch, name), create: true })
    : openPostgresStore({ address, access: 'create', partitionHeights }));
  opened.push(store);
  return store;
}

/** Of the server and all its children, also those that have ended. */
function databaseCpuMs() {
  const parent = readFileSync(join(server.folder, 'postmaster.pid'), 'utf8').split('\n')[0];
  const ticksOf = (pid) => {
    try {
      const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
      return pid === parent || fields[1] === parent
        ? fields.slice(11, 15).reduce((sum, n) => sum + Number(n), 0)
        : 0;
    } catch {
      return 0;
    }
  };
  return (
    10 *
    readdirSync('/proc')
      .filter((name) => /^\d+$/.test(name))
      .reduce((sum, pid) => sum + ticksOf(pid), 0)
  );
}

const walBytes = async () => Number((await server.query(`select pg_current_wal_lsn() - '0/0' as at`))[0].at);

async function timed(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

/** Only the commits are timed. They take turns, so this is the most that any number of indexers can write. */
async function fill(store, count, mix, blocksPerCommit) {
  const walBefore = await walBytes();
  let ms = 0;
  for (let from = 0; from < count; from += blocksPerCommit) {
    const to = Math.min(count, from + blocksPerCommit) - 1;
    const blocks = Array.from({ length: to - from + 1 }, (_, offset) => blockAt(from + offset, mix));
    ms += await timed(() => store.commit({ blocks, merge, intend: { from, to } }));
  }
  const wal = (await walBytes()) - walBefore;
  await server.query('analyze');
  return {
    perSecond: (1000 * count) / ms,
    bytes: await store.compact(never),
    wal,
    ...(await store.coverage()),
  };
}

async function medianMs(ask, times) {
  const spans = [];
  for (let n = 0; n < times; n++) spans.push(await timed(() => ask(n)));
  return spans.sort((a, b) => a - b)[times >> 1];
}

/** Scattered heights that have a failure. */
const failingHeight = (n) => 3 * ((n * 7919) % Math.floor(BLOCKS / 3)) + 2;

async function reads(store) {
  const byId = async (n) => {
    const { height } = await store.summary(idOf(`block ${failingHeight(n)}`));
    if (!(await store.entry(height, 0))) throw new Error(`height ${height} has lost its failure`);
  };
  const search = new Search({ store, indexesAccounts: true });
  const figures = {
    'lookup by block id and index, ms': await medianMs(byId, 1000),
    'lookup by transaction id, ms': await medianMs(
      (n) => store.failuresOf(transactionAt(failingHeight(n), 0), { limit: 51 }),
      1000,
    ),
  };
  let next = 0;
  const cpuBefore = databaseCpuMs();
  const ms = await timed(() =>
    Promise.all(
      Array.from({ length: 64 }, async () => {
        while (next < 30_000) await byId(next++);
      }),
    ),
  );
  figures['lookups a second, 64 at once'] = (1000 * next) / ms;
  figures["the database's CPU for each of those, µs"] = (1000 * (databaseCpuMs() - cpuBefore)) / next;
  const { groups } = await search.groups({});
  const questions = {
    'search, newest': () => search.failures({}),
    'search by group': () => search.failures({ group_id: groups.at(-1).group_id }),
    'search by an absent code': () => search.failures({ error_code: 7 }),
    'search by account': () => search.failures({ account: accountOf(1) }),
    'search for an absent text, one page': () => search.failures({ q: 'no such words' }),
    'groups of all time': () => search.groups({}),
    'groups of the busiest account': () => search.groups({ account: accountOf(0) }),
    'hourly counts of all time': () => search.counts({}),
  };
  for (const [name, ask] of Object.entries(questions)) figures[`${name}, ms`] = await medianMs(ask, 5);
  return figures;
}

async function pruning(store) {
  const removeRows = async () => {
    for (let from = 0; from < 10_240; from += 256)
      await store.commit({
        blocks: [],
        merge,
        removal: { heights: [{ from, to: from + 255 }], keep: () => undefined },
      });
  };
  const figures = { 'blocks pruned a second, one by one': (1000 * 10_240) / (await timed(removeRows)) };
  const heights = (await store.partitions()).at(-1);
  if (!heights) return figures;
  const ms = await timed(() =>
    store.commit({ blocks: [], merge, drop: { heights, isUnwanted: () => true } }),
  );
  if (await store.summary(heights.from)) throw new Error('the partition was not dropped');
  return { ...figures, [`dropping a partition, ms`]: ms };
}

async function measure(backend) {
  const clean = await fill(await open(backend, 'clean'), BLOCKS / 2, { failuresPerBlock: 0 }, 200);
  const perBlock = clean.bytes / (BLOCKS / 2);
  const busyBlocks = Math.ceil(BLOCKS / 100);
  const busy = await fill(
    await open(backend, 'busy'),
    busyBlocks,
    { failuresPerBlock: 100 * TODAY.failuresPerBlock },
    20,
  );
  const perFailure = (busy.bytes - perBlock * busyBlocks) / busy.failures;
  const tip = await fill(await open(backend, 'tip'), 600, TODAY, 1);
  const store = await open(backend, 'today');
  const today = await fill(store, BLOCKS, { ...TODAY, hasAccounts: true }, 200);
  return {
    'bytes for a block': perBlock,
    'bytes for a failure': perFailure,
    'more for its accounts': (today.bytes - perBlock * BLOCKS) / today.failures - perFailure,
    'WAL bytes for a block, filling': today.wal / BLOCKS,
    'WAL bytes for a block at the tip': tip.wal / 600,
    'WAL bytes for a failure': busy.wal / busy.failures,
    'commits of one block a second': tip.perSecond,
    'blocks a second, filling': today.perSecond,
    'failures a second, 33 in each block': (busy.perSecond * busy.failures) / busyBlocks,
    ...(await reads(store)),
    ...(await pruning(store)),
  };
}

/** These are read and written at random, so they are what must fit in memory. */
async function idIndexes() {
  const bytesOf = async (schema, pattern) => {
    const [{ bytes, rows }] = await server.query(
      `select sum(pg_relation_size(oid)) as bytes, sum(reltuples) as rows from pg_class
       where relkind = 'i' and relnamespace = $1::regnamespace and relname like $2`,
      [schema, pattern],
    );
    return bytes / rows;
  };
  return {
    "a block's bytes in the index of ids": await bytesOf('clean', 'blocks%id_idx'),
    "a failure's bytes in the index of ids": await bytesOf('busy', 'entries%transaction_id%'),
  };
}

async function measureManyPartitions() {
  const store = await open('PostgreSQL', 'many', Math.ceil(BLOCKS / MANY_PARTITIONS));
  const { perSecond } = await fill(store, BLOCKS, { ...TODAY, hasAccounts: true }, 200);
  return { 'blocks a second, filling': perSecond, ...(await reads(store)) };
}

try {
  const [{ server_version: version }] = await queryAt(server.url, 'show server_version');
  const meanBytes = TEXTS.all.reduce((sum, text) => sum + Buffer.byteLength(text), 0) / TEXTS.all.length;
  console.log(
    `${BLOCKS} blocks; ${TEXTS.all.length} ${TEXTS.origin} texts of ${Math.round(meanBytes)} bytes on average`,
  );
  console.log(`${cpus().length} cores of ${cpus()[0].model}; Node ${process.version}; PostgreSQL ${version}`);
  const [level, postgres, many] = [
    await measure('LevelDB'),
    await measure('PostgreSQL'),
    await measureManyPartitions(),
  ];
  Object.assign(postgres, await idIndexes());
  const shown = (number) => (number ? Number(number.toPrecision(3)) : '');
  const rowOf = (name) => {
    const own = /WAL|database/.test(name) ? undefined : level[name];
    const ratio = own && postgres[name] / own;
    return {
      LevelDB: shown(own),
      PostgreSQL: shown(postgres[name]),
      ratio: shown(ratio),
      [`${MANY_PARTITIONS} partitions`]: shown(many[name]),
    };
  };
  console.table(Object.fromEntries(Object.keys(postgres).map((name) => [name, rowOf(name)])));
} finally {
  await Promise.all(opened.map((store) => store.close()));
  await server.remove();
  rmSync(scratch, { recursive: true, force: true });
}
