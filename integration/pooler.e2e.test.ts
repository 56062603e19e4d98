import { expect, it } from '@jest/globals';
import { Client } from 'pg';
import { count, failedBlockAt, put } from '../test/store/blocks.js';
import { databaseUrlFor, describeWithPostgres, openDatabase } from '../test/support/backends.js';
import { onCleanup } from '../test/support/cleanup.js';
import { queryAt, startPostgres } from '../test/support/postgres-server.js';
import { describeWith } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { absentFolder, succeed } from './archive/stores.js';
import { answersAt } from './postgres/answers.js';
import { FIRST_HEIGHT, schemaOf, serveApi, serveDatabase, urlWith } from './postgres/scene.js';
import { sealFailing, startNetwork } from './support/network.js';
import { PGBOUNCER, POOLER_PASSWORD, startPgBouncer } from './support/pgbouncer.js';
import { lastingPort } from './support/ports.js';
import { nodeFlags } from './support/process.js';
import { openStream } from './support/stream.js';
import { warmCli } from './support/warm-cli.js';

const CHAIN = { executionNodes: 1, rootHeight: FIRST_HEIGHT, blocks: 10, failureRate: 0.7 };

/** All that a program can leave on a connection. A language lists its settings once it has been loaded. */
const LEFTOVERS = `
  select pg_backend_pid() as pid, current_user,
    (select json_object_agg(name, setting order by name) from pg_settings where name !~ '^plpgsql') as settings,
    (select count(*) from pg_prepared_statements) as statements, (select count(*) from pg_cursors) as cursors,
    (select count(*) from pg_listening_channels()) as channels, pg_my_temp_schema() as temporary,
    (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks`;

async function connectTo(url) {
  const client = new Client({ connectionString: url });
  await client.on('error', () => undefined).connect();
  onCleanup(() => client.end());
  return client;
}

async function asOtherProgram(url, text) {
  const client = await connectTo(url);
  const { rows } = await client.query(text);
  await client.end();
  return rows;
}

/** Runs every command on a new store, and `check` after each. */
async function runCommands(url, check) {
  const net = await startNetwork(CHAIN);
  const { height, failures } = sealFailing(net, 'a\0b \\ é');
  const [archive, copy] = [absentFolder(), urlWith(url, { search: new URL(databaseUrlFor()).search })];
  const run = async (args, at = url) => {
    const report = await succeed([...args, '--database-url', at]);
    await check(args[0]);
    return report;
  };
  await run(['backfill', ...nodeFlags(net), '--index-accounts', '--partition-heights', 1000]);
  expect(await run(['status'])).toMatchObject({ contiguous_height: String(height) });
  await run(['verify']);
  await run(['export', '--to', archive]);
  await run(['import', '--from', archive], copy);
  const errors = [{ transaction_id: failures[0].transactionId, error_message: 'a\0b \\ é' }];
  expect(await run(['get', '--block', height], copy)).toMatchObject({ errors });
  expect(await run(['search', '--q', 'é'])).toMatchObject({ errors });

  const server = await serveDatabase(net, url, { retainBlocks: 2, confirmRemoval: true });
  await server.until((status) => status.pruned_blocks >= 8, 'the removal');
  await server.close();
  await check('serve');
}

function poolerTests() {
  it.each(['transaction', 'session'])(
    'every command works on a pool of one in %s mode, and leaves nothing there (field case 45)',
    async (mode) => {
      const direct = databaseUrlFor();
      const { url } = await startPgBouncer(direct, { pool_mode: mode, default_pool_size: 1 });
      const before = await asOtherProgram(url, LEFTOVERS);
      await runCommands(url, async (command) =>
        expect([command, await asOtherProgram(url, LEFTOVERS)]).toEqual([command, before]),
      );
      expect(await queryAt(direct, 'select first_height from partitions')).toEqual([
        { first_height: '2000' },
      ]);
    },
  );

  it('what another program has left on the connection does no harm, and stays (field case 45)', async () => {
    const { url } = await startPgBouncer(databaseUrlFor(), {
      pool_mode: 'transaction',
      default_pool_size: 1,
    });
    await asOtherProgram(
      url,
      `create temporary table state (); create temporary table blocks (); set role pg_monitor;
      set search_path = elsewhere; set bytea_output = escape; set datestyle = 'German'; set synchronous_commit = off;
      set default_transaction_read_only = on; set default_transaction_isolation = serializable;
      set lock_timeout = 1; set statement_timeout = '1min'`,
    );
    const before = await asOtherProgram(url, LEFTOVERS);
    await runCommands(url, async () => expect(await asOtherProgram(url, LEFTOVERS)).toEqual(before));
  });

  it.each(['transaction', 'session'])(
    'two indexers and an API process share a store in %s mode (field case 45)',
    async (mode) => {
      const direct = databaseUrlFor();
      const size = mode === 'session' ? {} : { default_pool_size: 2 };
      const { url } = await startPgBouncer(direct, { pool_mode: mode, ...size });
      const net = await startNetwork(CHAIN);
      const config = { indexAccounts: true, databaseConnections: 5 };
      await Promise.all(count(2).map(() => serveDatabase(net, url, { ...config, role: 'indexer' })));
      const api = await serveApi(url, config);
      const stream = await openStream(api, { start_from: FIRST_HEIGHT });
      net.chain.sealMany(10);
      const { height } = sealFailing(net, 'last');
      await api.completeUpTo(height);
      await api.until((now) => now.indexers.length === 2 && now.unchecked_blocks === 0, 'both indexers');
      const blocks = net.chain.blocks();
      const ids = blocks.flatMap(({ failures }) => failures.map(({ transactionId }) => transactionId));
      const frames = await stream.atLeast(ids.length, 'message');
      expect(frames.map(({ content }) => content.transaction_id)).toEqual(ids);
      expect(await answersAt(api, blocks)).toEqual(await answersAt(await serveApi(direct, config), blocks));
    },
  );

  it.each([
    { pool_mode: 'transaction', max_client_conn: 1 },
    { pool_mode: 'session', default_pool_size: 1 },
  ])('reads wait for the one open connection with %j (field case 46)', async (settings) => {
    const store = await openDatabase((await startPgBouncer(databaseUrlFor(), settings)).url);
    await put(store, failedBlockAt(1));
    const reads = count(50).map(() => store.readForSearch((history) => history.summary(1)));
    expect(await Promise.all(reads)).toMatchObject(count(50).map(() => ({ failures: 1 })));
  });

  it('a store that is closed while it opens a connection costs the pool none of its own', async () => {
    const { url } = await startPgBouncer(databaseUrlFor(), {
      pool_mode: 'transaction',
      default_pool_size: 1,
    });
    const before = await asOtherProgram(url, LEFTOVERS);
    for (const round of count(40)) {
      const store = await openDatabase(url);
      for (let reads = 0; reads <= round % 8; reads++)
        await Promise.all([store.summary(1), store.partitions()]);
      await store.close();
    }
    expect(await asOtherProgram(url, LEFTOVERS)).toEqual(before);
  });

  it('a commit that waits long on the only server connection is not taken for lost', async () => {
    const direct = databaseUrlFor();
    const pooler = await startPgBouncer(direct, { pool_mode: 'transaction', default_pool_size: 1 });
    const store = await openDatabase(pooler.url);
    const holder = await connectTo(direct);
    await holder.query(`begin; select from ${schemaOf(direct)}.state for update`);
    pooler.log = '';
    const committed = put(store, failedBlockAt(1));
    await waitFor(() => pooler.log.includes('login attempt'), 'a probe, which gets no server');
    await holder.query('commit');
    expect(await committed).toMatchObject([{ changed: true }]);
  });

  it('work that the pooler keeps waiting is unavailable, on an open connection and on a new one', async () => {
    const { url } = await startPgBouncer(databaseUrlFor(), {
      pool_mode: 'transaction',
      default_pool_size: 1,
    });
    const [store, holder] = [await openDatabase(url), await connectTo(url)];
    await holder.query('begin');
    const outcomes = await Promise.allSettled([put(store, failedBlockAt(1)), openDatabase(url)]);
    expect(outcomes).toMatchObject(count(2).map(() => ({ reason: { code: 'unavailable' } })));
    await holder.query('commit');
    expect(await put(store, failedBlockAt(1))).toMatchObject([{ changed: true }]);
  });

  it('a service waits while the pooler has no server, and goes on', async () => {
    const server = await startPostgres(await lastingPort());
    onCleanup(server.remove);
    const { url } = await startPgBouncer(server.url, { pool_mode: 'transaction', server_login_retry: 1 });
    const net = await startNetwork(CHAIN);
    const indexer = await serveDatabase(net, url);
    await indexer.completeUpTo(net.chain.sealedHeight);
    await server.stop('SIGQUIT');
    net.chain.sealMany(5);
    expect((await indexer.block(FIRST_HEIGHT)).body.reason).toBe('unavailable');
    await server.start();
    await indexer.completeUpTo(net.chain.sealedHeight);
  });

  it('a refusal at the start names the setting, and not the password', async () => {
    const { url } = await startPgBouncer(databaseUrlFor(), { max_client_conn: 1 });
    async function expectRefusal(at, code, pattern) {
      const result = await warmCli(['status', '--database-url', at]);
      expect(result).toMatchObject({ code, stderr: expect.stringMatching(pattern) });
      expect(result.stderr).not.toContain(POOLER_PASSWORD);
    }
    await expectRefusal(urlWith(url, { password: `${POOLER_PASSWORD}!` }), 2, /password.*--database-url/);
    await expectRefusal(urlWith(url, { pathname: '/absent' }), 2, /database.*--database-url/);
    await expectRefusal(`${url}&options=-c%20jit=off`, 2, /options.*--database-url/);
    await connectTo(url);
    await expectRefusal(url, 1, /--database-connections/);
  });
}

describeWithPostgres('a store in PostgreSQL', () => {
  describeWith(PGBOUNCER, 'behind PgBouncer', poolerTests);
});
