import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { expect, it } from '@jest/globals';
import { WebSocketServer } from 'ws';
import { ReplyBudget } from '../../src/api/replies/reply-budget.js';
import { StreamSocket } from '../../src/api/rest/stream/socket.js';
import { limitedExportSource } from '../../src/app/reader/export-source.js';
import { readPage } from '../../src/archive/pages.js';
import { createClient } from '../../src/client/index.js';
import { parseFilterList } from '../../src/model/query/filter-list.js';
import { encode, framed } from '../../test/gateway/protobuf.js';
import { callerOf } from '../../test/gateway/scripted-node.js';
import { blockWith, openHistory } from '../../test/read/search/support.js';
import { blockAt, count, idOf } from '../../test/store/blocks.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { testContext } from '../../test/support/context.js';
import { listenLocally } from '../../test/support/listen.js';
import { waitFor } from '../../test/support/wait.js';
import { readStream } from '../support/stream.js';
import { atAndPast, expectEdge, KiB, MiB } from './edges.js';

/** The start of the reply to these bytes. */
export async function rawReply(address, head, { thenEnd = false } = {}) {
  const [host, port] = address.split(':');
  const socket = connect(Number(port), host).on('error', () => undefined);
  onCleanup(() => socket.destroy());
  if (thenEnd) socket.end(head);
  else socket.write(head);
  return String((await once(socket, 'data'))[0]);
}

/** Node does not count separators. So the first head has `limit` bytes with them, and the second one more without. */
export function headsAround(limit) {
  const head = (padding) => `GET /healthz HTTP/1.1\r\nHost: a\r\nPad: ${'x'.repeat(padding)}\r\n\r\n`;
  return [head(limit - head(0).length), head(limit + 1 - '/healthzHostaPad'.length)];
}

const PING = '/flow.execution.ExecutionAPI/Ping';

export function requestLimits(scene) {
  const search = async (query) => {
    const { status, body } = await scene.server.get(`/v1/transaction_errors?${new URLSearchParams(query)}`);
    if (status !== 200) throw Object.assign(new Error(body.message), { code: body.reason });
  };
  it('URL and headers over REST', async () => {
    const limit = 64 * KiB;
    const [within, past] = headsAround(limit);
    expect(await rawReply(scene.server.restAddress, within)).toMatch(/^HTTP\/1.1 200/);
    expect(await rawReply(scene.server.restAddress, past)).toMatch(/^HTTP\/1.1 431.*"invalid_argument"/s);
    await search({
      q: '語'.repeat(1000),
      transaction_id: count(100)
        .map((n) => `0x${idOf(n)}`)
        .join(', '),
    });
  });
  it('A gRPC request', async () => {
    const limit = 64 * KiB;
    const { call } = callerOf({ url: `http://${scene.server.rpcAddress}` });
    // One unknown field, whose tag and length take four bytes.
    const ping = async (bytes) => (await call(PING, {}, framed(encode([1, 'x'.repeat(bytes - 4)])))).status;
    expect(await atAndPast(limit, ping)).toEqual(['0', '8']);
  });
  it('Metadata of a gRPC call', async () => {
    const limit = 128;
    // Five are the call's own.
    const metadata = (fields) => Object.fromEntries(count(fields - 5).map((n) => [`field-${n}`, 'x']));
    const { call } = callerOf({ url: `http://${scene.server.rpcAddress}` });
    const ping = async (fields) => (await call(PING, metadata(fields))).status;
    expect(await atAndPast(limit, ping)).toEqual(['0', undefined]);
  });
  it('Lookups waiting for nodes', async () => {
    const limit = 1000;
    const { net, server } = scene;
    net.access.fault = 'hang';
    const refused = [];
    for (const height of count(limit + 1, 5000))
      server.queries.block(height).catch(({ code }) => refused.push(code));
    await waitFor(() => refused.length > 0, 'a refusal');
    expect(refused).toEqual(['rate_limited']);
  });
  it('Entries or groups in a page', async () => {
    const most = 1000;
    await expectEdge(most, (limit) => search({ limit }));
  });
  it('q', async () => {
    const limit = 1000;
    await expectEdge(limit, (length) => search({ q: 'x'.repeat(length) }));
  });
  it('Ids in transaction_id', async () => {
    const limit = 100;
    await expectEdge(limit, (ids) => search({ transaction_id: count(ids).map(idOf) }));
  });
  it('Bytes in a page of entries or groups', async () => {
    const limit = 2 * MiB;
    const bytesPerEntry = 512;
    const sizesWith = async (bytes) => {
      const { add, search } = await openHistory();
      await add(blockWith(1, 'left out'), blockWith(2, 'y'), blockWith(3, 'x'.repeat(bytes - bytesPerEntry)));
      const [{ errors }, { groups }] = [
        await search.failures({}),
        await search.groups({ order: 'last_seen' }),
      ];
      return [errors.length, groups.length];
    };
    expect(await atAndPast(limit, sizesWith)).toEqual([
      [2, 2],
      [1, 1],
    ]);
  });
  it('A page of /v1/export', async () => {
    const heights = 2048;
    const failures = 4096;
    const characters = 2 * MiB;
    const blocksInPage = async (...blocks) => {
      const history = { coverage: { complete: [{ from: 0, to: blocks.length - 1 }], placeholder: [] } };
      const journal = { ...history, blocks: ({ to }) => blocks.slice(0, to + 1) };
      return (await readPage({ readForStreams: (read) => read(journal) }, { from: 0, to: 1e6 })).blocks
        .length;
    };
    const withErrors = (errors) => blocksInPage({ height: 0, errors }, blockAt(1));
    const many = (length) => withErrors(Array(length).fill({ errorMessage: 'x' }));
    const long = (length) => withErrors([{ errorMessage: 'x'.repeat(length) }]);
    const clean = (length) => blocksInPage(...count(length).map((height) => ({ height, errors: [] })));
    expect(await atAndPast(heights, clean)).toEqual([heights, heights]);
    expect([await atAndPast(failures - 1, many), await atAndPast(characters - 1, long)]).toEqual([
      [2, 1],
      [2, 1],
    ]);
  });
  it('Pages of /v1/export at once', async () => {
    const running = 2;
    const waiting = 32;
    const { pages } = limitedExportSource(async () => ({ pages: async () => undefined }));
    const askAtOnce = (times) => Promise.all(count(times).map(() => pages({ from: 0, to: 0 })));
    await expectEdge(running + waiting, askAtOnce, 'rate_limited');
  });
}

export function streamLimits(scene) {
  const select = (length, value) =>
    parseFilterList('errors', Array(length).fill({ field: 'summary', value }), 'or');
  it('The one request of a socket', async () => {
    const limit = 64 * KiB;
    const lastFrame = async (bytes) =>
      (await readStream(scene.server, '{"ignore_live":true}'.padEnd(bytes))).at(-1);
    expect(await atAndPast(limit, lastFrame)).toMatchObject([
      { type: 'end' },
      { reason: 'invalid_argument' },
    ]);
  });
  it('Filters of a stream, rule or webhook', async () => {
    const limit = 100;
    await expectEdge(limit, (length) => select(length, 'x'));
  });
  it("A filter's value", async () => {
    const limit = 4096;
    await expectEdge(limit, (length) => select(1, 'x'.repeat(length)));
  });
  it('Bytes that wait for all readers', async () => {
    const limit = 64 * MiB;
    const cutReaders = (bytes) => {
      const budget = new ReplyBudget(testContext());
      const readers = { first: new PassThrough(), second: new PassThrough() };
      budget.countBacklog(readers.first, [{ length: bytes - 1 }]);
      budget.countBacklog(readers.second, [{ length: 1 }]);
      return Object.keys(readers).filter((name) => readers[name].destroyed);
    };
    expect(await atAndPast(limit, cutReaders)).toEqual([[], ['first']]);
  });
  it('Pongs that wait for one reader', async () => {
    const limit = 64;
    const pongsAfter = (pings) => {
      // No pong is ever reported as written.
      const socket = new StreamSocket(null, undefined, {});
      let pongs = 0;
      socket.pong = () => pongs++;
      for (let ping = 0; ping < pings; ping++) socket.answerPing(Buffer.alloc(0));
      return pongs;
    };
    expect(await atAndPast(limit, pongsAfter)).toEqual([limit, limit]);
  });
  it('A frame in the Node client', async () => {
    const limit = 500 * MiB;
    // The frame is only announced, so one that is taken ends with the connection.
    const reasonAfter = async (bytes) => {
      const server = createServer();
      new WebSocketServer({ server }).on('connection', (socket, request) =>
        socket.once('message', () => {
          const header = Buffer.from([0x81, 127, ...Buffer.alloc(8)]);
          header.writeUInt32BE(bytes, 6);
          request.socket.end(header);
        }),
      );
      const client = createClient((await listenLocally(server)).url);
      return client.stream({}, { retry: { initialAttempts: 1 } }).done.catch(({ code }) => code);
    };
    expect(await atAndPast(limit, reasonAfter)).toEqual(['unreachable', 'invalid_argument']);
  });
}
