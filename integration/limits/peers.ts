import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { constants } from 'node:http2';
import { expect, it } from '@jest/globals';
import { fromBER, OctetString } from 'asn1js';
import { WebSocketServer } from 'ws';
import { WebhookSender } from '../../src/alerts/webhook-sender.js';
import { BlockCache } from '../../src/app/indexer/block-cache.js';
import { resultRoute } from '../../src/gateway/rest/routes.js';
import { isVouchedFor, parseNetworkKey } from '../../src/nodes/network-key.js';
import { encode, failedResult, framed, id } from '../../test/gateway/protobuf.js';
import {
  callerOf,
  ignore,
  NOTHING,
  replying,
  RESULT,
  setUp,
  UNKNOWN,
} from '../../test/gateway/scripted-node.js';
import { BLOCK, TEXT, TX } from '../../test/gateway/support.js';
import { count } from '../../test/store/blocks.js';
import { testContext } from '../../test/support/context.js';
import { listenLocally } from '../../test/support/listen.js';
import { itSlow } from '../../test/support/programs.js';
import { waitFor } from '../../test/support/wait.js';
import { restGatewayTo } from '../support/gateway.js';
import { openSocket } from '../support/sockets.js';
import { atAndPast, configWith, DEFAULTS, expectEdge, KiB, MiB } from './edges.js';
import { headsAround, rawReply } from './requests.js';

export function nodeLimits() {
  it('The memory cache', async () => {
    const blocks = 1000;
    const characters = 32 * MiB;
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
  it("A node's TLS certificate", async () => {
    const limit = 16 * KiB;
    const { certificate, networkPubKey } = JSON.parse(
      readFileSync('test/nodes/libp2p-certificate.json', 'utf8'),
    );
    const { raw, publicKey } = new X509Certificate(certificate);
    const paddedBy = (bytes) => {
      const { result } = fromBER(raw);
      result.valueBlock.value.push(new OctetString({ valueHex: Buffer.alloc(bytes, 0xff) }));
      return Buffer.from(result.toBER());
    };
    const overhead = paddedBy(1000).length - 1000;
    // The padding breaks the certificate's own signature, and not that of the node.
    const isTrusted = (bytes) =>
      isVouchedFor(
        { raw: paddedBy(bytes - overhead), publicKey, verify: () => true },
        parseNetworkKey(networkPubKey, 'the key'),
      );
    expect(await atAndPast(limit, isTrusted)).toEqual([true, false]);
  });
  it('Alerts that are being tried', async () => {
    const limit = 1000;
    const triedOf = async (waiting) => {
      const tried = new Set();
      const outbox = {
        waitingAlerts: (most) => count(waiting).slice(0, most),
        alert: (id) => void tried.add(id),
      };
      // None can be forgotten, so all stay waiting.
      const writer = { onCommit: ignore, run: () => Promise.reject(new Error('no space')) };
      const stop = new AbortController();
      const running = new WebhookSender({}, outbox, writer, { ...testContext(), signal: stop.signal }).run();
      // A round waits for nothing but promises.
      await new Promise(setImmediate);
      stop.abort();
      await running;
      return tried.size;
    };
    expect(await atAndPast(limit, triedOf)).toEqual([limit, limit]);
  });
  it('Instances in --full-history-url', async () => {
    const limit = 32;
    await expectEdge(limit, (length) =>
      configWith(
        'fullHistoryUrl',
        count(length, 1).map((port) => `http://127.0.0.1:${port}`),
      ),
    );
  });
}

/** The status of a call whose metadata has `bytes`: each field counts 32 more than its name and value. */
async function callWithMetadata(address, path, bytes) {
  const { session, call } = callerOf({ url: `http://${address}` });
  await once(session, 'remoteSettings');
  const fields = [':method', 'POST', ':path', path, ':scheme', 'http', ':authority', address];
  const used = [...fields, 'content-type', 'application/grpc', 'pad'].join('').length + 6 * 32;
  return (await call(path, { pad: '0'.repeat(bytes - used) })).status;
}

export function gatewayLimits() {
  it('URL and headers through the gateway', async () => {
    const limit = MiB;
    const node = createServer({ maxHeaderSize: 2 * limit }, (_request, response) => response.end());
    const { address } = await restGatewayTo((await listenLocally(node)).url);
    const [within, past] = headsAround(limit);
    expect(await rawReply(address, within)).toMatch(/^HTTP\/1.1 200/);
    expect(await rawReply(address, past)).toMatch(/^HTTP\/1.1 431/);
  });
  it('Metadata through the gateway', async () => {
    const limit = 65_535;
    const { gateway } = await setUp(replying(NOTHING));
    const call = (bytes) => callWithMetadata(gateway.address, UNKNOWN, bytes);
    expect(await atAndPast(limit, call)).toEqual(['0', undefined]);
  });
  it('Fields of that metadata', async () => {
    const limit = 1024;
    const { call } = await setUp(replying(NOTHING), {}, { maxHeaderListPairs: 2 * limit });
    // Five are the call's own.
    const metadata = (fields) => Object.fromEntries(count(fields - 5).map((n) => [`field-${n}`, 'x']));
    const statusOf = async (fields) => (await call(UNKNOWN, metadata(fields))).status;
    expect(await atAndPast(limit, statusOf)).toEqual(['0', undefined]);
  });
  it('A request for a result, framed', async () => {
    const limit = 64 * KiB;
    const { call } = await setUp((stream) =>
      stream.resume().on('end', () => replying(framed(failedResult('')))(stream)),
    );
    const getsText = async (bytes) => {
      // The frame, the id and the head of an unknown field take 43 bytes.
      const request = framed(encode([1, id(BLOCK)], [15, 'x'.repeat(bytes - 43)]));
      return (await call(`${RESULT}ByIndex`, {}, request)).body.includes(TEXT);
    };
    expect(await atAndPast(limit, getsText)).toEqual([true, false]);
  });
  it('Nesting of an item in /experimental/ replies', async () => {
    const limit = 4;
    const item = { transaction_id: TX, result: { status_code: 1, error_message: '' } };
    const nested = (depth) => (depth === 0 ? item : [nested(depth - 1)]);
    const found = (depth) => resultRoute('/experimental/v1/scheduled').locate(nested(depth)).length;
    expect(await atAndPast(limit, found)).toEqual([1, 0]);
  });
  it("A caller's WebSocket message", async () => {
    const limit = 16 * MiB;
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
  it('gRPC connections to the Access node', async () => {
    const limit = 64;
    const { node, call } = await setUp(ignore, {}, { settings: { maxConcurrentStreams: 1 } });
    const replies = count(limit + 1).map(() => call(UNKNOWN));
    await waitFor(() => node.calls.length >= limit, 'the calls');
    node.handle = replying(NOTHING);
    for (const { stream } of [...node.calls]) node.handle(stream);
    expect(new Set((await Promise.all(replies)).map(({ status }) => status))).toEqual(new Set(['0']));
    expect(node.sessions).toHaveLength(limit);
  });
  itSlow("Calls that one caller's connection resets", async () => {
    const burst = 1000;
    const perSecond = 33;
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
