import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { constants } from 'node:http2';
import { expect } from '@jest/globals';
import { fromBER, OctetString } from 'asn1js';
import { WebSocketServer } from 'ws';
import { MAX_TRAIL } from '../../src/api/tiers/headers.js';
import { MAX_IN_FLIGHT } from '../../src/api/tiers/instance.js';
import { isVouchedFor, parseNetworkKey } from '../../src/flow/network-key.js';
import { BlockCache } from '../../src/lookup/block-cache.js';
import { callerOf, ignore, NOTHING, replying, setUp, UNKNOWN } from '../../test/gateway/scripted-node.js';
import { count } from '../../test/store/blocks.js';
import { waitFor } from '../../test/support/wait.js';
import { listenLocally, restGatewayTo } from '../support/gateway.js';
import { openSocket } from '../support/sockets.js';
import { headsAround, rawReply } from './requests.js';
import { atAndPast, configWith, DEFAULTS, expectEdge, row, rowTestedIn } from './table.js';

export function nodeRows() {
  const pacer = 'test/sources/pacer.test.ts';
  rowTestedIn('A reply', [DEFAULTS.maxReplySize], 'test/flow/transport.test.ts', 'one at the limit');
  rowTestedIn('Calls under way to one node', [DEFAULTS.maxInFlight], pacer, 'grows to the ceiling');
  rowTestedIn(
    'Calls a second to one node',
    [DEFAULTS.maxRequestsPerSecond],
    pacer,
    'keeps to --max-requests-per-second',
  );
  row('The memory cache', async (blocks, characters) => {
    const keepsFirst = (lengths) => {
      const cache = new BlockCache(DEFAULTS.transactionErrorMessagesCacheSize);
      for (const [height, length] of lengths.entries())
        cache.set({ block: { id: String(height), height, errors: [{ errorMessage: { length } }] } });
      return cache.get('0') !== undefined;
    };
    expect(await atAndPast(blocks, (length) => keepsFirst(Array(length).fill(1)))).toEqual([true, false]);
    // Each block is charged a little for itself.
    expect([keepsFirst([1, characters - 1000]), keepsFirst([1, characters / 2, characters / 2])]).toEqual([
      true,
      false,
    ]);
  });
  row("A node's TLS certificate", async (limit) => {
    const { certificate, networkPubKey } = JSON.parse(
      readFileSync('test/flow/libp2p-certificate.json', 'utf8'),
    );
    const { raw, publicKey } = new X509Certificate(certificate);
    const paddedBy = (bytes) => {
      const { result } = fromBER(raw);
      result.valueBlock.value.push(new OctetString({ valueHex: Buffer.alloc(bytes, 0xff) }));
      return Buffer.from(result.toBER());
    };
    const overhead = paddedBy(1000).length - 1000;
    const isTrusted = (bytes) =>
      isVouchedFor({ raw: paddedBy(bytes - overhead), publicKey }, parseNetworkKey(networkPubKey, 'the key'));
    expect(await atAndPast(limit, isTrusted)).toEqual([true, false]);
  });
  row('Instances in `--full-history-url`', (limit) =>
    expectEdge(
      limit,
      (length) =>
        configWith(
          'fullHistoryUrl',
          count(length, 1).map((port) => `http://127.0.0.1:${port}`),
        ),
      /at most/,
    ),
  );
  rowTestedIn(
    'Instances that hand one question over',
    [MAX_TRAIL],
    'integration/tiers/loops.ts',
    'goes no further than sixteen',
  );
  rowTestedIn(
    'Questions under way to one instance',
    [MAX_IN_FLIGHT],
    'integration/tiers/failover.ts',
    'is sent a bounded number of requests',
  );
}

/** The status of a call whose metadata has `bytes`: each field counts 32 more than its name and value. */
async function callWithMetadata(address, path, bytes) {
  const { session, call } = callerOf({ url: `http://${address}` });
  await once(session, 'remoteSettings');
  const fields = [':method', 'POST', ':path', path, ':scheme', 'http', ':authority', address];
  const used = [...fields, 'content-type', 'application/grpc', 'pad'].join('').length + 6 * 32;
  return (await call(path, { pad: '0'.repeat(bytes - used) })).status;
}

export function gatewayRows() {
  row('URL and headers through the gateway', async (limit) => {
    const node = createServer({ maxHeaderSize: 2 * limit }, (_request, response) => response.end());
    const { address } = await restGatewayTo((await listenLocally(node)).url);
    const [within, past] = headsAround(limit);
    expect(await rawReply(address, within)).toMatch(/^HTTP\/1.1 200/);
    expect(await rawReply(address, past)).toMatch(/^HTTP\/1.1 431/);
  });
  row('Metadata through the gateway', async (limit) => {
    const { gateway } = await setUp(replying(NOTHING));
    const call = (bytes) => callWithMetadata(gateway.address, UNKNOWN, bytes);
    expect(await atAndPast(limit, call)).toEqual(['0', undefined]);
  });
  row("A caller's WebSocket message", async (limit) => {
    const server = createServer();
    new WebSocketServer({ server }).on('connection', (peer) =>
      peer.on('message', ({ length }) => peer.send(length)),
    );
    const { url } = await restGatewayTo((await listenLocally(server)).url);
    // A mask of zeros spares the work of masking.
    const { socket, received, closed } = await openSocket(url, '/', { generateMask: (mask) => mask.fill(0) });
    socket.send(Buffer.alloc(limit));
    expect(await received(1)).toEqual([String(limit)]);
    socket.send(Buffer.alloc(limit + 1));
    expect((await closed)[0]).toBe(1009);
  });
  row('gRPC connections to the Access node', async (limit) => {
    const { node, call } = await setUp(ignore, {}, { settings: { maxConcurrentStreams: 1 } });
    const replies = count(limit + 1).map(() => call(UNKNOWN));
    await waitFor(() => node.calls.length >= limit, 'the calls');
    node.handle = replying(NOTHING);
    for (const { stream } of [...node.calls]) node.handle(stream);
    expect(new Set((await Promise.all(replies)).map(({ status }) => status))).toEqual(new Set(['0']));
    expect(node.sessions).toHaveLength(limit);
  });
  row("Calls that one caller's connection resets", async (burst, perSecond) => {
    const { session, open } = await setUp(ignore);
    const startedAt = performance.now();
    let resets = 0;
    let isSentAway = false;
    session.on('goaway', () => (isSentAway = true));
    const roundTrip = () => isSentAway || new Promise((resolve) => session.ping(resolve));
    await once(session, 'remoteSettings');
    const allowed = () => burst + perSecond * (1 + (performance.now() - startedAt) / 1000);
    while (!isSentAway && resets < allowed() + 200) {
      const calls = count(50).map(() => open(UNKNOWN));
      await roundTrip();
      for (const { stream } of calls) stream.close(constants.NGHTTP2_CANCEL);
      resets += calls.length;
      await roundTrip();
    }
    expect([isSentAway, resets > burst]).toEqual([true, true]);
  });
}
