import { once } from 'node:events';
import { connect, constants, createServer } from 'node:http2';
import { createConnection } from 'node:net';
import { Duplex } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { systemClock } from '../../src/base/clock.js';
import { Connection } from '../../src/nodes/rpc/connection.js';
import { FrameQueue, frameOf } from '../../src/nodes/rpc/transport/messages.js';
import { UnaryCall } from '../../src/nodes/rpc/transport/unary-call.js';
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
  const server = createServer().on('session', (session) =>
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
  return Object.assign(node, { connection, ask: (signal = NEVER) => connection.unary('Ask', {}, signal) });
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
    ['OK in the headers alone', refusal(OK), 'failed'],
    ['a message and no status', (stream) => (stream.respond(GRPC), stream.end(frame(''))), 'failed'],
    [
      'a message and then an error',
      (stream) => reply(stream, frame(''), { trailers: { 'grpc-status': '13' } }),
      'failed',
    ],
    [
      'a status that is no number',
      (stream) => reply(stream, frame(''), { trailers: { 'grpc-status': '' } }),
      'failed',
    ],
    ['two messages', (stream) => reply(stream, Buffer.concat([frame(''), frame('more')])), 'invalid_reply'],
    ['half a message', (stream) => reply(stream, frame('whole').subarray(0, 7)), 'invalid_reply'],
    ['half a prefix', (stream) => reply(stream, Buffer.alloc(3)), 'invalid_reply'],
    ['bytes that do not parse', (stream) => reply(stream, frame('unreadable')), 'invalid_reply'],
    ['an unnamed compression', (stream) => reply(stream, frameOf(gzipSync('yes'), true)), 'invalid_reply'],
    ['damaged gzip', gzipped(gzipSync('yes').subarray(0, 15)), 'invalid_reply'],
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
    ['NOT_FOUND in the headers', refusal({ 'grpc-status': '5' }), 'not_found'],
    ['HTTP 404', http(404), 'unimplemented'],
    ['HTTP 429', http(429), 'rate_limited'],
    ['HTTP 502', http(502), 'unreachable'],
    ['HTTP 500', http(500), 'failed'],
    ['a reset', (stream) => stream.close(NGHTTP2_INTERNAL_ERROR), 'failed'],
    ['a plea for calm', (stream) => stream.close(NGHTTP2_ENHANCE_YOUR_CALM), 'unreachable'],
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
    await expect(node.ask()).rejects.toThrow('Ask: INTERNAL: caf');
    const tidy = await nodeThat(refusal({ 'grpc-status': '13', 'grpc-message': 'caf%C3%A9 a+b' }));
    await expect(tidy.ask()).rejects.toThrow('Ask: INTERNAL: café a+b');
  });

  describe('whose data Node announces before its headers', () => {
    // That happens under load over TLS, and always over a socket that is written in JavaScript.
    async function askThrough(handle) {
      const { host, port } = (await nodeThat(handle)).connection.address;
      const socket = createConnection({ host, port });
      const wrapped = Duplex.from({ readable: socket, writable: socket });
      const session = connect(`http://${host}`, { createConnection: () => wrapped });
      onCleanup(() => void session.destroy());
      await once(
        session.on('error', () => undefined),
        'remoteSettings',
      );
      const links = { working: () => ({ session }), noteEnd: () => undefined };
      const request = { method: 'Ask', path: '/Ask', message: Buffer.alloc(0), parse: String };
      const limits = { timeoutMs: 10_000, maxReplyBytes: MAX_REPLY_BYTES };
      return new Promise(
        (resolve, reject) => new UnaryCall(links, { ...request, ...limits }, NEVER, { resolve, reject }),
      );
    }

    it('takes the message', async () => {
      expect(await askThrough((stream) => reply(stream, frame('yes')))).toBe('yes');
    });

    it('does not take the end of a message for an empty one', async () => {
      const text = 'failed\0\0\0\0\0';
      const inTwoParts = (stream) => {
        stream.respond(GRPC, { waitForTrailers: true });
        stream.on('wantTrailers', () => stream.sendTrailers(OK));
        stream.write(frame(text).subarray(0, -5), () =>
          stream.session.ping(() => stream.end(Buffer.alloc(5))),
        );
      };
      expect(await askThrough(inTwoParts)).toBe(text);
    });

    it('does not take a page for a message', async () => {
      await expect(askThrough(http(502))).rejects.toMatchObject({ kind: 'unreachable' });
    });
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

  it('names an IPv6 node with its brackets', async () => {
    const node = await nodeThat((stream) => reply(stream, frame('yes')), 10_000, '::ffff:127.0.0.1');
    await node.ask();
    expect(node.calls[0].headers[':authority']).toBe(`[::ffff:127.0.0.1]:${node.connection.address.port}`);
  });

  it('tells the node its deadline, and that it has given up', async () => {
    const node = await nodeThat(() => undefined, 300);
    await expect(node.ask()).rejects.toMatchObject({ kind: 'timeout' });
    await waitFor(() => node.calls[0]?.stream.closed, 'the reset');
    expect(node.calls[0].headers['grpc-timeout']).toBe('300m');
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
  async function readAll(node) {
    const texts = [];
    try {
      for await (const text of node.connection.stream('Ask', {}, NEVER)) texts.push(text);
    } catch ({ kind }) {
      texts.push(kind);
    }
    return texts;
  }
  const two = Buffer.concat([frame('a'), frame('b')]);

  it.each([
    ['OK', (stream) => reply(stream, two), []],
    ['an error', (stream) => reply(stream, two, { trailers: { 'grpc-status': '5' } }), ['not_found']],
    ['no status', (stream) => (stream.respond(GRPC), stream.end(two)), ['failed']],
    ['half a message', (stream) => reply(stream, Buffer.concat([two, Buffer.alloc(2)])), ['invalid_reply']],
    [
      'too long a message',
      (stream) => reply(stream, Buffer.concat([two, frame('x'.repeat(1001))])),
      ['oversized'],
    ],
  ])('gives its messages before %s', async (_title, handle, ending) => {
    expect(await readAll(await nodeThat(handle))).toEqual(['a', 'b', ...ending]);
  });

  it('does not end well if its last messages are lost with the connection', async () => {
    const node = await nodeThat((stream) => {
      stream.respond(GRPC, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers(OK)).write(frame('a'));
    });
    const texts = node.connection.stream('Ask', {}, NEVER);
    await texts.next();
    const [{ stream }] = node.calls;
    await once(stream.end(frame('b')), 'close');
    await new Promise((resolve) => node.sessions[0].ping(resolve));
    node.sockets[0].resetAndDestroy();
    await waitFor(() => node.connection.generation > 0, 'the break');
    await expect(texts.next()).rejects.toMatchObject({ kind: 'unreachable' });
  });

  it('holds the node back while it is not read, but no other call', async () => {
    const flood = Buffer.concat(Array(8000).fill(frame('x'.repeat(995))));
    const node = await nodeThat((stream, number) => reply(stream, number === 1 ? flood : frame('yes')));
    const texts = node.connection.stream('Ask', {}, NEVER);
    await texts.next();
    for (let call = 0; call < 50; call++) expect(await node.ask()).toBe('yes');
    expect(node.sessions[0].socket.bytesWritten).toBeLessThan(flood.length / 2);
    await texts.return();
    await waitFor(() => node.calls[0].stream.closed, 'the reset');
  });

  it('has the same frames wherever its bytes are cut', () => {
    const property = fc.property(
      fc.array(fc.uint8Array({ maxLength: 12 })),
      fc.infiniteStream(fc.nat(9)),
      (messages, sizes) => {
        const frames = messages.map((message) => frameOf(Buffer.from(message)));
        const [bytes, queue, taken] = [Buffer.concat(frames), new FrameQueue(), []];
        for (let at = 0; at < bytes.length;) {
          queue.push(bytes.subarray(at, (at += sizes.next().value)));
          for (let next; (next = queue.take());) taken.push(next);
        }
        expect([taken, queue.heldBytes]).toEqual([frames, 0]);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});
