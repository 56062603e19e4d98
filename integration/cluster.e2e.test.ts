import { expect, it } from '@jest/globals';
import { readPage } from '../src/archive/pages.js';
import { ALL_HEIGHTS } from '../src/model/query/range.js';
import { openLevelStore } from '../src/store/level/index.js';
import { describeWithPostgres, openDatabase } from '../test/support/backends.js';
import { onCleanup, sharedBySuite, tempFolder } from '../test/support/cleanup.js';
import { startPostgres } from '../test/support/postgres-server.js';
import { waitFor } from '../test/support/wait.js';
import { adminClient } from './support/admin.js';
import { faultyLine } from './support/faulty-line.js';
import { askedHeights, sealFailing, serve, startNetwork } from './support/network.js';
import { lastingPort } from './support/ports.js';
import { nodeFlags, startServer } from './support/process.js';
import { shop, startReceiver } from './support/receiver.js';
import { openStream } from './support/stream.js';

async function everythingIn(store) {
  const blocks = [];
  for (let from = 0; from < Infinity;) {
    const page = await readPage(store, { ...ALL_HEIGHTS, from });
    // Which node has answered depends on whether the witness was in time.
    blocks.push(...page.blocks.map((block) => ({ ...block, source: undefined })));
    from = Number(page.next_height ?? Infinity);
  }
  return { blocks, coverage: await store.coverage(), chain: await store.chain() };
}

const placeOf = ({ content }) => `${content.block_height}/${content.index}`;
const entriesOf = ({ frames }) => frames.filter(({ content }) => content).map(placeOf);
const isReady = async (server) => (await server.get('/readyz')).status === 200;
const all = (servers, check, what) =>
  Promise.all(servers.map((server) => waitFor(() => check(server), what)));

describeWithPostgres('a primary and its streaming replica', () => {
  const databases = sharedBySuite(async () => {
    // The replica then finds its restarted primary without the usual five seconds.
    const settings = { wal_retrieve_retry_interval: '100ms' };
    const primary = await startPostgres(await lastingPort());
    onCleanup(primary.remove);
    const replica = await startPostgres(await lastingPort(), { primary, settings });
    onCleanup(replica.remove);
    return { primary, replica };
  });

  it('end with the data of a clean LevelDB run, though an indexer is killed and the database restarts', async () => {
    const { primary, replica } = databases;
    const net = await startNetwork({ blocks: 1100, executionNodes: 1 });
    const [node] = net.executionNodes;
    const receiver = await startReceiver();
    const firstHead = net.chain.sealedHeight;
    // The node answers only so many calls about history, so that each fault strikes in mid-run.
    let allowed = 0;
    const held = [];
    node.fault = ({ height }) =>
      !(height < firstHead) || allowed-- > 0
        ? undefined
        : { until: new Promise((resolve) => held.push(resolve)) };
    function allow(calls) {
      allowed = calls;
      for (const resolve of held.splice(0)) resolve();
    }

    const indexer = [
      '--role',
      'indexer',
      '--database-url',
      primary.url,
      '--partition-heights',
      1000,
      ...nodeFlags(net),
    ];
    indexer.push(
      '--execution-client-timeout',
      '3m',
      '--stall-timeout',
      '3m',
      '--admin-addr',
      '127.0.0.1:0',
      '--webhook-url',
      receiver.config.webhookUrl,
    );
    const [indexers, apis] = await Promise.all([
      Promise.all([startServer(indexer), startServer(indexer)]),
      Promise.all(
        [primary, replica].map(({ url }) =>
          startServer(['--role', 'api', '--database-url', url, '--stall-timeout', '3m']),
        ),
      ),
    ]);
    const streams = await Promise.all(apis.map((api) => openStream(api, { start_from: 1000 })));
    allow(250);
    const { indexers: members } = await apis[1].until(
      (status) => status.complete_blocks > 200 && status.indexers.every(({ leased }) => leased.length > 0),
      'both indexers at work',
    );
    const followers = members.filter(({ duties }) => duties.includes('tip'));
    expect([members.length, followers.length]).toEqual([2, 1]);
    sealFailing(net, shop('before 1'));
    // The call about the new block needs a place among those that are held.
    const trickle = setInterval(() => held.shift()?.(), 50);
    await receiver.takenUpTo('before <number>').finally(() => clearInterval(trickle));
    // A kill between a post and its record repeats it, under the same id.
    await waitFor(async () => (await primary.query('select from alerts')).length === 0, 'its record');

    const [victim, survivor] = indexers[0].stderr.includes(followers[0].id)
      ? indexers
      : indexers.toReversed();
    await victim.stop('SIGKILL');
    sealFailing(net, shop('before 2'), shop('after 1'));
    allow(100);
    await waitFor(() => allowed < 0, 'more calls');

    await primary.stop('SIGQUIT');
    allow(Infinity);
    await all([survivor, apis[0]], async (server) => !(await isReady(server)), 'not ready');
    expect((await apis[0].get('/readyz')).body.reason).toBe('unavailable');
    expect((await apis[0].block(1001)).body.reason).toBe('unavailable');
    expect(await survivor.status()).toMatchObject({ ready: false, chain_id: 'flow-localnet' });
    expect(await survivor.metric('ready')).toBe(0);
    const admin = adminClient(survivor.stderr.match(/"admin":"(.+?)"/)[1]);
    expect((await admin.send('POST', 'jobs', { type: 'verify' })).body.reason).toBe('unavailable');
    expect([await isReady(apis[1]), (await apis[1].block(firstHead + 1)).status]).toEqual([true, 200]);
    await primary.start();
    await all([survivor, ...apis], isReady, 'ready again');
    await replica.stop();
    await waitFor(async () => !(await isReady(apis[1])), 'not ready');
    await replica.start();

    await survivor.until(
      ({ indexers: [only, other] }) => only.duties.includes('tip') && !other,
      'the takeover',
    );
    net.chain.sealMany(20);
    sealFailing(net, shop('after 2'), shop('last'));
    const { sealedHeight } = net.chain;
    await Promise.all(apis.map((api) => api.completeUpTo(sealedHeight)));
    await apis[0].until((now) => now.unchecked_blocks === 0, 'every block to be checked');
    const blocks = net.chain.blocks();
    expect(node.calls.length / blocks.length).toBeLessThan(1.25);

    const failures = blocks.flatMap(({ height, failures }) =>
      failures.map(({ index }) => `${height}/${index}`),
    );
    for (const stream of streams) {
      await waitFor(() => entriesOf(stream).includes(failures.at(-1)), 'the last entry');
      expect(entriesOf(stream)).toEqual(failures);
    }
    await receiver.takenUpTo('last');
    const titles = receiver.posts.map(({ title }) => title);
    expect(titles).toEqual([...new Set(titles)]);
    expect(titles).toEqual(expect.arrayContaining(['panic: before <number>', 'panic: after <number>']));

    const datadir = tempFolder();
    const alone = await serve(net, { datadir });
    await alone.completeUpTo(sealedHeight);
    await alone.until((now) => now.unchecked_blocks === 0, 'the clean run to be checked');
    await alone.close();
    const clean = await openLevelStore({ datadir, create: false });
    onCleanup(() => clean.close());
    expect(await everythingIn(await openDatabase(replica.url, { access: 'read' }))).toEqual(
      await everythingIn(clean),
    );
    expect((await survivor.stop('SIGTERM')).code).toBe(0);
    await apis[1].until(({ indexers, mode }) => indexers.length === 0 && mode === 'historic', 'no indexer');
  });

  it('hold a stream whose cursor is ahead of the replica, and refuse a writer there', async () => {
    const { primary, replica } = databases;
    const [url, replicaUrl] = [primary, replica].map((server) => `${server.url}?schema=lagging`);
    const net = await startNetwork({ blocks: 0 });
    const indexer = await serve(net, { databaseUrl: url, startHeight: 1003 });
    const api = await serve({ access: {} }, { databaseUrl: replicaUrl, role: 'api' });
    await expect(serve(net, { databaseUrl: replicaUrl })).rejects.toThrow('--role api');

    await replica.query('select pg_wal_replay_pause()');
    onCleanup(() => replica.query('select pg_wal_replay_resume()'));
    const first = await openStream(indexer, { start_from: 1003 });
    for (const words of ['a', 'b', 'c', 'd']) sealFailing(net, shop(words));
    const [{ cursor }] = await first.atLeast(2, 'message');
    const refused = await openStream(api, { cursor });
    expect(await refused.atLeast(1, 'error')).toMatchObject([{ reason: 'unavailable' }]);
    const resumed = await openStream(api, { cursor });
    await replica.query('select pg_wal_replay_resume()');
    expect((await resumed.atLeast(1, 'message')).map(placeOf)).toEqual(['1004/1']);
  });

  it('are found to have fallen silent, and are used again when they answer', async () => {
    const { primary } = databases;
    const line = await faultyLine(primary.url);
    const net = await startNetwork();
    const server = await serve(net, {
      databaseUrl: `${line.url.replace('http://', 'postgres://postgres@')}/postgres?schema=silent`,
    });
    await server.completeUpTo(net.chain.sealedHeight);
    line.silence();
    net.chain.sealMany(5);
    await waitFor(async () => !(await isReady(server)), 'not ready');
    await server.completeUpTo(net.chain.sealedHeight);
    const asked = net.executionNodes.flatMap((node) => askedHeights(node));
    expect(asked).toEqual([...new Set(asked)]);
  });
});
