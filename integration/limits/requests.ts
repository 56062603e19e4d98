import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { expect } from '@jest/globals';
import { WebSocketServer } from 'ws';
import { MAX_ADDRESSES } from '../../src/api/clients/budgets.js';
import { BUDGET } from '../../src/api/replies/reply-budget.js';
import { MAX_UNSENT_BYTES, STALL_MS } from '../../src/api/replies/stalled-callers.js';
import { Backlog } from '../../src/api/rest/stream/backlog.js';
import { MAX_BACKLOG_BYTES } from '../../src/api/rest/stream/endpoint.js';
import { StreamSocket } from '../../src/api/rest/stream/socket.js';
import { exportSourceOf } from '../../src/app/served-archive.js';
import { readPage } from '../../src/archive/pages.js';
import { createClient } from '../../src/client/index.js';
import { MAX_WAITING_READS } from '../../src/lookup/large-reads.js';
import { parseSelection } from '../../src/query/selection.js';
import { MOST_RANGES, RANGES_PER_PAGE } from '../../src/schema/ranges.js';
import { MAX_INTERVALS, QUERIES, SCAN_BUDGET } from '../../src/search/search.js';
import { SMALL_BYTES } from '../../src/store/sizes.js';
import { NEAR_THE_TIP } from '../../src/stream/streams.js';
import { MOST_GAPS, MOST_ROWS } from '../../src/web/live/feed.js';
import { encode, framed } from '../../test/gateway/protobuf.js';
import { callerOf } from '../../test/gateway/scripted-node.js';
import { blockWith, openHistory } from '../../test/search/support.js';
import { blockAt, count, idOf } from '../../test/store/blocks.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { listenLocally } from '../../test/support/listen.js';
import { waitFor } from '../../test/support/wait.js';
import { readStream } from '../support/stream.js';
import { atAndPast, DEFAULTS, expectEdge, row, rowTestedIn } from './table.js';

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

export function requestRows(scene) {
  const search = async (query) => {
    const { status, body } = await scene.server.get(`/v1/transaction_errors?${new URLSearchParams(query)}`);
    if (status !== 200) throw new Error(`${status} ${body.message}`);
  };

  rowTestedIn(
    'Requests a second from one address',
    [DEFAULTS.rateLimit],
    'integration/rate-limit.test.ts',
    'gives an address one budget',
  );
  rowTestedIn(
    'Addresses whose rate is remembered',
    [MAX_ADDRESSES],
    'test/api/client-address.test.ts',
    'is forgotten past the most addresses',
  );
  const shortLists = 'test/base/short-lists.test.ts';
  rowTestedIn(
    'Ranges of one state in a reply',
    [MOST_RANGES],
    shortLists,
    'errs only towards promising less',
  );
  rowTestedIn(
    'Ranges of one state in an exact page',
    [RANGES_PER_PAGE],
    shortLists,
    'gives exact lists in pages',
  );
  row('URL and headers over REST', async (limit) => {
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
  row('A gRPC request', async (limit) => {
    const { call } = callerOf({ url: `http://${scene.server.rpcAddress}` });
    // One unknown field, whose tag and length take four bytes.
    const ping = async (bytes) => (await call(PING, {}, framed(encode([1, 'x'.repeat(bytes - 4)])))).status;
    expect(await atAndPast(limit, ping)).toEqual(['0', '8']);
  });
  row('Metadata of a gRPC call', async (limit) => {
    // Five are the call's own.
    const metadata = (fields) => Object.fromEntries(count(fields - 5).map((n) => [`field-${n}`, 'x']));
    const { call } = callerOf({ url: `http://${scene.server.rpcAddress}` });
    const ping = async (fields) => (await call(PING, metadata(fields))).status;
    expect(await atAndPast(limit, ping)).toEqual(['0', undefined]);
  });
  row('Lookups waiting for nodes', async (limit) => {
    const { net, server } = scene;
    net.access.fault = 'hang';
    const refused = [];
    for (const height of count(limit + 1, 5000))
      server.queries.block(height).catch(({ code }) => refused.push(code));
    await waitFor(() => refused.length > 0, 'a refusal');
    expect(refused).toEqual(['rate_limited']);
  });
  row('Entries or groups in a page', (most) => expectEdge(most, (limit) => search({ limit }), /^400 limit/));
  row('`q`', (limit) => expectEdge(limit, (length) => search({ q: 'x'.repeat(length) }), /^400 q has/));
  row('Ids in `transaction_id`', (limit) =>
    expectEdge(limit, (ids) => search({ transaction_id: count(ids).map(idOf) }), /^400 transaction_id/),
  );
  const paging = 'test/search/paging.test.ts';
  rowTestedIn(
    'Intervals with failures in one answer',
    [MAX_INTERVALS],
    paging,
    'past its limit of intervals',
  );
  rowTestedIn('Work for a page of a search', [SCAN_BUDGET], paging, 'gets further on the smallest budget');
  rowTestedIn(
    'Searches, groups and counts at once',
    [QUERIES.running, QUERIES.waiting],
    paging,
    'is refused past 16 running',
  );
  row('Bytes in a page of entries or groups', async (limit, bytesPerEntry) => {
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
  rowTestedIn('A small read or reply', [SMALL_BYTES], 'test/store/contract.ts', 'pass its limit in bytes');
  rowTestedIn(
    'Large reads of lookups',
    [1, MAX_WAITING_READS],
    'test/base/semaphore.test.ts',
    'a full queue',
  );
  rowTestedIn(
    'Large replies in memory',
    [BUDGET.bytes, BUDGET.waiting],
    'integration/stalled-callers.test.ts',
    'finds no room',
  );
  rowTestedIn(
    'Time that a caller may take nothing',
    [STALL_MS.usual / 1000, STALL_MS.whileOthersWait / 1000],
    'test/api/stalled-callers.test.ts',
    'have less time',
  );
  rowTestedIn(
    'Bytes written and not taken, for all callers',
    [MAX_UNSENT_BYTES],
    'test/api/stalled-callers.test.ts',
    'pass the limit',
  );
  row('A page of `/v1/export`', async (heights, failures, characters) => {
    const blocksInPage = async (...blocks) => {
      const history = { coverage: { complete: [{ from: 0, to: blocks.length - 1 }], placeholder: [] } };
      const journal = { history, blocks: ({ to }) => blocks.slice(0, to + 1) };
      return (await readPage({ readJournal: (read) => read(journal) }, { from: 0, to: 1e6 })).blocks.length;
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
  row('Pages of `/v1/export` at once', async (running, waiting) => {
    const { pages } = exportSourceOf({ store: {}, onCurrentChain: () => Promise.resolve() });
    const askAtOnce = (times) => Promise.all(count(times).map(() => pages({ from: 0, to: 0 })));
    await expectEdge(running + waiting, askAtOnce, /too many exports/);
  });
}

export function streamRows(scene) {
  const suite = 'integration/stream-limits.test.ts';
  const select = (length, value) =>
    parseSelection('errors', Array(length).fill({ field: 'summary', value }), 'or');

  rowTestedIn('Sockets', [DEFAULTS.maxStreams], suite, 'refuses a socket past the limit');
  rowTestedIn(
    'Sockets from one address',
    [DEFAULTS.maxStreamsPerAddress],
    'integration/rate-limit.test.ts',
    '--max-streams-per-address counts',
  );
  rowTestedIn('Replays', [DEFAULTS.maxStreamReplays, NEAR_THE_TIP], suite, '50 replays are capped');
  row('The one request of a socket', async (limit) => {
    const lastFrame = async (bytes) =>
      (await readStream(scene.server, '{"ignore_live":true}'.padEnd(bytes))).at(-1);
    expect(await atAndPast(limit, lastFrame)).toMatchObject([
      { type: 'end' },
      { reason: 'invalid_argument' },
    ]);
  });
  row('Filters of a stream, rule or webhook', (limit) =>
    expectEdge(limit, (length) => select(length, 'x'), /give at most/),
  );
  row("A filter's value", (limit) =>
    expectEdge(limit, (length) => select(1, 'x'.repeat(length)), /give at most/),
  );
  row('Bytes that wait for all readers', async (limit) => {
    const cutReaders = (bytes) => {
      const [backlog, cut] = [new Backlog(MAX_BACKLOG_BYTES), []];
      backlog.hold([{ length: bytes - 1 }], () => cut.push('first'));
      backlog.hold([{ length: 1 }], () => cut.push('second'));
      return cut;
    };
    expect(await atAndPast(limit, cutReaders)).toEqual([[], ['first']]);
  });
  row('Pongs that wait for one reader', async (limit) => {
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
  rowTestedIn(
    "The page's live view",
    [MOST_ROWS, MOST_GAPS],
    'integration/page-logic.test.ts',
    'keeps the newest rows',
  );
  row('A frame in the Node client', async (limit) => {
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
