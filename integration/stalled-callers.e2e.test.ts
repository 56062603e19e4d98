import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from '@jest/globals';
import { MAX_CALLS_PER_CONNECTION } from '../src/api/replies/http2-caller.js';
import { MAX_PIPELINED } from '../src/api/replies/pipelining.js';
import { STALL_MS } from '../src/api/replies/stalled-callers.js';
import { labelledFailures, resultService } from '../src/devnet/index.js';
import { flowService } from '../src/nodes/rpc/protos.js';
import { onCleanup, sharedBySuite, tempFolder } from '../test/support/cleanup.js';
import { skippingClock } from '../test/support/clocks.js';
import { waitFor } from '../test/support/wait.js';
import { resultClient, serveGateway, startForgetfulNetwork } from './support/gateway.js';
import { executionClient } from './support/grpc.js';
import { asFailure, expectServed, filledStore, sealFailing, serve, startNetwork } from './support/network.js';
import { startIndexer } from './support/process.js';
import { peakResidentMb, stallGrpc, stallHttp } from './support/stalled-callers.js';

const long = (name, length = 1e6) => `panic: ${name} `.padEnd(length, ` é ${name} is sold out`);
const longOnes = (count, name) => Array.from({ length: count }, (_, number) => long(`${name}${number}`));
const blockPath = ({ height }) => `/v1/blocks/${height}/transaction_errors`;
const idOf = ({ id }) => ({ block_id: Buffer.from(id, 'hex') });

function stallCall(address, { path, requestSerialize }, block, session = undefined) {
  return stallGrpc(address, path, requestSerialize(idOf(block)), session);
}

const BY_BLOCK = flowService('flow.execution.ExecutionAPI').GetTransactionErrorMessagesByBlockID;
const RESULTS = resultService().GetTransactionResultsByBlockID;

const LISTENERS = {
  REST: {
    stall: (server, block) => stallHttp(server.restAddress, blockPath(block)),
    texts: async (server, { height }) => (await server.block(height)).body.errors.map((e) => e.error_message),
  },
  gRPC: {
    stall: (server, block) => stallCall(server.rpcAddress, BY_BLOCK, block),
    texts: async (server, { id }) =>
      (await executionClient(server.rpcAddress).byBlock(id)).map(({ errorMessage }) => errorMessage),
  },
  'the REST gateway': {
    stall: (server, { id }) => stallHttp(server.gatewayRestAddress, `/v1/transaction_results?block_id=${id}`),
    texts: async (server, { id }) =>
      textsIn(await (await fetch(`${server.gatewayUrl}/v1/transaction_results?block_id=${id}`)).json()),
  },
  'the gRPC gateway': {
    stall: (server, block) => stallCall(server.gatewayRpcAddress, RESULTS, block),
    async texts(server, block) {
      const client = resultClient(server.gatewayRpcAddress);
      return textsIn((await client.call('GetTransactionResultsByBlockID', idOf(block))).transaction_results);
    },
  },
};

const textsIn = (results) => results.map((result) => String(result.error_message)).filter(Boolean);
/** A failed comparison of the texts themselves would print megabytes. */
const digestsOf = (texts) => texts.map((text) => createHash('sha256').update(text).digest('hex'));

async function expectWhole(listener, server, block) {
  const expected = block.failures.map(({ errorMessage }) => errorMessage);
  expect(digestsOf(await listener.texts(server, block))).toEqual(digestsOf(expected));
}

async function stalled(opening) {
  const caller = await opening;
  onCleanup(() => caller.close());
  return caller;
}

describe('large replies', () => {
  // Three of these blocks fill the budget. The system's own buffers take a few megabytes of each reply.
  const scene = sharedBySuite(async () => {
    const net = await startForgetfulNetwork();
    const blocks = ['a', 'b', 'c', 'd'].map((name) => sealFailing(net, ...longOnes(17, name)));
    const clock = skippingClock();
    // The gateway waits only so long for a text, and the machine may be busy.
    const slowTimeouts = { ...clock, after: (ms, action) => clock.after(ms >= 2000 ? 20 * ms : ms, action) };
    const server = await serveGateway(net, {}, { clock: slowTimeouts });
    await server.completeUpTo(net.chain.sealedHeight);
    return { net, server, clock, blocks };
  });
  const held = (least) =>
    waitFor(async () => (await scene.server.metric('reply_bytes')) >= least, `${least} bytes of replies`);
  const freed = () => waitFor(async () => (await scene.server.metric('reply_bytes')) === 0, 'a free budget');
  const dropped = () => scene.server.metric('callers_dropped_total');

  async function skipUntilDropped(count) {
    await waitFor(async () => (scene.clock.skip(STALL_MS.usual), (await dropped()) >= count), 'the drop');
  }

  describe.each(Object.entries(LISTENERS))('over %s', (_name, listener) => {
    it('field case 42: a caller that stops reading is dropped, and its memory is free', async () => {
      const { server, blocks } = scene;
      const before = await dropped();
      const caller = await stalled(listener.stall(server, blocks[0]));
      await held(17e6);

      await skipUntilDropped(before + 1);

      expect(await caller.drain()).toBeLessThan(17e6);
      await freed();
    });

    it('field case 42: one that finds no room waits its turn, and then comes whole', async () => {
      const { server, blocks } = scene;
      const before = await dropped();
      const callers = [];
      for (const block of blocks.slice(0, 3))
        callers.push(await stalled(LISTENERS.REST.stall(server, block)));
      await held(51e6);

      await expectWhole(listener, server, blocks[3]);

      expect(await dropped()).toBeGreaterThan(before);
      callers.forEach((caller) => caller.close());
      await freed();
    });
  });

  it('are held once for callers who get the same bytes', async () => {
    const { server, blocks } = scene;
    const responses = [];
    for (let count = 0; count < 5; count++)
      responses.push((await once(get(server.url + blockPath(blocks[0]), { agent: false }), 'response'))[0]);
    const length = Number(responses[0].headers['content-length']);

    expect(await server.metric('reply_bytes')).toBe(length);

    for (const response of responses) expect((await buffer(response)).length).toBe(length);
    await freed();
  });

  it('do not hold room while they wait behind another on their connection', async () => {
    const { server, blocks } = scene;
    const caller = await stalled(stallHttp(server.restAddress, ...blocks.map(blockPath)));
    await held(17e6);
    const before = await dropped();

    await expectWhole(LISTENERS.REST, server, blocks[3]);

    expect(await dropped()).toBe(before);
    caller.close();
    await freed();
  });

  it('may have only so many requests behind them on their connection', async () => {
    const { server, blocks } = scene;
    const before = await dropped();
    const behind = (count) =>
      stalled(stallHttp(server.restAddress, blockPath(blocks[0]), ...Array(count).fill('/healthz')));

    expect(await (await behind(MAX_PIPELINED + 1)).drain()).toBeLessThan(17e6);
    const within = await behind(MAX_PIPELINED);
    await held(17e6);

    expect(await dropped()).toBe(before);
    within.close();
    await freed();
  });

  it.each(['rpcAddress', 'gatewayRpcAddress'])(
    'share a connection to %s with a limited number',
    async (name) => {
      const session = connectHttp2(`http://${scene.server[name]}`);
      onCleanup(() => session.destroy());

      const [settings] = await once(session, 'remoteSettings');

      expect(settings.maxConcurrentStreams).toBe(MAX_CALLS_PER_CONNECTION);
    },
  );

  it('give their room back after a HEAD request', async () => {
    const { server, blocks } = scene;

    const { headers } = await fetch(server.url + blockPath(blocks[0]), { method: 'HEAD' });

    expect(Number(headers.get('content-length'))).toBeGreaterThan(17e6);
    await freed();
  });

  it('end only the stalled call of a connection that carries others', async () => {
    const { server, blocks } = scene;
    const session = connectHttp2(`http://${server.rpcAddress}`);
    onCleanup(() => session.destroy());
    const before = await dropped();
    await stalled(stallCall(server.rpcAddress, BY_BLOCK, blocks[0], session));
    await held(17e6);
    await skipUntilDropped(before + 1);

    const other = await stallCall(server.rpcAddress, BY_BLOCK, blocks[1], session);

    expect(await other.drain()).toBeGreaterThan(17e6);
    await freed();
  });

  it('leave alone a connection for which nothing waits', async () => {
    const { server, blocks } = scene;
    const idle = connect(Number(server.restAddress.split(':')[1]), '127.0.0.1');
    onCleanup(() => idle.destroy());
    const before = await dropped();
    await stalled(LISTENERS.REST.stall(server, blocks[0]));
    await held(17e6);
    await skipUntilDropped(before + 1);

    idle.write('GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n');

    expect(String((await once(idle, 'data'))[0])).toMatch(/^HTTP\/1.1 200/);
  });

  it('are patched from the store when the Access node has no texts', async () => {
    const { net, server, blocks } = scene;
    await net.executionNodes[0].stop();
    for (const name of ['the REST gateway', 'the gRPC gateway'])
      await expectWhole(LISTENERS[name], server, blocks[1]);
    await freed();
  });
});

describe('pages of long messages', () => {
  it.each([
    ['a search', '/v1/transaction_errors?order=asc&', (page) => page.errors],
    ['a transaction id', `/v1/transaction_errors/${'ab'.repeat(32)}?`, (page) => page.errors],
    ['groups', '/v1/error_groups?', (page) => page.groups.map(({ sample }) => sample)],
  ])(
    'field case 42: end early for %s, and their cursors lead to every entry',
    async (_what, path, entriesOf) => {
      const net = await startNetwork({ blocks: 2, failureRate: 0 });
      const texts = ['one', 'two', 'three', 'four', 'five', 'six', 'seven'].map((name) => long(name));
      for (const error of texts) net.chain.seal({ transactions: [{ id: 'ab'.repeat(32), error }] });
      const server = await serve(net);
      await server.completeUpTo(net.chain.sealedHeight);

      const pages = [];
      for (let cursor = ''; cursor !== null;) {
        const { body } = await server.get(`${path}limit=100${cursor && `&cursor=${cursor}`}`);
        pages.push(entriesOf(body).map((entry) => asFailure(entry).errorMessage));
        cursor = body.next_cursor;
      }

      expect(pages.map(({ length }) => length)).toEqual([2, 2, 2, 1]);
      expect(digestsOf(pages.flat()).sort()).toEqual(digestsOf(texts).sort());
    },
  );
});

const describeOnLinux = process.platform === 'linux' ? describe : describe.skip;

// `make soak` has more kinds of caller, and both stores.
describeOnLinux('a process with 200 stalled callers (needs Linux)', () => {
  it('field case 42: stays under 500 MB, and answers a small lookup', async () => {
    const net = await startNetwork({ blocks: 2, failureRate: 0 });
    const ordinary = labelledFailures(100).map(({ message }) => message);
    const [small, crowded] = [sealFailing(net, 'short'), sealFailing(net, ...ordinary.slice(0, 5000))];
    const heavy = longOnes(20, 'a').map((text) => sealFailing(net, text));
    const server = await startIndexer(net, await filledStore(net, { datadir: tempFolder() }));
    const address = new URL(server.url).host;

    for (let n = 0; n < 200; n++) {
      const search = `/v1/transaction_errors?end_height=${heavy[n % 20].height}`;
      await stalled(stallHttp(address, n % 4 === 0 ? blockPath(crowded) : search));
    }
    await expectServed(server, [small]);
    await waitFor(
      async () => (await server.metric('lookups_total{answered_from="store"}')) > 50,
      'every read',
    );
    expect((await server.get('/v1/transaction_errors?limit=1')).body.errors).toHaveLength(1);

    expect(peakResidentMb(server.pid)).toBeLessThan(500);
  });
});
