import { describe, expect, it, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { preloading, Server } from '../soak/support/server.js';
import { blockAt, count, failedBlockAt, apply } from '../test/store/blocks.js';
import { databaseUrlFor, describeWithPostgres, openAt, openDatabase } from '../test/support/backends.js';
import { onCleanup, tempFolder } from '../test/support/cleanup.js';
import { queryAt } from '../test/support/postgres-server.js';
import { waitFor } from '../test/support/wait.js';
import { expectServed, serve, startNetwork } from './support/network.js';

const HISTORY_BLOCKS = 6000;
/** Fewer than a start would read that looked at each failure, or at each run of blocks. */
const MOST_READS = 150;

/** Stores the blocks of an earlier spork, and gives the network that follows them. */
async function networkAfterHistory(store) {
  const blocks = count(HISTORY_BLOCKS, 1).map((height) =>
    height % 5 ? blockAt(height) : failedBlockAt(height),
  );
  await apply(store, { blocks, intend: { from: 1, to: HISTORY_BLOCKS } });
  await store.close();
  return startNetwork({ rootHeight: HISTORY_BLOCKS + 1, blocks: 2 });
}

/** From the start until the service is ready, and has indexed and served the newest blocks. */
async function restart(net, config) {
  const server = await serve(net, { ...config, retainBlocks: 2 * HISTORY_BLOCKS });
  await server.completeUpTo(net.chain.sealedHeight);
  expect(await server.status()).toMatchObject({ ready: true, complete_blocks: HISTORY_BLOCKS + 3 });
  await expectServed(server, net.chain.blocks());
  await server.close();
}

/** Gives the number of keys that LevelDB has been asked for, or has handed out, from now on. */
function countKeysRead() {
  const { prototype } = ClassicLevel;
  const spies = ['get', 'getSync', 'getMany'].map((name) => jest.spyOn(prototype, name));
  const scans = ['iterator', 'keys', 'values'].map((name) => jest.spyOn(prototype, name));
  onCleanup(() => jest.restoreAllMocks());
  return () =>
    spies.flatMap(({ mock }) => mock.calls.flatMap(([keys]) => keys)).length +
    scans.flatMap(({ mock }) => mock.results).reduce((sum, { value }) => sum + value.count, 0);
}

describe('a long run (field case 17)', () => {
  it('leaves the heap level', async () => {
    const net = await startNetwork({ blocks: 0, failureRate: 0 });
    // Code that is optimised or dropped meanwhile would be counted too.
    const nodeFlags = ['--no-opt', '--no-flush-bytecode', '--expose-gc', ...preloading('probe.js')];
    const server = new Server(net, ['--datadir', tempFolder()], nodeFlags);
    onCleanup(() => server.kill());
    await server.listening();
    const heapAfter = async (blocks) => {
      for (let left = blocks; left > 0; left--) {
        const error = `panic: cannot pay ${net.chain.sealedHeight} ${'for this '.repeat(2400)}`;
        net.chain.seal({ transactions: left % 4 ? [] : [{ error }] });
      }
      await server.filledUpTo(net.chain.sealedHeight);
      await server.blocks();
      return (await server.child.ask('sample')).heap;
    };
    const warm = await heapAfter(300);
    // In MiB. The texts of these blocks alone take 2, and a bounded cache of headers still fills.
    expect((await heapAfter(400)) - warm).toBeLessThan(1);
  });

  it('is followed by a start that reads next to none of the history', async () => {
    const datadir = tempFolder();
    const net = await networkAfterHistory(await openAt(datadir));
    const keysRead = countKeysRead();
    await restart(net, { datadir });
    expect(keysRead()).toBeGreaterThan(0);
    expect(keysRead()).toBeLessThan(MOST_READS);
  });
});

describeWithPostgres('a long run on PostgreSQL (field case 17)', () => {
  it('is followed by a start that reads next to none of the history', async () => {
    const url = databaseUrlFor();
    const name = new URL(url).searchParams.get('schema');
    const databaseUrl = `${url}&application_name=${name}`;
    // The server's own count, which also shows a scan that returns one row. A connection adds to it as it ends.
    const rowsRead = async () => {
      const isIdle = async () =>
        (await queryAt(url, 'select from pg_stat_activity where application_name = $1', [name])).length === 0;
      await waitFor(isIdle, 'the connections to end');
      const [{ rows }] = await queryAt(
        url,
        `select sum(pg_stat_get_tuples_returned(oid))::int as rows from pg_class
        where relnamespace = $1::regnamespace and relname ~ '^(blocks|entries|entry_accounts)'`,
        [name],
      );
      return rows;
    };
    const net = await networkAfterHistory(await openDatabase(databaseUrl));
    const before = await rowsRead();
    await restart(net, { databaseUrl, datadir: undefined });
    const read = await waitFor(async () => (await rowsRead()) - before, 'the count of rows');
    expect(read).toBeLessThan(MOST_READS);
  });
});
