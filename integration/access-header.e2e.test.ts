import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { WebSocket } from 'ws';
import { AccessHeaders } from '../src/nodes/access-headers.js';
import { tempFolder } from '../test/support/cleanup.js';
import { listenLocally } from '../test/support/listen.js';
import { grpcGatewayTo, restGatewayTo, resultClient, serveGateway } from './support/gateway.js';
import { expectServed, sealFailing, serve, startExecutionData, startNetwork } from './support/network.js';
import { cli, nodeFlags, outputOf, startIndexer, startServer } from './support/process.js';

const SECRET = 'c4naryc4nary';
const KEY = { 'x-api-key': `a:b, ${SECRET}`, authorization: `Bearer ${SECRET}` };
const LINES = [`X-API-Key: ${KEY['x-api-key']}`, `Authorization: ${KEY.authorization}`];
const FLAGS = LINES.flatMap((line) => ['--access-header', line]);
const OTHER_KEY = { 'x-api-key': 'another' };
const BY_INDEX = 'GetTransactionResultByIndex';
const metricsOf = async ({ url }) => (await fetch(`${url}/metrics`)).text();

describe('--access-header', () => {
  it('field case 49: goes with each call to the Access node, and to no other peer', async () => {
    const net = await startNetwork({ blocks: 5, access: { key: KEY } });
    const data = await startExecutionData(net, { key: KEY });
    const heard = [];
    const instance = await listenLocally(
      createServer(({ headers }, response) => (heard.push(headers), response.writeHead(404).end())),
    );
    const config = { accessHeader: LINES, executionDataNode: data.address, fullHistoryUrl: instance.url };
    const server = await serve(net, config);
    await server.completeUpTo(1005);
    await server.completeUpTo(sealFailing(net, 'live').height);
    await expectServed(server, net.chain.blocks());
    await server.block(5);

    expect(net.access.callCount('SubscribeBlockHeadersFromStartHeight')).toBeGreaterThan(0);
    expect(data.callCount()).toBeGreaterThan(0);
    expect(await metricsOf(server)).not.toContain('kind="refused"');
    const elsewhere = [...net.executionNodes[0].headersSeen, ...Object.keys(heard[0])];
    expect(elsewhere).toContain('user-agent');
    expect(elsewhere.filter((name) => name in KEY)).toEqual([]);
  });

  it.each([
    ['a wrong key', { key: OTHER_KEY }, FLAGS, /UNAUTHENTICATED.*--access-header/],
    ['no key', { key: KEY }, [], /UNAUTHENTICATED.*--access-header/],
    [
      'a key without rights',
      { fault: { status: Status.PERMISSION_DENIED, details: btoa(SECRET) } },
      FLAGS,
      /PERMISSION_DENIED.*--access-header/,
    ],
    [
      'another error',
      { fault: { status: Status.INTERNAL, details: `bad ${SECRET}` } },
      FLAGS,
      /INTERNAL: bad/,
    ],
  ])('is named, and not repeated, after %s', async (_what, access, flags, message) => {
    const net = await startNetwork({ blocks: 1, access });
    const { code, stdout, stderr } = await cli([
      'get',
      '--block',
      1001,
      '--json',
      ...nodeFlags(net),
      ...flags,
    ]);
    expect([code, JSON.parse(stdout).reason, stderr]).toEqual([
      1,
      'unavailable',
      expect.stringMatching(message),
    ]);
    expect(stdout + stderr).not.toMatch(RegExp(`${SECRET}|${btoa(SECRET)}`));
  });

  it.each([401, 403])('is named when a front answers HTTP %i', async (status) => {
    const front = await listenLocally(
      createHttp2Server((_, response) => response.writeHead(status).end(SECRET)),
    );
    const { stderr } = await cli(['get', '--block', 1, '--access-node', `127.0.0.1:${front.port}`, ...FLAGS]);
    expect(stderr).toContain('--access-header');
    expect(stderr).not.toContain(SECRET);
  });

  it('that is "not found" is not taken for a block that an old node lacks', async () => {
    const refusal = { status: Status.UNAUTHENTICATED, details: 'key not found' };
    const fault = ({ height }) => (height < 1003 ? refusal : undefined);
    const net = await startNetwork({ blocks: 5, access: { era: 'mainnet20', fault } });
    const { stdout } = await cli(['get', '--block', 1001, '--json', ...nodeFlags(net)]);
    expect(JSON.parse(stdout).reason).toBe('unavailable');
  });

  it('that is refused from the start is in the log and the status, also if the node was away at first', async () => {
    const net = await startNetwork({ blocks: 1, access: { key: OTHER_KEY } });
    const flags = nodeFlags(net);
    await net.access.stop();
    const server = await startServer([...flags, ...FLAGS, '--store-tx-result-error-messages']);
    await net.access.start();
    await outputOf(server, 'stderr', /--access-header/);
    expect((await server.status()).access_outage).toContain('UNAUTHENTICATED');
    net.access.key = KEY;
    await server.completeUpTo(1001);
    expect((await server.status()).access_outage).toBe(null);
  });

  it('that is refused for a while is logged, shown nowhere, and costs no block', async () => {
    const net = await startNetwork({ blocks: 2, access: { key: KEY } });
    const server = await startIndexer(net, tempFolder(), [...FLAGS, '--loglevel', 'trace']);
    await server.completeUpTo(1002);
    net.access.key = OTHER_KEY;
    await net.access.stop();
    await net.access.start();
    const { height } = sealFailing(net, 'meanwhile');
    await outputOf(server, 'stderr', /--access-header/);
    const replies = [await server.block(height), await server.get('/v1/status'), await metricsOf(server)];
    expect(replies[0].body.reason).toBe('unavailable');
    net.access.key = KEY;
    await server.completeUpTo(height);
    await expectServed(server, net.chain.blocks());
    expect(JSON.stringify(replies) + server.stderr).not.toContain(SECRET);
  });
});

describe('the gateway with --access-header', () => {
  const accessHeaders = new AccessHeaders(LINES);
  const socketRefusal = (url) =>
    new Promise((resolve) =>
      new WebSocket(url).once('unexpected-response', async (_, reply) =>
        resolve([reply.statusCode, Buffer.concat(await reply.toArray()).toString()]),
      ),
    );

  it("field case 49: sends the key in place of a caller's own, and tells of a refusal without it", async () => {
    const net = await startNetwork({ blocks: 1, access: { key: KEY } });
    const server = await serveGateway(net, { accessHeader: LINES });
    const block = sealFailing(net, 'text');
    const request = { block_id: Buffer.from(block.id, 'hex'), index: 1 };
    const call = () => resultClient(server.gatewayRpcAddress).call(BY_INDEX, request);
    const get = () =>
      fetch(`${server.gatewayUrl}/v1/transaction_results/${block.failures[0].transactionId}`, {
        headers: OTHER_KEY,
      });
    const socketUrl = `ws://${server.gatewayRestAddress}/v1/ws`;
    expect([String((await call()).error_message), (await get()).status]).toEqual(['text', 200]);
    const socket = new WebSocket(socketUrl);
    await once(socket, 'open');
    socket.terminate();

    net.access.key = OTHER_KEY;
    const [error, reply] = [await call().catch((refusal) => refusal), await get()];
    const refusals = [
      [error.code, inspect(error)],
      [reply.status, await reply.text()],
      await socketRefusal(socketUrl),
    ];
    const advice = expect.stringContaining('--access-header');
    expect(refusals).toEqual([Status.UNAUTHENTICATED, 401, 401].map((code) => [code, advice]));
    expect(refusals.join()).not.toContain(SECRET);
  });

  it.each([
    [
      'a status',
      Status.RESOURCE_EXHAUSTED,
      (key) => ({ 'grpc-status': 8, 'grpc-message': encodeURIComponent(key) }),
    ],
    ['metadata', Status.INTERNAL, (key) => ({ 'grpc-status': 13, seen: ['x', key], 'seen-bin': btoa(key) })],
    ["a front's page", Status.PERMISSION_DENIED, () => ({ ':status': 403, 'content-type': 'text/html' })],
  ])('keeps it out of %s over gRPC', async (_where, code, headersWith) => {
    const node = createHttp2Server().on('stream', (stream, { authorization }) => {
      const headers = { ':status': 200, 'content-type': 'application/grpc', ...headersWith(authorization) };
      stream.on('error', () => undefined).respond(headers, { endStream: 'grpc-status' in headers });
      if (!stream.writableEnded) stream.end(authorization);
    });
    const gateway = await grpcGatewayTo((await listenLocally(node)).port, { accessHeaders });
    const error = await resultClient(gateway.address)
      .call(BY_INDEX, {})
      .catch((failure) => failure);
    expect(error.code).toBe(code);
    expect(`${error.details} ${Object.values(error.metadata.toJSON()).join()}`).not.toContain(SECRET);
  });

  it('keeps it out of HTTP replies, and passes other errors on as they are', async () => {
    const node = createServer(({ url, method, headers }, response) => {
      const page = url === '/plain' ? 'no such block' : JSON.stringify(headers);
      if (method === 'TRACE') return response.end(page);
      response
        .writeHead(429, { 'content-encoding': 'gzip', seen: headers.authorization })
        .end(gzipSync(page));
    });
    const gateway = await restGatewayTo((await listenLocally(node)).url, { accessHeaders });
    const ask = async (path) => {
      const reply = await fetch(gateway.url + path);
      return [reply.status, reply.headers.get('seen'), await reply.text()];
    };
    expect(await ask('/plain')).toEqual([429, null, 'no such block']);
    expect(await ask('/echo')).toEqual([429, null, expect.not.stringContaining(SECRET)]);
    const trace = await new Promise((resolve) =>
      httpRequest(gateway.url, { method: 'TRACE' }, resolve).end(),
    );
    expect(Object.keys(JSON.parse((await trace.toArray()).join('')))).not.toContain('authorization');
  });
});
