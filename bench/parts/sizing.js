// The figures of "Plan for mainnet" in docs/performance.md. It calls the stores directly, without REST or nodes.
import { Search } from '../../dist/read/search/search.js';
import { median, millisecondsOf } from '../support/rounds.js';
import { commitBlocks, NEVER } from '../support/stores.js';
import { PAYER, ROOT_HEIGHT } from '../support/workload.js';

const BLOCKS = 400_000;
const BUSY = { blocks: 4000, failures: 33 };
const TIP_BLOCKS = 600;
const PRUNED = { blocks: 10_240, atOnce: 256 };
/** As many as all of mainnet's history has at the default width. */
const MANY_PARTITIONS = 43;

async function walBytes({ server }) {
  return server && Number((await server.query(`select pg_current_wal_lsn() - '0/0' as at`))[0].at);
}

/** Only the commits are timed. They take turns, so this is the most that any number of indexers can write. */
async function withFilled(backend, { name, workload, count, perCommit, partitions = 2 }, use) {
  const place = backend.place(name);
  const store = await place.open({ partitionHeights: Math.ceil(BLOCKS / partitions) });
  try {
    const walBefore = await walBytes(backend);
    let ms = 0;
    for (const blocks of workload.batches(count, perCommit))
      ms += await millisecondsOf(() => commitBlocks(store, blocks));
    const wal = ((await walBytes(backend)) - walBefore) / count;
    await place.settle();
    const { failures } = await store.coverage();
    const filled = { perSecond: (1000 * count) / ms, bytes: await store.compact(NEVER), wal, failures };
    return { ...filled, ...(await use?.(store)) };
  } finally {
    await store.close();
    await place.remove();
  }
}

async function medianMs(questions, ask) {
  const spans = [];
  for (const question of questions) spans.push(await millisecondsOf(() => ask(question)));
  return median(spans);
}

async function reads(store, workload) {
  const [sample] = workload.batches(BLOCKS, 3000, 131);
  const failing = sample.filter(({ errors }) => errors.length > 0);
  const search = new Search({ store, indexesAccounts: true });
  const fiveTimes = (ask) => medianMs([1, 2, 3, 4, 5], ask);
  return {
    'Lookup by block id and index, ms': await medianMs(failing, async ({ id, errors: [{ index }] }) => {
      if (!(await store.find(id, index))?.entry) throw new Error(`block ${id} has lost its failure`);
    }),
    'Lookup by transaction id, ms': await medianMs(failing, ({ errors }) =>
      store.failuresOf(errors[0].transactionId, { limit: 51 }),
    ),
    'A page of a search for an absent text, ms': await fiveTimes(() =>
      search.failures({ q: 'no such words' }),
    ),
    'Groups of an account that paid for all, ms': await fiveTimes(() => search.groups({ account: PAYER })),
  };
}

async function pruning(store) {
  const expectedMetadata = await store.metadata();
  const ms = await millisecondsOf(async () => {
    for (let from = ROOT_HEIGHT; from < ROOT_HEIGHT + PRUNED.blocks; from += PRUNED.atOnce) {
      const heights = { from, to: from + PRUNED.atOnce - 1 };
      const removals = [];
      await store.readForStreams(async (snapshot) => {
        for await (const block of snapshot.blocks(heights)) removals.push({ block, keep: [] });
      });
      await store.commit({ type: 'remove', heights: [heights], removals, expectedMetadata });
    }
  });
  const figures = { 'Blocks pruned a second, one by one': (1000 * PRUNED.blocks) / ms };
  const partition = (await store.partitions()).at(-1);
  if (!partition) return figures;
  const dropping = await millisecondsOf(() => store.commit({ type: 'drop', partition, expectedMetadata }));
  if (await store.summary(partition.heights.from)) throw new Error('the partition was not dropped');
  return { ...figures, 'Dropping a partition of 200,000 blocks, ms': dropping };
}

/** These are read and written at random, so they are what must fit in memory. */
async function idIndexBytes({ server }, schema, pattern) {
  const text = `select sum(pg_relation_size(oid)) / sum(reltuples) as bytes from pg_class
    where relkind = 'i' and relnamespace = $1::regnamespace and relname like $2`;
  return { idIndex: server && (await server.query(text, [schema, pattern]))[0].bytes };
}

async function measure(backend, workload) {
  const clean = await withFilled(
    backend,
    { name: 'clean', workload: workload.with({ failures: 0 }), count: BLOCKS / 2, perCommit: 200 },
    () => idIndexBytes(backend, 'clean', 'blocks%id_idx'),
  );
  const busy = await withFilled(
    backend,
    {
      name: 'busy',
      workload: workload.with({ failures: BUSY.failures, isSteady: true }),
      count: BUSY.blocks,
      perCommit: 20,
    },
    () => idIndexBytes(backend, 'busy', 'entries%transaction_id%'),
  );
  const tip = await withFilled(backend, { name: 'tip', workload, count: TIP_BLOCKS, perCommit: 1 });
  const plain = await withFilled(backend, { name: 'plain', workload, count: BLOCKS, perCommit: 200 });
  const today = await withFilled(
    backend,
    { name: 'today', workload: workload.with({ hasAccounts: true }), count: BLOCKS, perCommit: 200 },
    async (store) => ({ timings: { ...(await reads(store, workload)), ...(await pruning(store)) } }),
  );
  return {
    "More bytes for a failure's accounts": (today.bytes - plain.bytes) / today.failures,
    "A block's bytes in the index of ids": clean.idIndex,
    "A failure's bytes in the index of ids": busy.idIndex,
    'WAL bytes for a block while filling': today.wal,
    'WAL bytes for a block at the tip': tip.wal,
    'Commits of one block, a second': tip.perSecond,
    'Blocks a second, in commits of 200': today.perSecond,
    'Failures a second, with 33 in each block': busy.perSecond * BUSY.failures,
    ...today.timings,
  };
}

async function measureManyPartitions(backend, usual) {
  const workload = usual.with({ hasAccounts: true });
  const { perSecond, timings } = await withFilled(
    backend,
    { name: 'many', workload, count: BLOCKS, perCommit: 200, partitions: MANY_PARTITIONS },
    async (store) => ({ timings: await reads(store, workload) }),
  );
  return { 'Blocks a second, in commits of 200': perSecond, ...timings };
}

export async function sizing({ report, workload }, backends) {
  const addAll = (column, figures) => {
    for (const [what, ours] of Object.entries(figures)) if (ours) report.add(column, what, { ours });
  };
  for (const backend of backends) {
    addAll(backend, await measure(backend, workload));
    if (backend.server)
      addAll({ name: `${MANY_PARTITIONS} partitions` }, await measureManyPartitions(backend, workload));
  }
}
