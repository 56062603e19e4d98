import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { openLevelStore } from '../../dist/store/level/index.js';
import { parseDatabaseUrl } from '../../dist/store/postgres/address.js';
import { openPostgresStore } from '../../dist/store/postgres/index.js';

export const NEVER = new AbortController().signal;

/** A back end makes places for stores. Each has the flags that name it, and can be opened in this process. */
export function levelBackend(folder) {
  const place = (name) => {
    const datadir = join(folder, name);
    return {
      flags: ['--datadir', datadir],
      open: () => openLevelStore({ datadir, create: true }),
      settle: async () => undefined,
      remove: async () => rmSync(datadir, { recursive: true, force: true }),
    };
  };
  return { name: 'LevelDB', place };
}

export function postgresBackend(server) {
  const place = (name) => {
    const url = `${server.url}?schema=${name}`;
    const address = parseDatabaseUrl(url, 'url');
    return {
      flags: ['--database-url', url],
      open: (options) => openPostgresStore({ address, access: 'create', ...options }),
      // Or the server would do both during the next measurement.
      async settle() {
        await server.query('vacuum analyze');
        await server.query('checkpoint');
      },
      remove: () => server.query(`drop schema if exists ${name} cascade`),
    };
  };
  return { name: 'PostgreSQL', place, server };
}

export async function using(place, work) {
  const store = await place.open();
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

export async function commitBlocks(store, blocks, chain) {
  const intend = { from: blocks[0].height, to: blocks.at(-1).height };
  if (chain && !(await store.chain())) await store.commit({ type: 'metadata', chain });
  const result = await store.commit({
    type: 'put',
    puts: blocks.map((block) => ({ block, mode: 'merge' })),
    intend,
  });
  const refusal = result.blocks.find(({ refused }) => refused);
  if (refusal) throw refusal.refused;
}

/** Writes the first `count` blocks without any node. */
export async function fill(place, workload, count) {
  await using(place, async (store) => {
    let committing;
    for (const blocks of workload.batches(count, 2000)) {
      await committing;
      committing = commitBlocks(store, blocks, workload.chain);
      await new Promise(setImmediate);
    }
    await committing;
  });
  await place.settle();
  return place;
}

/** Fails unless the store holds the first `count` blocks, and a sample of them is exactly as it should be. */
export function checkHolds(place, workload, count) {
  return using(place, async (store) => {
    const { complete, failures } = await store.coverage();
    if (complete.length !== 1 || complete[0].to - complete[0].from + 1 !== count)
      throw new Error(`of ${count} blocks, the store holds ${JSON.stringify(complete)}`);
    const [sample] = workload.batches(count, 500, Math.ceil(count / 500));
    for (const { id, errors } of sample) {
      const textsOf = (entries) =>
        JSON.stringify(entries?.map((each) => [each.transactionId, each.errorMessage]));
      if (textsOf((await store.block(id))?.errors) !== textsOf(errors))
        throw new Error(`block ${id} is wrong`);
    }
    return failures;
  });
}
