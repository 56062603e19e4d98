import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:http2';
import { describe, expect, it } from '@jest/globals';
import { createClient } from '../src/client/index.js';
import { failure, idOf } from '../test/store/blocks.js';
import { onCleanup, sharedBySuite } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { listenLocally } from '../test/support/listen.js';
import { waitFor } from '../test/support/wait.js';
import { serveGateway } from './support/gateway.js';
import { httpCall } from './support/http.js';
import { serve, serveOnDemand, startNetwork } from './support/network.js';
import { openSocket } from './support/sockets.js';
import { serveHistoric, storeWith } from './support/stream.js';

/** Budgets refill only when a test says so. */
function stillClock() {
  const clock = { ...fastClock(1), ms: 0, now: () => clock.ms };
  return clock;
}

const from = (address) => ({ 'x-forwarded-for': address });

/** A call with an empty request. Gives the headers and trailers together. */
async function grpcCall(address, path, metadata) {
  const session = connect(`http://${address}`);
  onCleanup(() => session.destroy());
  const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc', te: 'trailers' };
  const call = session.request({ ...headers, ...metadata }).end(Buffer.alloc(5));
  const seen = {};
  for (const event of ['response', 'trailers']) call.on(event, (fields) => Object.assign(seen, fields));
  await once(call.resume(), 'close');
  return seen;
}

async function openStreamFrom(server, address) {
  const stream = await openSocket(`ws://${server.restAddress}`, '/v1/stream', { headers: from(address) });
  stream.send({});
  return { ...stream, first: JSON.parse((await stream.received(1))[0]) };
}

function httpOutcome({ status, headers, text }) {
  if (status !== 429) return status;
  expect(JSON.parse(text)).toEqual({ code: 429, reason: 'rate_limited', message: expect.any(String) });
  expect(headers).toMatchObject({
    'retry-after': '1',
    'access-control-allow-origin': '*',
    'access-control-expose-headers': 'Retry-After',
  });
  return 429;
}

function grpcOutcome(fields) {
  if (fields['grpc-status'] === '0') return 200;
  expect(fields).toMatchObject({ 'grpc-status': '8', 'retry-after': '1' });
  expect(decodeURI(fields['grpc-message'])).toMatch(/^rate_limited: /);
  return 429;
}

/** Each makes one request for an address, and gives 200 or 429. */
const LISTENERS = {
  rest: async ({ url }, address) =>
    httpOutcome(await httpCall(url, '/v1/status', { headers: from(address) })),
  grpc: async ({ rpcAddress }, address) =>
    grpcOutcome(await grpcCall(rpcAddress, '/flow.execution.ExecutionAPI/Ping', from(address))),
  stream: async (server, address) => (await openStreamFrom(server, address)).first.code ?? 200,
  gateway_rest: async ({ gatewayUrl }, address) =>
    httpOutcome(await httpCall(gatewayUrl, '/v1/network/parameters', { headers: from(address) })),
  gateway_grpc: async ({ gatewayRpcAddress }, address) =>
    grpcOutcome(
      await grpcCall(gatewayRpcAddress, '/flow.access.AccessAPI/GetNetworkParameters', from(address)),
    ),
};
const RATE = Object.keys(LISTENERS).length;

async function throughEachDoor(server, address) {
  const outcomes = [];
  for (const ask of Object.values(LISTENERS)) outcomes.push(await ask(server, address));
  return outcomes;
}

describe('--rate-limit', () => {
  const scene = sharedBySuite(async () => {
    const clock = stillClock();
    const net = await startNetwork({ blocks: 2 });
    const config = { rateLimit: RATE, trustProxy: 'loopback', adminAddr: '127.0.0.1:0' };
    return { clock, net, server: await serveGateway(net, config, { clock }) };
  });

  it('gives an address one budget for REST, gRPC, streams and the gateway, whatever it forges', async () => {
    const { server, clock } = scene;
    expect(await throughEachDoor(server, '192.0.2.1')).toEqual(Array(RATE).fill(200));
    expect(await throughEachDoor(server, '198.51.100.7, ::ffff:192.0.2.1')).toEqual(Array(RATE).fill(429));
    for (const listener of Object.keys(LISTENERS))
      expect(await server.metric(`rate_limited_total{listener="${listener}"}`)).toBe(1);
    await expect(
      openSocket(`ws://${server.gatewayRestAddress}`, '/v1/ws', { headers: from('192.0.2.1') }),
    ).rejects.toThrow('429');

    expect(await LISTENERS.rest(server, '192.0.2.2')).toBe(200);
    clock.ms += 1000 / RATE;
    expect([await LISTENERS.rest(server, '192.0.2.1'), await LISTENERS.rest(server, '192.0.2.1')]).toEqual([
      200, 429,
    ]);
  });

  it('counts unknown routes, and spares probes, metrics, static files and the admin listener', async () => {
    const { server } = scene;
    const headers = from('192.0.2.3');
    const statusOf = async (path, url = server.url) => (await httpCall(url, path, { headers })).status;
    for (let request = 0; request < RATE; request++) expect(await statusOf('/page/none.js')).toBe(404);
    for (const path of ['/v1/status', '/v1/status?/healthz', '/v1/export', '/nowhere'])
      expect([path, await statusOf(path)]).toEqual([path, 429]);
    for (const path of [
      '/healthz',
      '/readyz',
      '/metrics',
      '/',
      '/page/page.js',
      '/docs/',
      '/docs/static/index.css',
    ])
      expect([path, await statusOf(path)]).toEqual([path, 200]);
    expect(await statusOf('/admin/jobs', `http://${server.adminAddress}`)).toBe(200);
    expect(grpcOutcome(await grpcCall(server.rpcAddress, '/grpc.health.v1.Health/Check', headers))).toBe(200);
  });

  it('ignores the header of a peer that is not trusted', async () => {
    const config = { rateLimit: 1, trustProxy: '10.0.0.0/8' };
    const server = await serveGateway(scene.net, config, { clock: stillClock() });
    expect(await LISTENERS.rest(server, '192.0.2.1')).toBe(200);
    expect(await throughEachDoor(server, '192.0.2.2')).toEqual(Array(RATE).fill(429));
  });

  it('is waited out by an instance that has this one as its Execution node', async () => {
    const { net } = scene;
    const clock = stillClock();
    const upstream = await serveOnDemand(net, { rateLimit: 1 }, { clock });
    const server = await serve(net, {
      executionNodes: `${'a'.repeat(64)}@${upstream.rpcAddress}`,
      crossCheck: false,
    });
    await waitFor(() => upstream.metric('rate_limited_total{listener="grpc"}'), 'a refusal');
    clock.now = fastClock(1000).now;
    await server.completeUpTo(net.chain.sealedHeight);
    expect(
      await server.metric(`node_errors_total{node="${'a'.repeat(64)}",kind="rate_limited"}`),
    ).toBeGreaterThan(0);
  });
});

describe('on a historic store', () => {
  const storeAt = (height) => storeWith([height], () => [0, 1].map((index) => failure(idOf(index), index)));

  it('--max-streams-per-address counts by the same address, and frees a slot when a socket closes', async () => {
    const server = await serveHistoric(await storeAt(7), { maxStreamsPerAddress: 2, trustProxy: true });
    const open = (address) => openStreamFrom(server, address);
    const held = [await open('2001:db8::1'), await open('2001:db8::2'), await open('2001:db8:0:1::1')];
    expect(held.map(({ first }) => first.type)).toEqual(['start', 'start', 'start']);
    expect((await open('2001:db8::3')).first).toMatchObject({
      reason: 'rate_limited',
      message: expect.stringContaining('2001:db8:0:0::/64'),
    });
    held[0].socket.terminate();
    await waitFor(async () => (await server.metric('stream_sockets')) === 2, 'the socket to close');
    expect([(await open('2001:db8::3')).first.type, (await open('2001:db8::4')).first.type]).toEqual([
      'start',
      'error',
    ]);
  });

  it('a forwarded lookup that meets 429 is unavailable, and the instance is left alone for as long as it asks', async () => {
    const clock = stillClock();
    const full = await serveHistoric(await storeAt(7), { rateLimit: 0.2 }, { clock });
    const light = await serveHistoric(await storeAt(9), { fullHistoryUrl: full.url }, { clock });
    expect((await light.block(7)).status).toBe(200);
    for (const passedMs of [0, 4999]) {
      clock.ms += passedMs;
      expect((await light.block(7)).body).toMatchObject({
        reason: 'unavailable',
        message: expect.stringContaining('instance-1'),
      });
    }
    expect(await full.metric('rate_limited_total{listener="rest"}')).toBe(1);
    expect(await light.metric('handovers_total{to="instance-1",outcome="busy"}')).toBe(2);
    clock.ms += 1;
    expect((await light.block(7)).status).toBe(200);
  });

  it('the client waits as long as it is told, so that a listing goes through', async () => {
    const clock = stillClock();
    const server = await serveHistoric(await storeAt(7), { rateLimit: 1 }, { clock });
    const pages = createClient(server.url).searchAll({ limit: 1 })[Symbol.asyncIterator]();
    expect((await pages.next()).value.index).toBe(1);
    await expect(createClient({ url: server.url, rateLimitWaitMs: 0 }).status()).rejects.toMatchObject({
      code: 'rate_limited',
      retryAfterMs: 1000,
    });
    const second = pages.next();
    await waitFor(async () => (await server.metric('rate_limited_total{listener="rest"}')) >= 2, 'a refusal');
    clock.ms += 1000;
    expect((await second).value.index).toBe(0);
  });
});

describe("a proxy's own 429", () => {
  async function refusing(times, headers) {
    const proxy = { requests: 0 };
    const server = createServer((_request, response) => {
      if (++proxy.requests > times) response.end('{"status":"ok"}');
      else response.writeHead(429, headers).end('<html>Too Many Requests</html>');
    });
    return Object.assign(proxy, { client: createClient((await listenLocally(server)).url) });
  }

  it.each(['0', 'Thu, 01 Jan 2015 00:00:00 GMT'])('is waited out with Retry-After: %s', async (wait) => {
    const proxy = await refusing(1, { 'retry-after': wait });
    expect([await proxy.client.health(), proxy.requests]).toEqual([{ status: 'ok' }, 2]);
  });

  it.each([{}, { 'retry-after': '3600' }])('is rate_limited at once with the headers %j', async (headers) => {
    const proxy = await refusing(1, headers);
    await expect(proxy.client.health()).rejects.toMatchObject({ code: 'rate_limited', status: 429 });
  });
});
