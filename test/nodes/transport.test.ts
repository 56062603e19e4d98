import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { createConnection } from 'node:net';
import { Worker } from 'node:worker_threads';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { systemClock } from '../../src/base/clock.js';
import { frameOf } from '../../src/gateway/grpc/frames.js';
import { Connection } from '../../src/nodes/rpc/connection.js';
import { onCleanup } from '../support/cleanup.js';
import { waitFor } from '../support/wait.js';

const { NGHTTP2_CANCEL, NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_INTERNAL_ERROR, NGHTTP2_REFUSED_STREAM } =
  constants;
const NEVER = new AbortController().signal;
const GRPC = { ':status': 200, 'content-type': 'application/grpc' };
const OK = { 'grpc-status': '0' };
const MAX_REPLY_BYTES = 1000;

const SERVICE = {
  Ask: {
    path: '/test.Service/Ask',
    requestSerialize: ({ text = '' }) => Buffer.from(text),
    responseDeserialize(bytes) {
      if (bytes.includes('unreadable')) throw new Error('no such wire type');
      return bytes.toString();
    },
  },
};

const frame = (text) => frameOf(Buffer.from(text));

function reply(stream, body, { headers = {}, trailers = OK } = {}) {
  stream.respond({ ...GRPC, ...headers }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers(trailers)).end(body);
}

const gzipped = (bytes) => (stream) =>
  reply(stream, frameOf(bytes, true), { headers: { 'grpc-encoding': 'gzip' } });

/** A node that does with each call whatever `handle` does, and a connection to it. */
async function nodeThat(handle, timeoutMs = 10_000, host = '127.0.0.1', clock = systemClock) {
  const node = { calls: [], sessions: [], sockets: [] };
  const server = createServer({ maxSessionMemory: 100 }).on('session', (session) =>
    node.sessions.push(session.on('error', () => undefined)),
  );
  server.on('connection', (socket) => node.sockets.push(socket));
  server.on('stream', (stream, headers) => {
    node.calls.push({ stream: stream.on('error', () => undefined), headers });
    handle(stream.resume(), node.calls.length);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = { host, port: server.address().port, tls: false };
  const settings = { timeoutMs, maxReplyBytes: MAX_REPLY_BYTES, useProxy: false };
  const connection = new Connection(address, SERVICE, settings, clock);
  onCleanup(() => {
    connection.close();
    server.close();
    for (const session of node.sessions) session.destroy();
  });
  return Object.assign(node, {
    server,
    connection,
    ask: (signal = NEVER) => connection.unary('Ask', {}, signal),
  });
}

describe('a unary call', () => {
  it.each([
    ['a message', (stream) => reply(stream, frame('yes')), 'yes'],
    ['an empty message', (stream) => reply(stream, frame('')), ''],
    ['one at the limit', (stream) => reply(stream, frame('x'.repeat(1000))), 'x'.repeat(1000)],
    ['a compressed one', gzipped(gzipSync('yes')), 'yes'],
  ])('takes %s', async (_title, handle, expected) => {
    expect(await (await nodeThat(handle)).ask()).toBe(expected);
  });

  const http = (status) => (stream) => (stream.respond({ ':status': status }), stream.end('<html>'));
  const refusal = (headers) => (stream) => stream.respond({ ...GRPC, ...headers }, { endStream: true });

  it.each([
    ['OK and no message', (stream) => reply(stream), 'invalid_reply'],
    ['OK in the headers alone', refusal(OK), 'invalid_reply'],
    ['a message and no status', (stream) => (stream.respond(GRPC), stream.end(frame(''))), 'failed'],
    [
      'a message and then an error',
      (stream) => reply(stream, frame(''), { trailers: { 'grpc-status': '13' } }),
      'failed',
    ],
    [
      'a status that is no number',
      (stream) => reply(stream, frame(''), { trailers: { 'grpc-status': 'fine' } }),
      'failed',
    ],
    ...['', '0x0', '-0', '0.0'].map((status) => [
      `an empty message and the status "${status}"`,
      (stream) => reply(stream, frame(''), { trailers: { 'grpc-status': status } }),
      'invalid_reply',
    ]),
    ['an empty message and half a prefix', (stream) => reply(stream, Buffer.alloc(7)), 'invalid_reply'],
    [
      'an empty message and half of another',
      (stream) => reply(stream, Buffer.concat([frame(''), frame('whole').subarray(0, 7)])),
      'invalid_reply',
    ],
    [
      'an empty message under HTTP 500',
      (stream) => reply(stream, frame(''), { headers: { ':status': 500 } }),
      'invalid_reply',
    ],
    ['two messages', (stream) => reply(stream, Buffer.concat([frame(''), frame('more')])), 'invalid_reply'],
    ['half a message', (stream) => reply(stream, frame('whole').subarray(0, 7)), 'invalid_reply'],
    ['half a prefix', (stream) => reply(stream, Buffer.alloc(3)), 'invalid_reply'],
    ['bytes that do not parse', (stream) => reply(stream, frame('unreadable')), 'invalid_reply'],
    ['an unnamed compression', (stream) => reply(stream, frameOf(gzipSync('yes'), true)), 'failed'],
    ['damaged gzip', gzipped(gzipSync('yes').subarray(0, 15)), 'failed'],
    ['gzip of one byte too many', gzipped(gzipSync('x'.repeat(1001))), 'oversized'],
    [
      'a length past the limit',
      (stream) => (stream.respond(GRPC), stream.write(Buffer.of(0, 0, 0, 3, 233))),
      'oversized',
    ],
    [
      'a page in place of gRPC',
      (stream) => reply(stream, frame(''), { headers: { 'content-type': 'text/html' } }),
      'invalid_reply',
    ],
    ['a page that says all is well', http(200), 'unreachable'],
    ['NOT_FOUND in the headers', refusal({ 'grpc-status': '5' }), 'not_found'],
    ['HTTP 404', http(404), 'unimplemented'],
    ['HTTP 429', http(429), 'rate_limited'],
    ['HTTP 502', http(502), 'unreachable'],
    ['HTTP 500', http(500), 'failed'],
    ['a reset', (stream) => stream.close(NGHTTP2_INTERNAL_ERROR), 'failed'],
    ['a plea for calm', (stream) => stream.close(NGHTTP2_ENHANCE_YOUR_CALM), 'unreachable'],
    [
      "a node's own rate limit, in words like those",
      refusal({ 'grpc-status': '8', 'grpc-message': 'Bandwidth exhausted for today' }),
      'rate_limited',
    ],
    ['a refusal each time', (stream) => stream.close(NGHTTP2_REFUSED_STREAM), 'unreachable'],
    [
      'a dropped connection',
      (stream) => (stream.respond(GRPC), stream.write(frame(''), () => stream.session.destroy())),
      'unreachable',
    ],
  ])('fails on %s', async (_title, handle, kind) => {
    await expect((await nodeThat(handle)).ask()).rejects.toMatchObject({ name: 'CallError', kind });
  });

  it('reads the text of a status, however it is escaped', async () => {
    const node = await nodeThat(refusal({ 'grpc-status': '13', 'grpc-message': 'caf%C3%A9 100% %FF' }));
    await expect(node.ask()).rejects.toThrow('caf');
    const tidy = await nodeThat(refusal({ 'grpc-status': '13', 'grpc-message': 'caf%C3%A9 a+b' }));
    await expect(tidy.ask()).rejects.toThrow('café a+b');
  });

  it('does not take the end of a message for an empty one', async () => {
    const text = 'failed\0\0\0\0\0';
    const node = await nodeThat((stream) => {
      stream.respond(GRPC, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers(OK));
      stream.write(frame(text).subarray(0, -5), () => stream.session.ping(() => stream.end(Buffer.alloc(5))));
    });
    expect(await node.ask()).toBe(text);
  });

  it('fails wherever a reply is cut off, however that is ended', async () => {
    const whole = frame('\0'.repeat(10));
    const endings = [
      (stream, part) => reply(stream, part),
      (stream, part) => (stream.respond(GRPC), stream.end(part)),
      (stream, part) => (stream.respond(GRPC), stream.write(part, () => stream.close())),
    ];
    for (const end of endings) {
      const node = await nodeThat((stream, number) => end(stream, whole.subarray(0, number - 1)));
      for (let cut = 0; cut < whole.length; cut++)
        await expect(node.ask()).rejects.toMatchObject({ name: 'CallError' });
    }
  });

  it('ends a dial that gets no answer when it is closed', async () => {
    // The server never accepts, so the system drops further connections once its backlog is full.
    const server = new Worker(
      `const server = require('node:net').createServer().listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
        require('node:worker_threads').parentPort.postMessage(server.address().port);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
      });`,
      { eval: true },
    );
    const [port] = await once(server, 'message');
    const backlog = [1, 2].map(() => createConnection(port, '127.0.0.1').on('error', () => undefined));
    onCleanup(() => (backlog.forEach((socket) => socket.destroy()), server.terminate()));
    await Promise.all(backlog.map((socket) => once(socket, 'connect')));
    const isDialling = () => process.getActiveResourcesInfo().includes('ConnectWrap');
    await waitFor(() => !isDialling(), 'the full backlog');

    const settings = { timeoutMs: 10_000, maxReplyBytes: MAX_REPLY_BYTES, useProxy: false };
    const connection = new Connection({ host: '127.0.0.1', port }, SERVICE, settings, systemClock);
    const asking = connection.unary('Ask', {}, NEVER);
    await waitFor(isDialling, 'the dial');
    connection.close();
    await expect(asking).rejects.toMatchObject({ name: 'CallError' });
    await waitFor(() => !isDialling(), 'the end of the dial');
  });

  it('is sent once more if the node has turned it away', async () => {
    const node = await nodeThat((stream, number) =>
      number === 1 ? stream.close(NGHTTP2_REFUSED_STREAM) : reply(stream, frame('yes')),
    );
    expect(await node.ask()).toBe('yes');
    expect(node.calls).toHaveLength(2);
  });

  it('survives a node that keeps going away, and counts each break', async () => {
    const node = await nodeThat((stream, number) => {
      if (number % 10 === 0) stream.session.goaway(0, stream.id);
      reply(stream, frame('yes'));
    });
    for (let round = 0; round < 10; round++)
      expect(await Promise.all(Array.from({ length: 4 }, () => node.ask()))).toEqual(Array(4).fill('yes'));
    expect(node.sessions.length).toBeGreaterThan(2);
    expect(node.connection.generation).toBeGreaterThanOrEqual(node.sessions.length - 1);
  });

  it('waits before it dials a node again that has just sent it away', async () => {
    const waits = [];
    const clock = { now: () => 0, after: (ms, end) => (waits.push({ ms, end }), () => undefined) };
    const sendAway = (stream) => (stream.session.goaway(0, stream.id), reply(stream, frame('yes')));
    const node = await nodeThat(sendAway, 10_000, '127.0.0.1', clock);
    await node.ask();
    await waitFor(() => node.connection.generation > 0, 'the GOAWAY');
    const asking = node.ask();
    expect(waits).toMatchObject([{ ms: 200 }]);
    waits[0].end();
    expect(await asking).toBe('yes');
    expect(node.sockets).toHaveLength(2);
  });

  it('reaches a node that has come back, without a backoff of its own', async () => {
    let now = 0;
    const clock = { ...systemClock, now: () => now };
    const node = await nodeThat((stream) => reply(stream, frame('yes')), 10_000, '127.0.0.1', clock);
    node.server.close();
    for (let failures = 0; failures < 5; failures++, now += 200)
      await expect(node.ask()).rejects.toMatchObject({
        kind: 'unreachable',
        message: expect.stringMatching(/\(connect ECONNREFUSED [\d.:]+\)$/),
      });
    await once(node.server.listen(node.connection.address.port, '127.0.0.1'), 'listening');
    expect(await node.ask()).toBe('yes');
  });

  it('names an IPv6 node with its brackets', async () => {
    const node = await nodeThat((stream) => reply(stream, frame('yes')), 10_000, '::ffff:127.0.0.1');
    await node.ask();
    expect(node.calls[0].headers[':authority']).toBe(`[::ffff:127.0.0.1]:${node.connection.address.port}`);
  });

  it('tells the node its deadline, and that it has given up', async () => {
    const node = await nodeThat(() => undefined, 300);
    await expect(node.ask()).rejects.toMatchObject({
      kind: 'timeout',
      message: expect.stringMatching(/300 ?ms$/),
    });
    await waitFor(() => node.calls[0]?.stream.closed, 'the reset');
    expect(node.calls[0].headers['grpc-timeout']).toMatch(/^(300|[12]?\d?\d)m$/);
    expect(node.calls[0].stream.rstCode).toBe(NGHTTP2_CANCEL);
  });

  it('can be withdrawn while it waits for its connection or its reply', async () => {
    const node = await nodeThat(() => undefined);
    for (const calls of [0, 1]) {
      const controller = new AbortController();
      const asking = node.ask(controller.signal);
      if (calls > 0) await waitFor(() => node.calls.length === calls, 'the call');
      controller.abort();
      await expect(asking).rejects.toMatchObject({ kind: 'cancelled' });
    }
    await waitFor(() => node.calls[0].stream.closed, 'the reset');
    expect(node.calls).toHaveLength(1);
  });
});

describe('a stream', () => {
  async function readRest(stream) {
    const texts = [];
    try {
      for await (const text of stream) texts.push(text);
    } catch ({ kind }) {
      texts.push(kind);
    }
    return texts;
  }
  const readAll = (node) => readRest(node.connection.stream('Ask', {}, NEVER));
  const two = Buffer.concat([frame('a'), frame('b')]);

  it('gives all its messages before it ends with OK', async () => {
    expect(await readAll(await nodeThat((stream) => reply(stream, two)))).toEqual(['a', 'b']);
  });

  it.each([
    ['an error', (stream) => reply(stream, two, { trailers: { 'grpc-status': '5' } }), 'not_found'],
    ['no status', (stream) => (stream.respond(GRPC), stream.end(two)), 'failed'],
    ['an empty status', (stream) => reply(stream, two, { trailers: { 'grpc-status': '' } }), 'invalid_reply'],
    ['half a message', (stream) => reply(stream, Buffer.concat([two, Buffer.alloc(2)])), 'invalid_reply'],
    ['bytes that do not parse', (stream) => reply(stream, frame('unreadable')), 'invalid_reply'],
    [
      'too long a message',
      (stream) => reply(stream, Buffer.concat([two, frame('x'.repeat(1001))])),
      'oversized',
    ],
  ])('fails on %s, and skips no message before that', async (_title, handle, kind) => {
    const texts = await readAll(await nodeThat(handle));
    expect(texts).toEqual([...['a', 'b'].slice(0, texts.length - 1), kind]);
  });

  it('does not end well if its last messages are lost with the connection', async () => {
    const node = await nodeThat((stream) => {
      stream.respond(GRPC, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers(OK)).write(frame('a'));
    });
    const texts = node.connection.stream('Ask', {}, NEVER);
    await texts.next();
    const [{ stream }] = node.calls;
    await once(stream.end(Buffer.concat(Array(100).fill(frame('b')))), 'close');
    await new Promise((resolve) => node.sessions[0].ping(resolve));
    node.sockets[0].resetAndDestroy();
    await waitFor(() => node.connection.generation > 0, 'the break');
    expect(await readRest(texts)).toContain('unreachable');
  });

  it('holds the node back while it is not read, but no other call', async () => {
    const flood = Buffer.concat(Array(16_000).fill(frame('x'.repeat(995))));
    const node = await nodeThat((stream, number) => reply(stream, number === 1 ? flood : frame('yes')));
    const texts = node.connection.stream('Ask', {}, NEVER);
    await texts.next();
    for (let call = 0; call < 50; call++) expect(await node.ask()).toBe('yes');
    expect(node.sessions[0].socket.bytesWritten).toBeLessThan(flood.length / 2);
    await texts.return();
    await waitFor(() => node.calls[0].stream.closed, 'the reset');
  });
});
