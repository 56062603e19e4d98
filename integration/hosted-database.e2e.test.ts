import { once } from 'node:events';
import { chownSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { Client } from 'pg';
import { count, failedBlockAt, put } from '../test/store/blocks.js';
import { describeWithPostgres, openDatabase } from '../test/support/backends.js';
import { onCleanup, sharedBySuite, tempFolder } from '../test/support/cleanup.js';
import { owner, postgresPrograms, startPostgres } from '../test/support/postgres-server.js';
import { waitFor } from '../test/support/wait.js';
import { FIRST_HEIGHT, serveApi, serveDatabase } from './postgres/scene.js';
import { startNetwork } from './support/network.js';
import { lastingPort } from './support/ports.js';
import { cli, launch } from './support/process.js';
import { openStream } from './support/stream.js';
import { forLoopback, newCertificate } from './support/tls.js';

const SECRET = 'hunter2 @/?#%+é';
const CHAIN = { executionNodes: 1, rootHeight: FIRST_HEIGHT, blocks: 10, failureRate: 0.7 };

/** Each of these users may log in in one way only. Any other gives a password by SCRAM. */
const LOGINS = `
  host all postgres all trust
  hostssl all tls_only all scram-sha-256
  hostnossl all plain_only all scram-sha-256
  host all tls_only,plain_only all reject
  host all trusted all trust
  host all in_clear all password
  host all all all scram-sha-256
  local all all scram-sha-256`;

async function startHosted() {
  const server = await startPostgres(await lastingPort());
  onCleanup(server.remove);
  const [own, other] = [newCertificate(forLoopback), newCertificate(forLoopback)];
  for (const [name, text] of Object.entries({
    'server.key': own.key,
    'server.crt': own.cert,
    'pg_hba.conf': LOGINS,
  })) {
    writeFileSync(join(server.folder, name), text, { mode: 0o600 });
    chownSync(join(server.folder, name), owner().uid ?? -1, -1);
  }
  await server.query('alter system set ssl = on');
  await server.stop();
  await server.start();
  await put(await openDatabase(server.url), failedBlockAt(1));
  for (const user of ['either', 'tls_only', 'plain_only', 'trusted', 'in_clear'])
    await server.query(`create user ${user} password '${SECRET}' in role pg_read_all_data`);
  return { server, own: own.certFile, other: other.certFile };
}

describeWithPostgres('a hosted database', () => {
  const hosted = sharedBySuite(startHosted);
  const urlOf = (user, query = '', host = '127.0.0.1') =>
    `postgres://${user}:${encodeURIComponent(SECRET)}@${host}:${hosted.server.port}/postgres?${query}`;
  const psql = (url, text, options) =>
    launch(join(postgresPrograms(), 'psql'), ['-XwAtc', text, url], options).exited;

  describe('is reached by a URL as psql reaches it (field case 47)', () => {
    it.each([
      ['either', '', 'tls'],
      ['tls_only', '', 'tls'],
      ['plain_only', '', 'plain'],
      ['tls_only', 'sslmode=prefer&connect_timeout=15', 'tls'],
      ['either', 'sslmode=allow', 'plain'],
      ['tls_only', 'sslmode=allow', 'tls'],
      ['tls_only', 'sslmode=disable', 'refused'],
      ['plain_only', 'sslmode=require', 'refused'],
      ['either', 'ssl=true', 'tls'],
      ['plain_only', 'ssl=true', 'refused'],
      ['either', 'sslmode=require&sslrootcert=OTHER', 'refused'],
      ['either', 'sslmode=verify-ca&sslrootcert=OWN&host=localhost', 'tls'],
      ['either', 'sslmode=verify-ca&sslrootcert=OTHER', 'refused'],
      ['either', 'sslmode=verify-full&sslrootcert=OWN', 'tls'],
      ['either', 'sslmode=verify-full&sslrootcert=OWN&host=localhost', 'refused'],
      ['either', 'sslmode=verify-full', 'refused'],
      ['either', 'sslmode=require&host=SOCKETS', 'plain'],
      ['either', 'sslmode=require&channel_binding=require', 'tls'],
      ['either', 'sslmode=disable&channel_binding=require', 'refused'],
      ['plain_only', 'channel_binding=require', 'refused'],
      ['trusted', 'sslmode=require&channel_binding=require', 'refused'],
      ['in_clear', 'sslmode=require&channel_binding=require', 'refused'],
      ['in_clear', 'sslmode=require&channel_binding=prefer', 'tls'],
      ['either', 'options=-c%20work_mem%3D5MB', 'tls'],
      ['either', 'options=-c%20work_mem%3Dmuch', 'refused'],
    ])('as %s with %j: %s', async (user, query, expected) => {
      const paths = { OWN: hosted.own, OTHER: hosted.other, SOCKETS: hosted.server.folder };
      const options = [query.replace(/OWN|OTHER|SOCKETS/, (name) => paths[name]), 'application_name=a+b'];
      const url = urlOf(user, options.filter(Boolean).join('&'));
      const way = `select case when ssl then 'tls' else 'plain' end as way from pg_stat_ssl
        join pg_stat_activity using (pid) where application_name = 'a+b' order by backend_start desc limit 1`;
      const ours = await openDatabase(url, { access: 'read' }).then(
        async () => (await hosted.server.query(way))[0].way,
        (error) =>
          error.code === 'invalid_argument' && !error.message.includes('hunter2') ? 'refused' : error,
      );
      const theirs = (await psql(url, way)).stdout.trim() || 'refused';
      expect({ ours, theirs }).toEqual({ ours: expected, theirs: expected });
    });

    it('with the variables and the password file of psql', async () => {
      const file = join(tempFolder(), 'pgpass');
      writeFileSync(file, `*:*:*:either:${SECRET}\n`, { mode: 0o600 });
      const place = {
        PGHOST: '127.0.0.1',
        PGPORT: hosted.server.port,
        PGDATABASE: 'postgres',
        PGUSER: 'either',
      };
      for (const [variables, connects] of [
        [{ PGPASSFILE: file, PGSSLMODE: 'verify-full', PGSSLROOTCERT: hosted.own }, true],
        [{ PGPASSWORD: SECRET, PGSSLMODE: 'verify-full', PGSSLROOTCERT: hosted.other }, false],
        [{ PGUSER: 'trusted', PGCHANNELBINDING: 'require' }, false],
      ]) {
        const env = { ...place, ...variables };
        const ours = await cli(['status', '--database-url', 'postgres://'], { env });
        const theirs = await psql('postgres://', 'select', { env });
        expect([variables, ours.code, theirs.code]).toEqual([variables, ...(connects ? [0, 0] : [2, 2])]);
      }
    });

    it('with sslrootcert=system only if the system trusts its certificate', async () => {
      const args = ['status', '--database-url', urlOf('either', 'sslrootcert=system')];
      expect(await cli(args)).toMatchObject({ code: 2, stderr: expect.stringContaining('sslrootcert') });
      expect(await cli(args, { env: { NODE_EXTRA_CA_CERTS: hosted.own } })).toMatchObject({ code: 0 });
    });

    it('and channel_binding=require keeps the password from a server that asks for it in clear', async () => {
      let received = '';
      const ASK_FOR_PASSWORD = Buffer.from('520000000800000003', 'hex');
      const server = createServer((socket) => {
        socket.once('data', () => socket.write(ASK_FOR_PASSWORD)).on('data', (bytes) => (received += bytes));
        server.close();
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const query = `sslmode=disable&channel_binding=require&port=${server.address().port}`;
      const closed = once(server, 'close');
      await expect(openDatabase(urlOf('either', query))).rejects.toMatchObject({ code: 'invalid_argument' });
      await closed;
      expect([received.includes('either'), received.includes('hunter2')]).toEqual([true, false]);
    });
  });

  /** A user with a store of its own, which an indexer fills. */
  async function startIndexed(user, config = {}) {
    const { query } = hosted.server;
    await query(`create user ${user} password '${SECRET}'; create schema authorization ${user}`);
    const [net, url] = [await startNetwork(CHAIN), urlOf(user, `schema=${user}`)];
    const indexer = await serveDatabase(net, url, config);
    await indexer.completeUpTo(net.chain.sealedHeight);
    const connections = `from pg_stat_activity where usename = '${user}'`;
    expect(await query(`select application_name ${connections}`)).toContainEqual({
      application_name: 'flow-tx-errors',
    });
    return { net, url, indexer, query, connections };
  }

  async function statusesUnderLoad(servers) {
    const paths = [
      `blocks/${FIRST_HEIGHT}/transaction_errors`,
      'transaction_errors',
      'error_groups',
      'export',
    ];
    const statuses = new Set();
    const ask = async (server, path) => {
      for (let round = 0; round < 5; round++) statuses.add((await server.get(`/v1/${path}`)).status);
    };
    await Promise.all(
      servers.flatMap((server) => count(24).map((n) => ask(server, paths[n % paths.length]))),
    );
    return [...statuses];
  }

  it.each([15, 3])(
    'answers all requests to two processes whose role has %i connections (field case 46)',
    async (limit) => {
      const { url, indexer, query } = await startIndexed(`limited${limit}`);
      await indexer.close();
      const apis = [await serveApi(url), await serveApi(url)];
      await query(`alter user limited${limit} connection limit ${limit}`);
      expect(await statusesUnderLoad(apis)).toEqual([200]);
    },
  );

  it.each([1, 2, 4])('does all its work within --database-connections %i', async (most) => {
    const { net, indexer, query, connections } = await startIndexed(`few${most}`, {
      databaseConnections: most,
    });
    const stream = await openStream(indexer, { subject: 'blocks', start_from: FIRST_HEIGHT });
    net.chain.sealMany(20);
    let statuses;
    const load = statusesUnderLoad([indexer]).then((all) => (statuses = all));
    do expect((await query(`select ${connections}`)).length).toBeLessThanOrEqual(most);
    while (!statuses);
    expect(await load).toEqual([200]);
    await indexer.completeUpTo(net.chain.sealedHeight);
    await stream.atLeast(net.chain.blocks().length, 'message');
  });

  it.each([
    ['rotated', `alter user rotated password 'other'`, `alter user rotated password '${SECRET}'`],
    ['crowded', 'alter user crowded connection limit 0', 'alter user crowded connection limit -1'],
    [
      'barred',
      'revoke connect on database postgres from public',
      'grant connect on database postgres to public',
    ],
    ['outside', 'revoke usage on schema outside from outside', 'grant usage on schema outside to outside'],
  ])('is waited for by a running indexer whose user is %s', async (user, refuse, admit) => {
    const { net, indexer, query, connections } = await startIndexed(user);
    await query(refuse);
    await query(`select pg_terminate_backend(pid) ${connections}`);
    net.chain.sealMany(5);
    await waitFor(async () => (await indexer.get('/readyz')).status === 503, 'not ready');
    for (let round = 0; round < 3; round++)
      expect((await indexer.block(FIRST_HEIGHT)).body.reason).toBe('unavailable');
    await query(admit);
    await indexer.completeUpTo(net.chain.sealedHeight);
  });

  it('is asked for a login at most once a second while it refuses them', async () => {
    const { url, indexer, query, connections } = await startIndexed('locked_out');
    await indexer.close();
    const store = await openDatabase(url);
    await query('alter user locked_out nologin');
    await query(`select pg_terminate_backend(pid, 10000) ${connections}`);
    const startedAt = performance.now();
    for (let round = 0; round < 4; round++)
      await expect(store.coverage()).rejects.toMatchObject({ code: 'unavailable' });
    expect(performance.now() - startedAt).toBeGreaterThan(1900);
  });

  it('keeps no process for a search that has given up on a locked table', async () => {
    const { url, indexer, query, connections } = await startIndexed('blocked');
    await indexer.close();
    const [store, holder] = [await openDatabase(url), new Client(hosted.server.url)];
    await holder.connect();
    onCleanup(() => holder.end());
    await holder.query('begin; lock table blocked.blocks');
    const search = store.readForSearch((history) => history.summary(FIRST_HEIGHT));
    await expect(search).rejects.toMatchObject({ code: 'unavailable' });
    expect(await query(`select pid ${connections} and wait_event_type = 'Lock'`)).toEqual([]);
  });

  it('is not written to while its operator has made it read-only', async () => {
    const { url, indexer, query, connections } = await startIndexed('paused');
    await indexer.close();
    const store = await openDatabase(url);
    await query('alter user paused set default_transaction_read_only = on');
    await query(`select pg_terminate_backend(pid, 10000) ${connections}`);
    await waitFor(() => store.coverage(), 'a new connection');
    await expect(put(store, failedBlockAt(1))).rejects.toMatchObject({ code: 'unavailable' });
    await expect(openDatabase(url)).rejects.toMatchObject({ code: 'invalid_argument' });
  });

  it('is waited for by a running indexer while it is a standby', async () => {
    const { net, indexer, query } = await startIndexed('demoted');
    const { server } = hosted;
    await server.stop();
    writeFileSync(join(server.folder, 'standby.signal'), '');
    await server.start();
    net.chain.sealMany(5);
    const refused = 'select from pg_stat_database where datname = current_database() and xact_rollback > $1';
    const [{ before }] = await query('select sum(xact_rollback) as before from pg_stat_database');
    await waitFor(async () => (await query(refused, [Number(before) + 5])).length > 0, 'refused commits');
    expect((await indexer.block(FIRST_HEIGHT)).status).toBe(200);
    await query('select pg_promote()');
    await indexer.completeUpTo(net.chain.sealedHeight);
  });
});
