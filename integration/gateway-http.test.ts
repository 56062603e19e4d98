// The node here is a bare HTTP server, so that each test decides every byte.
import { createServer, get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { brotliCompressSync, gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { BLOCK, NEVER, TX } from '../test/gateway/support.js';
import { fastClock } from '../test/support/clocks.js';
import { listenLocally } from '../test/support/listen.js';
import { waitFor } from '../test/support/wait.js';
import { restGatewayTo } from './support/gateway.js';
import { httpCall } from './support/http.js';

const RESULT = `/v1/transaction_results/${TX}`;
const resultWith = (message, more = '') =>
  `{"block_id":"${BLOCK}","execution":"Success","status_code":1,"error_message":"${message}"${more}}`;
const REAL = '[Error Code: 1101] panic: \\u003csold out\\u003e 🎟\\n';

const replying = (body, headers) => (_request, response) => response.writeHead(200, headers).end(body);

/** Sends all the requests at once, on one connection. */
function pipelined({ url }, ...heads) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
  socket.resume().write(heads.map((head) => `${head}\r\nHost: gateway\r\n\r\n`).join(''));
  return socket;
}

async function setUp(handle, options, prefix = '') {
  const node = { handle, requests: [] };
  const server = createServer({ maxHeaderSize: 2 ** 20 }, async (request, response) => {
    const { method, url, headers } = request;
    node.requests.push({ method, url, headers, body: await text(request) });
    node.handle(request, response);
  });
  Object.assign(node, await listenLocally(server));
  const gateway = await restGatewayTo(node.url + prefix, options);
  return { node, gateway, call: (path, request) => httpCall(gateway.url, path, request) };
}

describe('a request through the REST gateway', () => {
  it.each(['POST', 'OPTIONS', 'DELETE'])(
    'keeps a %s whole, apart from hop-by-hop headers',
    async (method) => {
      const { node, call } = await setUp((_request, response) => {
        response.writeHead(418, {
          'Set-Cookie': ['a=1', 'b=2'],
          ETag: '"7"',
          Connection: 'x-hop',
          'X-Hop': '1',
        });
        response.end(resultWith('failed'));
      });
      const headers = { origin: 'https://app.example', connection: 'x-hop, content-length', 'x-hop': '1' };

      const reply = await call(`${RESULT}?a=%2F+b`, {
        method,
        headers: { ...headers, 'content-length': 3 },
        body: '{ }',
      });

      expect(node.requests).toMatchObject([{ method, url: `${RESULT}?a=%2F+b`, body: '{ }' }]);
      expect(node.requests[0].headers).toMatchObject({
        origin: headers.origin,
        host: `127.0.0.1:${node.port}`,
      });
      expect(reply).toMatchObject({ status: 418, text: resultWith('failed') });
      expect(reply.headers).toMatchObject({ 'set-cookie': ['a=1', 'b=2'], etag: '"7"' });
      expect([node.requests[0].headers['x-hop'], reply.headers['x-hop']]).toEqual([undefined, undefined]);
    },
  );

  it("keeps headers that are larger than Node's own limit, both ways", async () => {
    const large = 'x'.repeat(50_000);
    const { node, call } = await setUp(replying('{}', { 'x-large': large }));

    const reply = await call('/v1/blocks', { headers: { cookie: large }, maxHeaderSize: 2 ** 20 });

    expect(reply.status).toBe(200);
    expect([node.requests[0].headers.cookie, reply.headers['x-large']]).toEqual([large, large]);
  });

  it('is served in HTTP/1.1 when it offers another protocol', async () => {
    const { node, call } = await setUp(replying(resultWith('failed')));
    const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAA' };

    expect((await call(RESULT, { headers })).text).toBe(resultWith(REAL));
    await call('/v1/transactions', { method: 'POST', headers, body: 'signed' });
    expect(node.requests[1].body).toBe('signed');
  });

  it("stays on the node's host and under its prefix, whatever its target", async () => {
    const { node, call } = await setUp(replying('{}'), {}, '/flow/');
    const elsewhere = await listenLocally(createServer(replying('elsewhere')));
    const host = `127.0.0.1:${elsewhere.port}`;

    for (const target of ['/v1/a', `http://${host}/v1/b`, `//${host}/c`, `/@${host}`])
      expect((await call(target, { headers: { host } })).text).toBe('{}');
    for (const target of ['*', '/../admin', '/v1/%2e%2E/.%2e/admin', '/..\\admin'])
      expect(JSON.parse((await call(target)).text).code).toBe(400);
    expect(node.requests.map(({ url }) => url)).toEqual([
      '/flow/v1/a',
      '/flow/v1/b',
      `/flow//${host}/c`,
      `/flow/@${host}`,
    ]);
  });

  it.each(['', '/flow'])(
    "field case 44: is redirected within the gateway, and not to the node's host and prefix %j",
    async (prefix) => {
      let location;
      const redirect = (_request, response) => response.writeHead(301, { location }).end(location);
      const { node, call } = await setUp(redirect, {}, prefix);
      for (const [given, passed] of [
        [`${node.url}${prefix}/v1/blocks?height=1`, '/v1/blocks?height=1'],
        [`https://127.0.0.1${prefix}/v1/blocks`, '/v1/blocks'],
        [`${prefix}/v1/blocks`, '/v1/blocks'],
        [`${node.url}${prefix}//other.example/`, '/other.example/'],
        ['https://other.example/help', 'https://other.example/help'],
      ]) {
        location = given;
        expect(await call('/v1/blocks/')).toMatchObject({ status: 301, headers: { location: passed } });
      }
    },
  );

  it("field case 44: never learns the path of the node's URL, which may be a key", async () => {
    const key = '0123456789abcdef';
    const { node, call } = await setUp(undefined, {}, `/flow/${key}`);
    const upgrade = { connection: 'upgrade', upgrade: 'websocket' };
    for (const [status, words, headers] of [
      [404, (url) => `Cannot GET ${url}`],
      [404, (url) => `Cannot GET ${url}`, upgrade],
      [401, () => `unknown key ${key}`],
    ]) {
      node.handle = ({ url }, response) => response.writeHead(status, { 'x-path': url }).end(words(url));
      const reply = await call('/v1/nowhere', { headers });
      expect(reply.status).toBe(status);
      expect(JSON.stringify([reply.headers, reply.text])).not.toContain(key);
    }
    expect((await call('/v1/blocks', { method: 'TRACE' })).status).toBe(400);

    const honest = 'nothing is stored at /storage/flowTokenVault';
    for (const status of [400, 403]) {
      node.handle = (_request, response) => response.writeHead(status).end(honest);
      expect(await call('/v1/scripts')).toMatchObject({ status, text: honest });
    }
  });

  it("gets a 502 in Flow's shape while the node is down", async () => {
    const { node, call } = await setUp(replying('{}'));
    await call(RESULT);
    await node.crash();

    const reply = await call(RESULT);

    expect([reply.status, reply.headers['access-control-allow-origin']]).toEqual([502, '*']);
    expect(JSON.parse(reply.text)).toEqual({
      code: 502,
      message: expect.not.stringContaining(String(node.port)),
    });
  });

  it('is repeated when a kept connection turns out closed, unless it could act twice', async () => {
    const used = new WeakSet();
    const { node, call } = await setUp(({ socket }, response) =>
      used.has(socket) ? socket.destroy() : (used.add(socket), response.end('{}')),
    );
    await call('/v1/blocks');

    expect((await call('/v1/blocks')).status).toBe(200);
    expect((await call('/v1/transactions', { method: 'POST', body: '{}' })).status).toBe(502);
    expect(node.requests.map(({ method }) => method)).toEqual(['GET', 'GET', 'GET', 'POST']);
  });

  it('is dropped at the node when the caller leaves', async () => {
    const { node, gateway } = await setUp(() => undefined);
    const request = get(gateway.url + RESULT).on('error', () => undefined);
    await waitFor(() => node.requests[0], 'the request');

    request.destroy();

    await waitFor(() => node.sockets.size === 0, 'the connection to close');
    expect(node.requests).toHaveLength(1);
  });

  it('does not reach the node when the caller leaves while it waits behind another', async () => {
    const { node, gateway } = await setUp(() => undefined);
    const socket = pipelined(gateway, 'GET /v1/a HTTP/1.1', 'GET /v1/b HTTP/1.1');
    await waitFor(() => node.requests[0], 'the first request');

    socket.destroy();

    await waitFor(() => node.sockets.size === 0, 'the connection to close');
    expect(node.requests).toHaveLength(1);
  });

  it.each(['websocket', 'h2c'])(
    'ends its connection if an upgrade to %s comes before its reply',
    async (protocol) => {
      const { gateway, call } = await setUp(
        ({ url }, response) => url === '/slow' || response.writeHead(404).end(),
      );
      const upgrade = `GET /v1/ws HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: ${protocol}`;

      const socket = pipelined(gateway, 'GET /slow HTTP/1.1', upgrade);

      await waitFor(() => socket.closed, 'the connection to close');
      expect((await call('/v1/blocks')).status).toBe(404);
    },
  );

  it('fails alone when the status text of its reply cannot be sent on', async () => {
    const { node, call } = await setUp(({ socket }) => socket.end('HTTP/1.1 404 a\x01b\r\n\r\n'));
    const upgrade = { connection: 'upgrade', upgrade: 'websocket' };

    expect((await call('/v1/blocks')).status).toBe(502);
    await expect(call('/v1/ws', { headers: upgrade })).rejects.toMatchObject({ code: 'ECONNRESET' });

    node.handle = replying('{}');
    expect((await call('/v1/blocks')).status).toBe(200);
  });

  it('never gets a reply that broke off as if it were whole', async () => {
    const { call } = await setUp(({ socket }, response) => response.write('[', () => socket.destroy()));

    await expect(call('/v1/blocks')).rejects.toThrow();
    expect((await call(RESULT)).status).toBe(502);
  });
});

describe('a result through the REST gateway', () => {
  it("gets a text in place of an empty one, a true length and no ETag, and keeps the node's `execution`", async () => {
    const body = resultWith('');
    const { node, call } = await setUp(
      replying(body, { 'Content-Length': body.length, ETag: '"1"', 'X-A': 'b' }),
    );

    const reply = await call(RESULT, { headers: { 'if-none-match': '"1"' } });

    expect(reply.text).toBe(resultWith(REAL));
    expect(reply.headers).toMatchObject({ 'content-length': String(reply.bytes.length), 'x-a': 'b' });
    expect([reply.headers.etag, node.requests[0].headers['if-none-match']]).toEqual([undefined, undefined]);
  });

  it('is patched under gzip and brotli, and is not offered to the node in zstd', async () => {
    const { node, call } = await setUp(
      replying(gzipSync(resultWith('failed')), { 'Content-Encoding': 'gzip' }),
    );

    const zipped = await call(RESULT, { headers: { 'accept-encoding': 'zstd, gzip;q=0.9, br' } });
    expect([zipped.headers['content-encoding'], String(gunzipSync(zipped.bytes))]).toEqual([
      'gzip',
      resultWith(REAL),
    ]);
    expect(node.requests[0].headers['accept-encoding']).toBe('gzip;q=0.9, br');
    node.handle = replying(brotliCompressSync(resultWith('failed')), { 'Content-Encoding': 'br' });
    const plain = await call(RESULT);
    expect([plain.headers['content-encoding'], plain.text]).toEqual([undefined, resultWith(REAL)]);
  });

  const padded = resultWith('failed', `,"events":"${'x'.repeat(300_000)}"`);

  it.each([
    ['cut-off JSON', resultWith('failed').slice(0, -1), {}],
    ['damaged gzip', resultWith('failed'), { 'content-encoding': 'gzip' }],
    ['an oversized reply', padded, {}],
    ['gzip that grows beyond the limit', gzipSync(padded), { 'content-encoding': 'gzip' }],
    ['a status code of 0', resultWith('failed').replace(':1,', ':0,'), {}],
  ])('passes unchanged, ETag and all, for %s', async (_what, body, headers) => {
    const { call } = await setUp(replying(body, { ...headers, etag: '"1"' }), { maxReplyBytes: 100_000 });

    const reply = await call(RESULT);

    expect(reply.bytes.equals(Buffer.from(body))).toBe(true);
    expect(reply.headers).toMatchObject({ ...headers, etag: '"1"' });
  });

  it('passes unchanged when the lookup hangs', async () => {
    const { gateway, call } = await setUp(replying(resultWith('failed')), { clock: fastClock(20) });
    gateway.lookup.gate = NEVER;

    expect((await call(RESULT)).text).toBe(resultWith('failed'));
  });

  it('costs a second request only for a selection that reads "failed", and passes if that fails', async () => {
    const { node, call } = await setUp(replying('{"error_message":""}'));
    await call(`${RESULT}?select=error_message`);
    node.handle = replying(resultWith('failed'));
    await call(`${RESULT}?select=error_message,status_code,block_id,execution`);
    expect(node.requests).toHaveLength(2);

    const selected = '{"error_message":"failed"}';
    node.handle = ({ url }, response) => response.writeHead(url === RESULT ? 500 : 200).end(selected);
    expect((await call(`${RESULT}?select=error_message`, { headers: { 'x-key': 'k' } })).text).toBe(selected);
    expect(node.requests[3]).toMatchObject({ url: RESULT, headers: { 'x-key': 'k' } });
  });
});
