// The node here is a bare HTTP/2 server, so that each test decides every frame.
import { once } from 'node:events';
import { constants } from 'node:http2';
import { connect as dial, createServer as createTcpServer } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { deflateRawSync, deflateSync, gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { CLOSE_GRACE_MS } from '../src/api/listener.js';
import { encode, failedResult, framed, id } from '../test/gateway/protobuf.js';
import {
  begin,
  callerOf,
  GRPC,
  ignore,
  NOTHING,
  replying,
  RESULT,
  setUp,
  startNode,
  STATUSES,
  UNKNOWN,
} from '../test/gateway/scripted-node.js';
import { BLOCK, NEVER, TEXT, TX } from '../test/gateway/support.js';
import { fastClock } from '../test/support/clocks.js';
import { listenLocally } from '../test/support/listen.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { grpcGatewayTo } from './support/gateway.js';

describe('a call through the gRPC gateway', () => {
  it('keeps its metadata, deadline, status and trailers, repeats included', async () => {
    const trailers = { 'grpc-status': '9', 'grpc-message': 'not%20yet', 'why-bin': ['AQ', 'Ag'] };
    const { node, call } = await setUp((stream) =>
      begin(stream.resume(), { 'x-node': 'an1' }, trailers).end(NOTHING),
    );

    const reply = await call(UNKNOWN, {
      'grpc-timeout': '5S',
      authorization: 'Bearer t',
      'x-bin': ['AQ', 'Ag'],
    });

    const [{ headers, raw }] = node.calls;
    expect(headers).toMatchObject({ ':authority': `127.0.0.1:${node.port}`, 'grpc-timeout': '5S' });
    expect(raw.join(' ')).toContain('authorization Bearer t x-bin AQ x-bin Ag');
    expect(Object.entries(reply.headers)).toEqual(Object.entries({ ...GRPC, 'x-node': 'an1' }));
    expect(reply.rawTrailers.join(' ')).toBe('grpc-status 9 grpc-message not%20yet why-bin AQ why-bin Ag');
  });

  it.each([RESULT, UNKNOWN])('keeps a trailers-only reply of %s in one frame', async (path) => {
    const head = { ...GRPC, 'grpc-status': '5', 'grpc-message': 'x'.repeat(30_000) };
    const { call } = await setUp((stream) => stream.resume().respond(head, { endStream: true }));

    expect(await call(path)).toMatchObject({ headers: head, isHeadOnly: true });
  });

  it('is told how much metadata it may have', async () => {
    const { session } = await setUp(ignore);

    await waitFor(() => session.remoteSettings.maxHeaderListSize === 2 ** 16 - 1, 'the limit');
  });

  it('streams both ways at once, and does not patch a method that it does not know', async () => {
    const { open } = await setUp((stream) => stream.pipe(begin(stream)));
    const { stream, seen, done } = open(UNKNOWN);
    const message = framed(failedResult('failed'));

    stream.write(message);
    await waitFor(() => seen.chunks.length > 0, 'the echo');
    stream.end(message);

    expect(await done).toMatchObject({ body: Buffer.concat([message, message]), status: '0' });
  });

  it('gets the reply of a node that stops reading the request', async () => {
    const { open } = await setUp((stream) => begin(stream, {}, { 'grpc-status': '8' }).end(NOTHING));
    const { stream, seen } = open(UNKNOWN);

    stream.write(Buffer.alloc(8_000_000));

    expect((await waitFor(() => seen.trailers, 'the status'))['grpc-status']).toBe('8');
  });

  it('is cancelled at the node, without its request seeming complete', async () => {
    const { node, open } = await setUp(ignore);
    const { stream } = open(UNKNOWN);
    stream.write(NOTHING);
    const { stream: atNode } = await waitFor(() => node.calls[0], 'the call');
    const events = [];
    atNode
      .resume()
      .on('aborted', () => events.push('aborted'))
      .on('end', () => events.push('end'));

    addAbortSignal(AbortSignal.abort(), stream);

    await waitFor(() => atNode.closed, 'the cancellation');
    expect([atNode.rstCode, events[0]]).toEqual([constants.NGHTTP2_CANCEL, 'aborted']);
  });

  it.each([RESULT, UNKNOWN])("gets the node's reset of %s", async (path) => {
    const code = constants.NGHTTP2_ENHANCE_YOUR_CALM;
    const { node, open } = await setUp((stream) => begin(stream).write(NOTHING));
    const { stream, seen, done } = open(path);
    stream.end(NOTHING);
    await waitFor(() => seen.chunks.length > 0, 'a message');

    node.calls[0].stream.close(code);

    expect(await done).toMatchObject({ rstCode: code, status: undefined });
  });

  it('holds the node back while the caller does not read', async () => {
    const update = framed(encode([1, encode([4, Buffer.alloc(100_000)])]));
    const { node, open } = await setUp((stream) => {
      begin(stream.resume());
      for (let count = 0; count < 200; count++) stream.write(update);
      stream.end();
    });
    const { stream, done } = open(STATUSES);
    stream.pause().end(NOTHING);
    await waitFor(() => stream.readableLength > 0, 'the first bytes');
    node.handle = replying(NOTHING);

    for (let round = 0; round < 20; round++) await open(UNKNOWN).stream.end().toArray();
    expect(node.calls[0].stream.writableLength).toBeGreaterThan(15_000_000);
    stream.resume();
    expect((await done).body.length).toBe(200 * update.length);
  });
});

describe('a result through the gRPC gateway', () => {
  const textless = framed(failedResult('failed'));
  const patched = framed(failedResult(TEXT));

  itSlow('field case 6: is patched inside a 26 MB reply, unless that is over the limit', async () => {
    const withEvents = (text) => framed(failedResult(text, [4, Buffer.alloc(26_000_000, 7)]));
    const { node, call } = await setUp(replying(withEvents('failed')));
    const limited = callerOf(await grpcGatewayTo(node.port, { maxReplyBytes: 2 ** 20 }));

    expect((await call(RESULT)).body.equals(withEvents(TEXT))).toBe(true);
    expect((await limited.call(RESULT)).body.equals(withEvents('failed'))).toBe(true);
  });

  it('takes block and id from the request where it lacks them, and is left alone without a block', async () => {
    const bare = framed(encode([1, 4], [2, 1]));
    const { call } = await setUp(replying(bare));
    const filled = framed(encode([1, 4], [2, 1], [3, TEXT]));
    const zipped = framed(gzipSync(encode([1, id(TX)], [2, id(BLOCK)])), 1);

    expect((await call(RESULT, { 'grpc-encoding': 'gzip' }, zipped)).body).toEqual(filled);
    expect((await call(`${RESULT}ByIndex`, {}, framed(encode([1, id(BLOCK)])))).body).toEqual(filled);
    expect((await call(RESULT, {}, framed(encode([1, id(TX)])))).body).toEqual(bare);
  });

  it('is patched under gzip and both kinds of deflate', async () => {
    const { node, call } = await setUp(ignore);
    const under = async (encoding, compress) => {
      node.handle = replying(framed(compress(failedResult('failed')), 1), { 'grpc-encoding': encoding });
      return (await call(RESULT)).body;
    };

    const zipped = await under('gzip', gzipSync);
    expect([zipped[0], gunzipSync(zipped.subarray(5))]).toEqual([1, failedResult(TEXT)]);
    expect(await under('deflate', deflateSync)).toEqual(patched);
    expect(await under('deflate', deflateRawSync)).toEqual(patched);
  });

  it('is not offered to the node in snappy, and passes if it comes so all the same', async () => {
    const opaque = framed(failedResult('failed'), 1);
    const { node, call } = await setUp(replying(opaque, { 'grpc-encoding': 'snappy' }));
    const headers = { 'grpc-accept-encoding': 'snappy,gzip' };

    expect((await call(RESULT, headers)).body).toEqual(opaque);
    await call(UNKNOWN, headers);
    expect(node.calls.map((made) => made.headers['grpc-accept-encoding'])).toEqual(['gzip', 'snappy,gzip']);
  });

  it("passes unchanged inside the caller's deadline when the lookup hangs", async () => {
    const { gateway, call } = await setUp(replying(textless));
    gateway.lookup.gate = NEVER;
    const startedAt = performance.now();

    expect(await call(RESULT, { 'grpc-timeout': '1000m' })).toMatchObject({ body: textless, status: '0' });
    expect(performance.now() - startedAt).toBeLessThan(1000);
  });

  it('keeps its place in a stream, even if the connection closes during the lookup', async () => {
    const filler = framed(encode([1, encode([4, Buffer.alloc(200_000)])]));
    const updates = (text) => Buffer.concat([framed(encode([1, failedResult(text)])), filler]);
    const { node, gateway, call } = await setUp(replying(updates('failed')));
    const release = gateway.lookup.hold();
    const reply = call(STATUSES);
    await waitFor(() => node.calls[0].stream.closed, 'the whole reply');

    await new Promise((resolve) => node.sessions[0].ping(resolve));
    await node.crash();
    expect((await call(UNKNOWN)).status).toBe('14');
    release();

    const { body, status } = await reply;
    expect([body.equals(updates(TEXT)), status]).toEqual([true, '0']);
  });
});

describe("the gRPC gateway's connection", () => {
  it('says UNAVAILABLE while the node is down, in mid-stream too, and finds it again', async () => {
    const { node, open, call } = await setUp((stream) => begin(stream).write(NOTHING));
    const streams = [open(UNKNOWN), open(STATUSES)];
    for (const { stream } of streams) stream.end(NOTHING);
    await waitFor(() => streams.every(({ seen }) => seen.chunks.length > 0), 'both streams');

    await node.crash();
    for (const { done } of streams) expect((await done).status).toBe('14');
    expect(await call(RESULT)).toMatchObject({ status: '14', isHeadOnly: true });
    await startNode(replying(NOTHING), {}, node.port);
    expect((await call(RESULT)).status).toBe('0');
  });

  it('is replaced after a GOAWAY, while its calls finish', async () => {
    const { node, call } = await setUp(ignore);
    const earlier = call(UNKNOWN);
    await waitFor(() => node.calls[0], 'the call');
    node.handle = replying(NOTHING);

    node.sessions[0].goaway();
    await new Promise((resolve) => node.sessions[0].ping(resolve));

    expect([(await call(UNKNOWN)).status, node.sessions.length]).toEqual(['0', 2]);
    node.handle(node.calls[0].stream);
    expect((await earlier).status).toBe('0');
  });

  it("is joined by another at the node's limit of concurrent streams", async () => {
    const { node, call } = await setUp(ignore, {}, { settings: { maxConcurrentStreams: 2 } });

    const replies = Array.from({ length: 5 }, () => call(UNKNOWN));
    await waitFor(() => node.calls.length === 5, 'all calls');
    for (const { stream } of node.calls) replying(NOTHING)(stream);

    expect((await Promise.all(replies)).map(({ status }) => status)).toEqual(Array(5).fill('0'));
    expect(node.sessions).toHaveLength(3);
  });

  itSlow(
    "spreads one caller's cancellations, so that a node that limits resets keeps the others' calls",
    async () => {
      // Node's server, like this one, ends a connection at about 1000 resets in a burst.
      const { node, gateway, call } = await setUp(ignore);
      const bystander = call(UNKNOWN);
      const { stream: waiting } = await waitFor(() => node.calls[0], 'the call');

      for (let round = 1; round <= 3; round++) {
        const caller = callerOf(gateway);
        for (let count = 0; count < 500; count++) caller.open(UNKNOWN);
        await waitFor(() => node.calls.length > 500 * round, 'the calls');
        caller.session.destroy();
        await waitFor(() => node.calls.slice(1).every(({ stream }) => stream.closed), 'the cancellations');
      }

      expect(waiting.closed).toBe(false);
      replying(NOTHING)(waiting);
      expect((await bystander).status).toBe('0');
    },
  );

  it('outlasts a slow call without pings, and is given up when the node falls silent', async () => {
    const node = await startNode(ignore);
    let isSilent = true;
    const wire = createTcpServer((near) => {
      const far = dial(node.port, '127.0.0.1').on('error', ignore);
      near.on('data', (data) => isSilent || far.write(data)).on('close', () => far.destroy());
      far.on('data', (data) => isSilent || near.write(data));
    });
    const { call } = callerOf(
      await grpcGatewayTo((await listenLocally(wire)).port, { clock: fastClock(10) }),
    );
    expect((await call(UNKNOWN)).status).toBe('14');

    isSilent = false;
    const slow = call(UNKNOWN);
    const { stream } = await waitFor(() => node.calls[0], 'the call');
    stream.session.on('ping', () => stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM));
    await once(stream.session, 'remoteSettings');
    node.handle = replying(NOTHING);
    node.handle(stream);
    expect((await slow).status).toBe('0');

    isSilent = true;
    expect((await call(UNKNOWN)).status).toBe('14');
    isSilent = false;
    expect((await call(UNKNOWN)).status).toBe('0');
  });

  it('is given up when it stalls under an open call, without a further call', async () => {
    // No header this large can be decoded, and Node then stops reading without an event.
    const trailers = { 'grpc-status': '3', 'grpc-message': '%C3%A9'.repeat(20_000) };
    const { node, call } = await setUp(
      (stream) => begin(stream.resume(), {}, trailers).end(NOTHING),
      { clock: fastClock(10) },
      { maxSendHeaderBlockLength: 2 ** 20 },
    );

    expect((await call(UNKNOWN)).status).toBe('14');
    node.handle = replying(NOTHING);
    expect((await call(UNKNOWN)).status).toBe('0');
  });

  itSlow('closes within the grace, with a stream open', async () => {
    const { node, gateway, open } = await setUp((stream) => begin(stream));
    const { done } = open(UNKNOWN);
    await waitFor(() => node.calls[0], 'the call');
    const startedAt = performance.now();

    await Promise.all([gateway.close(), done]);

    expect(performance.now() - startedAt).toBeLessThan(CLOSE_GRACE_MS);
    await waitFor(() => node.sockets.size === 0, 'the connection to close');
  });
});
