import { randomBytes } from 'node:crypto';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { publicMessageOf, TxErrorsError } from '../src/base/errors.js';
import { idOf } from '../test/store/blocks.js';
import { editFile, filesLike } from '../test/store/level-damage-support.js';
import { spyOnBatches } from '../test/store/level-support.js';
import { describeWithPostgres } from '../test/support/backends.js';
import { onCleanup } from '../test/support/cleanup.js';
import { recordingLogger } from '../test/support/context.js';
import { startPostgres } from '../test/support/postgres-server.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { serveApi, urlWith } from './postgres/scene.js';
import { ADMIN, adminClient } from './support/admin.js';
import { resultClient, serveGateway } from './support/gateway.js';
import { executionClient } from './support/grpc.js';
import { httpCall, serveHttp } from './support/http.js';
import { filledStore, sealFailing, serve, startNetwork, stopAll } from './support/network.js';
import { lastingPort } from './support/ports.js';
import { openStream } from './support/stream.js';
import { warmCli } from './support/warm-cli.js';

const HIDDEN_NODE = 'execution-7.internal';
const REFUSAL = { status: Status.INTERNAL, details: `failed to reach ${HIDDEN_NODE}:9000` };
/** Every address of these tests is on loopback, so a port shows by the colon before it. */
const portOf = (address) => `:${/:(\d+)(?:\/|$)/.exec(address)[1]}`;
const FAST = { stallTimeout: '1s', ...ADMIN };

/** All that the public listeners say about these blocks and about themselves, headers included. */
async function publicWords(server, blocks) {
  const paths = [
    ...['/', '/readyz', '/metrics', '/docs/json', '/nowhere'],
    ...[
      'status',
      'ranges',
      'export',
      'export/state',
      'error_groups',
      'error_counts',
      'transaction_errors',
    ].map((path) => `/v1/${path}`),
    ...[1, idOf('unknown'), ...blocks.flatMap(({ id, height }) => [id, height])].map(
      (block) => `/v1/blocks/${block}/transaction_errors`,
    ),
    ...[idOf('unknown'), ...blocks.map(({ failures }) => failures[0].transactionId)].map(
      (id) => `/v1/transaction_errors/${id}`,
    ),
  ];
  const http = async (url, path) => {
    const { headers, text } = await httpCall(url, path, { headers: { 'handover-trail': '0'.repeat(16) } });
    return [headers, text];
  };
  const grpc = (call) => call.catch(({ details, metadata }) => [details, metadata.getMap()]);
  const stream = async () => {
    const { frames, socket } = await openStream(server, { start_from: '1', ignore_live: true });
    await waitFor(() => frames.some(({ type }) => ['end', 'error'].includes(type)), 'the last frame');
    socket.close();
    return frames;
  };
  const client = executionClient(server.rpcAddress);
  const words = await Promise.all([
    ...paths.map((path) => http(server.url, path)),
    ...[idOf('unknown'), ...blocks.map(({ id }) => id)].map((id) => grpc(client.byBlock(id))),
    stream(),
  ]);
  return JSON.stringify(words);
}

/** A port follows a name or a quote in a leak, and a JSON key in an honest number. */
function expectNone(words, secrets) {
  const found = ['127.0.0.1', 'ECONN', HIDDEN_NODE, ...secrets].flatMap((secret) => {
    const at = words.replaceAll(/\\?":\d+/g, (number) => ' '.repeat(number.length)).indexOf(secret);
    return at < 0 ? [] : [words.slice(Math.max(0, at - 150), at + 100)];
  });
  expect(found).toEqual([]);
}

const adminStatus = async (server) => (await adminClient(server.adminAddress).send('GET', 'status')).body;

describe('field case 44: the public listeners name nothing of the operator', () => {
  itSlow('while nodes and other instances refuse with an address, and then go down', async () => {
    const [net, logger] = [await startNetwork({ blocks: 2 }), recordingLogger()];
    const refusing = await serveHttp(({ url }, response) => {
      const [, block] = /blocks\/(\w+)/.exec(url) ?? [];
      response.writeHead(503, {
        'handover-chain': net.chain.chainId,
        'handover-subject': block ? `block ${block}` : `transaction ${url.split('/').at(-1)}`,
        'served-by': `http://${HIDDEN_NODE}`,
      });
      response.end(JSON.stringify({ reason: 'unavailable', message: HIDDEN_NODE }));
    });
    const fullHistoryUrl = [`http://127.0.0.1:${await lastingPort()}/hidden-path`, refusing.url];
    const server = await serveGateway(net, { ...FAST, fullHistoryUrl }, { logger });
    await server.completeUpTo(net.chain.sealedHeight);
    const nodes = [net.access, ...net.executionNodes];
    const addresses = [...nodes.map(({ address }) => address), net.access.restUrl, ...fullHistoryUrl];
    const secrets = ['hidden-path', ...addresses.map(portOf)];

    for (const node of net.executionNodes) node.fault = REFUSAL;
    net.access.fault = ({ method }) => (method.includes('Transaction') ? REFUSAL : undefined);
    const blocks = Array.from({ length: 4 }, () => sealFailing(net, 'no luck'));
    const { execution_nodes: listed } = await server.until(
      (now) => now.placeholder_blocks === 4 && now.execution_nodes.every(({ state }) => state !== 'up'),
      'placeholders',
    );
    expect(listed.map(({ last_error: error }) => error)).toEqual(
      Array(2).fill(expect.stringContaining('INTERNAL')),
    );
    expectNone(await publicWords(server, blocks), secrets);
    expect(await server.metric(`node_up{node="${listed[0].id}"}`)).toBe(0);
    expect(await server.metric('handovers_total{to="instance-1",outcome="unreachable"}')).toBeGreaterThan(0);
    expect(await adminStatus(server)).toMatchObject({
      execution_nodes: net.executionNodes.map(({ id, address }) => ({
        id,
        address,
        last_error: expect.stringContaining(HIDDEN_NODE),
      })),
      addresses: {
        'access-1': net.access.address,
        'instance-1': fullHistoryUrl[0],
        'instance-2': refusing.url,
      },
    });

    net.access.fault = REFUSAL;
    expect((await server.until(({ ready }) => !ready, 'a stall')).problem).toMatch(/access-1.*INTERNAL/);
    expectNone(await publicWords(server, blocks), secrets);

    await stopAll(nodes);
    await server.until(({ access_outage: outage }) => outage.includes('UNAVAILABLE'), 'the outage');
    expectNone(await publicWords(server, blocks), secrets);
    const viaRest = await httpCall(server.gatewayUrl, `/v1/transaction_results/${idOf(1)}`);
    const viaGrpc = await resultClient(server.gatewayRpcAddress)
      .call('GetTransactionResult', {})
      .catch((error) => error);
    expect([viaRest.status, viaGrpc.code]).toEqual([502, Status.UNAVAILABLE]);
    expectNone(JSON.stringify([viaRest.headers, viaRest.text, viaGrpc.details]), secrets);
    expect((await adminStatus(server)).problem).toContain(net.access.address);
    expect(JSON.stringify(logger.lines)).toContain(HIDDEN_NODE);
    for (const { id, address } of net.executionNodes)
      expect(logger.lines).toContainEqual(expect.objectContaining({ name: id, node: address }));
  });

  itSlow(
    'while the disk is full, and then while LevelDB is unreadable; the log has the rest, but not for each request',
    async () => {
      const [net, logger] = [await startNetwork({ blocks: 2 }), recordingLogger()];
      const blocks = Array.from({ length: 20 }, () => sealFailing(net, randomBytes(4000).toString('hex')));
      const datadir = await filledStore(net);
      const server = await serve(net, { ...FAST, datadir }, { logger });
      const batches = spyOnBatches().mockRejectedValue(
        new Error(`IO error: ${datadir}/000003.log: No space left on device`),
      );
      const unstored = sealFailing(net, 'no room');
      await server.until(({ ready }) => !ready, 'failing writes');
      expectNone(await publicWords(server, [unstored]), [datadir]);
      expect((await adminStatus(server)).problem).toContain(datadir);
      batches.mockRestore();
      await server.completeUpTo(unstored.height);
      await server.close();

      const reader = await serve(net, { datadir, historic: true }, { logger });
      for (const file of filesLike(datadir, /\.ldb$/))
        editFile(file, (bytes) => bytes.fill(7, 0, bytes.length >> 1));
      expectNone(await publicWords(reader, blocks), [datadir, '.ldb']);
      const replies = await Promise.all(blocks.map(({ height }) => reader.block(height)));
      expect(replies.filter(({ body }) => body.reason === 'store_unreadable').length).toBeGreaterThan(1);
      expect(logger.lines.filter(({ reason }) => reason === 'store_unreadable')).toMatchObject([
        { error: expect.stringContaining(datadir) },
      ]);
    },
  );

  describeWithPostgres('on PostgreSQL', () => {
    it("while an indexer's Access node is down, and then the database", async () => {
      const [net, postgres] = [await startNetwork({ blocks: 2 }), await startPostgres(await lastingPort())];
      onCleanup(() => postgres.remove());
      await postgres.query('create role hidden_user login superuser');
      const databaseUrl = `${urlWith(postgres.url, { username: 'hidden_user' })}?schema=hidden_schema`;
      const blocks = [sealFailing(net, 'no luck')];
      const indexer = await serve(net, { ...FAST, datadir: undefined, databaseUrl });
      await indexer.completeUpTo(net.chain.sealedHeight);
      const api = await serveApi(databaseUrl, ADMIN);
      const secrets = ['hidden_', postgres.folder, portOf(postgres.url), portOf(net.access.address)];

      await net.access.stop();
      await api.until(({ access_outage: outage }) => outage?.includes('access-1'), 'the outage');
      expectNone(await publicWords(api, blocks), secrets);
      expect((await adminStatus(api)).access_outage).toContain(net.access.address);

      await postgres.stop();
      for (const server of [indexer, api]) {
        await server.until(({ problem }) => problem?.includes('database'), 'the database to be missed');
        expectNone(await publicWords(server, blocks), secrets);
        expect((await adminStatus(server)).problem).toContain(portOf(postgres.url));
      }
    });
  });

  it('in an error whose author has not thought of it', () => {
    const errors = [
      new Error(HIDDEN_NODE),
      new TxErrorsError('unavailable', HIDDEN_NODE),
      new TxErrorsError('conflict', HIDDEN_NODE),
      new TxErrorsError('invalid_argument', HIDDEN_NODE, { cause: new Error(HIDDEN_NODE) }),
    ];
    expectNone(errors.map(publicMessageOf).join(), []);
  });
});

describe('field case 44: the admin listener', () => {
  it('refuses a foreign Host, unless it has a token', async () => {
    const net = await startNetwork({ blocks: 1 });
    const [open, guarded] = [await serve(net, ADMIN), await serve(net, { ...ADMIN, adminToken: 'sesame' })];
    const statusAt = async ({ adminAddress }, host) => {
      const headers = { host, authorization: 'Bearer sesame' };
      return (await httpCall(`http://${adminAddress}`, '/admin/status', { headers })).status;
    };
    for (const host of ['evil.example:9012', '127.0.0.1.evil.example', 'localhost.evil.example', 'a b'])
      expect([host, await statusAt(open, host), await statusAt(guarded, host)]).toEqual([host, 403, 200]);
    for (const host of [open.adminAddress, 'LOCALHOST:1', '[::1]:9012', 'localhost'])
      expect([host, await statusAt(open, host)]).toEqual([host, 200]);
  });

  it('gives the status command the addresses, which the public listener does not', async () => {
    const net = await startNetwork({ blocks: 1 });
    const server = await serve(net, { ...ADMIN, adminToken: 'sesame' });
    const status = (address) => warmCli(['status', '--server', address, '--admin-token', 'sesame']);
    const [own, others] = [await status(server.adminAddress), await status(server.restAddress)];
    for (const { address } of [net.access, ...net.executionNodes]) expect(own.stdout).toContain(address);
    expect(others).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(net.executionNodes[0].id.slice(0, 8)),
    });
    expectNone(others.stdout, []);
  });
});
