// Metadata, bytes and back pressure through the gRPC gateway, to a node that each test scripts.
import { createHash } from 'node:crypto';
import { constants, sensitiveHeaders } from 'node:http2';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { encode, failedResult, framed } from '../test/gateway/protobuf.js';
import {
  begin,
  GRPC,
  ignore,
  NOTHING,
  replying,
  RESULT,
  setUp,
  STATUSES,
  UNKNOWN,
} from '../test/gateway/scripted-node.js';
import { TEXT } from '../test/gateway/support.js';
import { waitFor } from '../test/support/wait.js';

const noise = (outputLength) => createHash('shake128', { outputLength }).digest();
const echo = (stream) => stream.pipe(begin(stream));
const written = (stream, bytes) => new Promise((resolve) => stream.write(bytes, resolve));

describe('metadata through the gRPC gateway', () => {
  it.each([4096, 0])(
    'comes back as it was sent, from a node with a table of %d bytes',
    async (headerTableSize) => {
      const own = (headers) =>
        Object.fromEntries(Object.entries(headers).filter(([name]) => /^x-/.test(name)));
      const { call } = await setUp(
        (stream, headers) =>
          begin(stream.resume(), own(headers), { ...own(headers), 'grpc-status': '0' }).end(NOTHING),
        {},
        { settings: { headerTableSize } },
      );
      const byte = fc.oneof(fc.integer({ min: 0x21, max: 0x7e }), fc.integer({ min: 0x80, max: 0xff }));
      // The run of short codes makes nghttp2 choose Huffman coding for the rest too.
      const value = fc
        .tuple(fc.array(byte, { maxLength: 20 }), fc.constantFrom(0, 100, 127, 300, 9000))
        .map(([bytes, run]) => String.fromCharCode(...bytes) + 'e'.repeat(run));
      const metadata = fc.dictionary(
        fc.nat(20).map((number) => `x-${number}`),
        value,
        { maxKeys: 6 },
      );

      for (const sent of fc.sample(metadata, { seed: 4511, numRuns: 150 })) {
        const { headers, trailers } = await call(UNKNOWN, sent);
        expect([own(headers), own(trailers)]).toEqual([sent, sent]);
      }
    },
  );

  it('stays out of compression tables where it is sensitive', async () => {
    const secret = { 'x-secret': 's', [sensitiveHeaders]: ['x-secret'] };
    const { node, call } = await setUp((stream) => begin(stream.resume(), secret, secret).end(NOTHING));

    const { headers, trailers } = await call(UNKNOWN, secret);

    for (const seen of [node.calls[0].headers, headers, trailers])
      expect([...seen[sensitiveHeaders]]).toEqual(['x-secret']);
  });

  it("names the node instead of the caller's host, and skips an interim reply", async () => {
    const { node, call } = await setUp((stream) => {
      stream.additionalHeaders({ ':status': 103 });
      replying(NOTHING)(stream);
    });

    expect(await call(UNKNOWN, { host: 'gateway.test' })).toMatchObject({ headers: GRPC, status: '0' });
    expect(node.calls[0].raw.join(' ')).not.toContain('gateway.test');
  });
});

describe('bytes through the gRPC gateway', () => {
  it.each([1000, 2 ** 24])(
    'arrive whole for calls that share a node with a window of %d',
    async (initialWindowSize) => {
      const { call } = await setUp(echo, {}, { settings: { initialWindowSize } });
      const bodies = [1, 16_384, 16_385, 70_000, 1_500_000].map(noise);

      const replies = await Promise.all(bodies.map((body) => call(UNKNOWN, {}, body)));

      expect(replies.map(({ body }, at) => body.equals(bodies[at]))).toEqual(bodies.map(() => true));
    },
  );

  it('end at the node when there are none, also in the call that dials', async () => {
    const { open } = await setUp(echo);
    const { stream, done } = open(UNKNOWN);

    stream.end(Buffer.alloc(0));

    expect((await done).status).toBe('0');
  });

  it('hold the caller back while the node does not read', async () => {
    const { node, open, call } = await setUp(ignore);
    const body = noise(100_000);
    const { stream, done } = open(UNKNOWN);
    for (let count = 0; count < 50; count++) stream.write(body);
    stream.end();
    const { stream: atNode } = await waitFor(() => node.calls[0], 'the call');
    node.handle = replying(NOTHING);

    for (let round = 0; round < 100; round++) await call(UNKNOWN);
    expect(stream.writableLength).toBeGreaterThan(4_500_000);
    echo(atNode);
    expect((await done).body.length).toBe(50 * body.length);
  });

  it('are patched in order when they come one at a time, or many messages at once', async () => {
    const plain = framed(encode([1, encode([1, 4])]));
    const updates = (text) => {
      const failed = framed(encode([1, failedResult(text)]));
      return Buffer.concat([plain, failed, NOTHING, failed, plain]);
    };
    const { node, call } = await setUp(async (stream) => {
      begin(stream.resume());
      for (const byte of updates('failed')) await written(stream, Buffer.of(byte));
      stream.end();
    });

    expect((await call(STATUSES)).body).toEqual(updates(TEXT));
    node.handle = replying(updates('failed'));
    expect((await call(STATUSES)).body).toEqual(updates(TEXT));
  });

  it('hold the node back while a text is awaited, and other calls go on', async () => {
    const filler = framed(encode([1, encode([4, Buffer.alloc(100_000)])]));
    const first = (text) => framed(encode([1, failedResult(text)]));
    // The time limit for a text must not run out.
    const clock = { now: () => 0, after: () => ignore };
    const { node, gateway, call } = await setUp(
      (stream) => {
        begin(stream.resume()).write(first('failed'));
        for (let count = 0; count < 50; count++) stream.write(filler);
        stream.end();
      },
      { clock },
    );
    const release = gateway.lookup.hold();
    const reply = call(STATUSES);
    await waitFor(() => gateway.lookup.asked.length > 0, 'the lookup');
    node.handle = replying(NOTHING);

    for (let round = 0; round < 20; round++) await call(RESULT);
    expect(node.calls[0].stream.writableLength).toBeGreaterThan(3_500_000);
    release();
    expect((await reply).body.equals(Buffer.concat([first(TEXT), ...Array(50).fill(filler)]))).toBe(true);
  });
});

describe('a reply that the node breaks off', () => {
  it('has no status, even if the reset says that nothing is wrong', async () => {
    const { node, open } = await setUp((stream) => begin(stream.resume()).write(NOTHING));
    const { stream, seen, done } = open(STATUSES);
    stream.end(NOTHING);
    await waitFor(() => seen.chunks.length > 0, 'a message');

    node.calls[0].stream.destroy();

    expect(await done).toMatchObject({ body: NOTHING, status: undefined });
  });

  it('ends for a caller that is still sending', async () => {
    const { node, open } = await setUp((stream) => begin(stream).write(NOTHING));
    const { stream, seen, done } = open(UNKNOWN);
    stream.end(Buffer.alloc(2_000_000));
    await waitFor(() => seen.chunks.length > 0, 'a message');

    node.calls[0].stream.destroy();

    expect(await done).toMatchObject({ body: NOTHING, status: undefined });
  });
});

describe('a request that is not gRPC', () => {
  it('passes without a body or trailers', async () => {
    const { open } = await setUp((stream) => {
      stream.respond({ ':status': 404 });
      stream.end(String(stream.endAfterHeaders));
    });

    const { headers, body, rstCode } = await open('/', { ':method': 'GET' }).done;

    expect([headers[':status'], String(body), rstCode]).toEqual([404, 'true', 0]);
  });

  it('is reset if it asks for a tunnel', async () => {
    const { node, open } = await setUp(ignore);
    const tunnel = { ':method': 'CONNECT', ':authority': `127.0.0.1:${node.port}` };

    expect((await open(undefined, tunnel).done).rstCode).toBe(constants.NGHTTP2_INTERNAL_ERROR);
    expect(node.calls).toEqual([]);
  });
});
