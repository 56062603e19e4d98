import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { openStore } from '../src/index.js';
import { CALL_FAILURES } from '../src/nodes/rpc/call-error.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { SUBSCRIBE } from '../test/support/methods.js';
import { itSlow, itVariants } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { executionClient } from './support/grpc.js';
import {
  askedHeights,
  expectServed,
  filledStore,
  headerReply,
  range,
  sealFailing,
  serve,
  startNetwork,
  stopAll,
  ZEROS,
} from './support/network.js';

describe('following the chain', () => {
  itVariants([
    ['by subscription', {}],
    ['by polling where there is no subscription', { subscriptions: false }],
    [
      'past a subscription that stays silent',
      { fault: ({ method }) => (method === SUBSCRIBE ? 'hang' : undefined) },
    ],
    ['on a node without root heights', { era: 'mainnet23' }],
    ['on a node without version info or block status', { era: 'mainnet20' }],
  ])('works %s', async (_name, access) => {
    const net = await startNetwork({ blocks: 40, access });
    const server = await serve(net, { startHeight: 1001 }, { clock: fastClock(3) });
    await server.completeUpTo(1040);
    net.chain.sealMany(5);
    await server.completeUpTo(1045);
    await stopAll(net.nodes);
    await expectServed(server, net.chain.blocks().slice(1));
  });

  it('takes headers from the subscription, and subscribes again when it is dropped', async () => {
    const net = await startNetwork();
    const server = await serve(net);
    await server.completeUpTo(1020);
    for (let round = 0; round < 2; round++) {
      // Polling would have to ask for the headers between two heads.
      await waitFor(async () => {
        net.access.resetCalls();
        await server.completeUpTo(net.chain.sealMany(5).at(-1).height);
        return net.access.callCount('GetBlockHeaderByHeight') === 0;
      }, 'blocks that cost no header call');
      expect(net.access.openSubscriptions).toBe(1);
      net.access.dropSubscriptions();
    }
  });

  it('stores nothing of a block until it is sealed', async () => {
    const net = await startNetwork();
    const pending = net.chain.append({ transactions: [{ error: 'boom' }] });
    const server = await serve(net);
    await server.completeUpTo(1020);
    expect((await server.block(pending.height)).body.errors).toHaveLength(1);
    expect((await server.status()).highest_height).toBe('1020');
    net.chain.sealPending();
    await server.completeUpTo(pending.height);
  });

  it('indexes the tip and new blocks first, while history fills behind them', async () => {
    const net = await startNetwork({ blocks: 3000, executionNodes: [{ latencyMs: 50 }] });
    const server = await serve(net, { maxInFlight: 4 });
    await server.until((status) => status.highest_height === '4000', 'the tip');
    net.chain.sealMany(3);
    const status = await server.until(
      (now) => now.ranges.complete.at(-1).end_height === '4003' && now.complete_blocks > 20,
      'new blocks',
    );
    expect(status.missing_blocks).toBeGreaterThan(2000);
    expect(status.filling.blocks_left).toBe(status.missing_blocks);
    expect(status.filling.seconds_left).toBeGreaterThan(0);
  });

  itSlow('asks less and less often for headers that the node refuses, until one is served', async () => {
    let refused = [1005, 1006];
    const fault = ({ method, height }) =>
      method === 'GetBlockHeaderByHeight' && refused.includes(height)
        ? { status: Status.NOT_FOUND }
        : undefined;
    const net = await startNetwork({ access: { subscriptions: false, fault } });
    const clock = fastClock(100);
    const server = await serve(net, { hedgeDelay: '1h' }, { clock });
    const start = clock.now();
    const tries = () =>
      askedHeights(net.access, 'GetBlockHeaderByHeight').filter((height) => height === 1005).length;
    await waitFor(() => clock.now() - start > 120_000 && tries() > 3, 'two minutes, and several tries');
    expect(tries()).toBeLessThan(20);

    refused = [1005];
    await server.until((status) => status.missing_blocks === 1, 'one height to be served');
    const [servedAt, before] = [clock.now(), net.access.callCount('GetBlockHeaderByHeight')];
    await waitFor(() => clock.now() - servedAt > 60_000, 'another minute');
    expect(net.access.callCount('GetBlockHeaderByHeight') - before).toBeGreaterThan(3);
  });

  it('goes by the headers alone where a proxy refuses the version call', async () => {
    const fault = ({ method }) =>
      method === 'GetNodeVersionInfo' ? { status: Status.PERMISSION_DENIED } : undefined;
    expect(
      (await (await serve(await startNetwork({ access: { fault } }))).completeUpTo(1020)).complete_blocks,
    ).toBe(21);
  });

  it('starts without its Access node, and begins when that answers', async () => {
    const net = await startNetwork();
    await net.access.stop();
    const server = await serve(net);
    expect((await server.block(1003)).body.reason).toBe('unavailable');
    await net.access.start();
    await server.completeUpTo(1020);
  });

  it('never rewinds, skips or invents a height when the address alternates between two heads (field case 12)', async () => {
    const net = await startNetwork({ rootHeight: 100, blocks: 10, access: { subscriptions: false } });
    let calls = 0;
    let servesTop = false;
    // At first the head is announced as 110, but calls for lower heights reach the node at 105.
    const turns = new Map();
    net.access.fault = ({ method, height }) => {
      // Each kind of call alternates by itself, so no run of bad luck can stretch the test.
      const kind = `${method} ${height}`;
      turns.set(kind, !turns.get(kind));
      if (method === 'GetLatestBlockHeader') calls++;
      const isAhead = turns.get(kind) && (servesTop || height === 110 || method === 'GetLatestBlockHeader');
      net.access.sealedHeight = () => (isAhead ? 110 : 105);
    };
    const server = await serve(net, {}, { clock: fastClock(5) });
    await server.until(
      (status) => status.sealed_height === '110' && status.contiguous_height === '105',
      'the lower head',
    );
    const seen = calls;
    const heads = new Set();
    await server.until((status) => heads.add(status.sealed_height) && calls > seen + 3, 'more polls');
    expect([...heads]).toEqual(['110']);
    expect(await server.status()).toMatchObject({
      contiguous_height: '105',
      ranges: { missing: [range(106, 109)] },
    });

    servesTop = true;
    await server.completeUpTo(110);
    await expectServed(server, net.chain.blocks());
  });
});

describe('the range', () => {
  itVariants([
    [{}, 1005, 1020],
    [{ startHeight: 1010, endHeight: 1012 }, 1010, 1012],
    [{ startHeight: -3 }, 1017, 1020],
    [{ startHeight: -5000 }, 1005, 1020],
    [{ liveOnly: true }, 1020, 1020],
  ])('for %j is %i to %i', async (config, from, to) => {
    const net = await startNetwork({ access: { nodeRootHeight: 1005 } });
    const status = await (await serve(net, config)).completeUpTo(to);
    expect(status).toMatchObject({
      intended_range: range(from, to),
      ranges: { complete: [range(from, to)], missing: [] },
    });
    expect(askedHeights(net.access, 'GetTransactionResultsByBlockID')).toHaveLength(to - from + 1);
  });

  it('with an offset also covers the downtime since the last run', async () => {
    const net = await startNetwork();
    const config = { datadir: tempFolder(), startHeight: -5 };
    const first = await serve(net, config);
    await first.completeUpTo(1020);
    await first.close();
    net.chain.sealMany(30);
    expect((await (await serve(net, config)).completeUpTo(1050)).ranges.complete).toEqual([
      range(1015, 1050),
    ]);
  });

  it('is not widened by one absurd head', async () => {
    const net = await startNetwork({ access: { subscriptions: false } });
    const server = await serve(net);
    await server.completeUpTo(1020);
    const lies = [headerReply({ ...net.chain.block(1020), id: 'ee'.repeat(32), height: 9_000_000 })];
    net.access.fault = ({ method }) => (method === 'GetLatestBlockHeader' ? lies.pop() : undefined);
    await waitFor(() => lies.length === 0, 'the wrong reply');
    net.chain.seal();
    expect(await server.completeUpTo(1021)).toMatchObject({ sealed_height: '1021', missing_blocks: 0 });
  });

  itVariants([0, 1, 2])('is not widened by one absurd head in reply %i of the start', async (position) => {
    const net = await startNetwork({ access: { subscriptions: false } });
    const datadir = await filledStore(net, { endHeight: 1019 });
    const lie = headerReply({ ...net.chain.block(1020), id: 'ee'.repeat(32), height: 9_000_000 });
    let replies = 0;
    net.access.fault = ({ method }) =>
      method === 'GetLatestBlockHeader' && replies++ === position ? lie : undefined;
    const server = await serve(net, { datadir, retainBlocks: 1000 });
    const settled = await server.until((now) => now.highest_height !== '1019', 'a new height');
    expect(settled).toMatchObject({ sealed_height: '1020', pruned_blocks: 0 });
  });

  itSlow(
    'is filled through a balancer that sends every other question about the head to a lagging node',
    async () => {
      const net = await startNetwork({ access: { subscriptions: false } });
      for (let blocks = 0; blocks < 110; blocks++) net.chain.seal();
      const lagging = headerReply(net.chain.block(1010));
      let replies = 0;
      net.access.fault = ({ method }) =>
        method === 'GetLatestBlockHeader' && replies++ % 2 === 1 ? lagging : undefined;
      const server = await serve(net);
      expect(await server.completeUpTo(1130)).toMatchObject({ sealed_height: '1130', missing_blocks: 0 });
    },
  );

  it('may start in the future', async () => {
    const net = await startNetwork();
    const server = await serve(net, { startHeight: 1023 });
    net.chain.sealMany(5);
    expect((await server.completeUpTo(1025)).ranges.complete).toEqual([range(1023, 1025)]);
  });

  it('shows what --live-only left out as missing, and a later run fills it', async () => {
    const net = await startNetwork();
    const datadir = tempFolder();
    const first = await serve(net, { datadir });
    await first.completeUpTo(1020);
    await first.close();
    net.chain.sealMany(10);
    const live = await serve(net, { datadir, liveOnly: true });
    const status = await live.until((now) => now.highest_height === '1030', 'the head');
    expect(status).toMatchObject({
      contiguous_height: '1020',
      missing_blocks: 9,
      ready: true,
      ranges: { missing: [range(1021, 1029)] },
    });
    await live.close();
    await (await serve(net, { datadir })).completeUpTo(1030);
  });

  it('is refused, with both heights and the setting, when it starts before the node (field case 18)', async () => {
    const net = await startNetwork({ rootHeight: 5000 });
    await expect(serve(net, { startHeight: 1 })).rejects.toThrow(/--start-height.* 1\b.*5000/);
  });
});

describe('readiness (field case 18)', () => {
  itSlow('goes off, with a reason, when the chain advances and indexing does not', async () => {
    const net = await startNetwork({ access: { subscriptions: false } });
    const server = await serve(net, { stallTimeout: '1s' });
    await server.completeUpTo(1020);
    net.access.fault = ({ method, height }) =>
      method === 'GetBlockHeaderByHeight' && height > 1020 && height < 1030
        ? { status: Status.INTERNAL, details: 'disk trouble' }
        : undefined;
    net.chain.sealMany(10);
    await waitFor(async () => (await server.get('/readyz')).status === 503, 'not ready');
    expect((await server.get('/readyz')).body.message).toMatch(/\b9\b.*1030.*INTERNAL/);
    expect((await server.get('/healthz')).status).toBe(200);
    net.access.fault = undefined;
    await server.completeUpTo(1030);
    expect((await server.get('/readyz')).status).toBe(200);
  });

  it('goes off when the Access node is gone, while stored blocks are still served', async () => {
    const net = await startNetwork();
    const server = await serve(net, { stallTimeout: '200ms' });
    await server.completeUpTo(1020);
    await net.access.stop();
    expect((await server.until(({ ready }) => !ready, 'not ready')).problem).toContain('access-1');
    await expectServed(server, net.chain.blocks());
  });

  it('stays on while the chain itself is idle', async () => {
    const net = await startNetwork();
    const clock = fastClock(100);
    const server = await serve(net, { hedgeDelay: '1h' }, { clock });
    await server.completeUpTo(1020);
    const start = clock.now();
    await waitFor(() => clock.now() - start > 60_000, 'an idle minute');
    expect((await server.get('/readyz')).status).toBe(200);
  });
});

describe('another chain', () => {
  itVariants([
    ['another chain id', { chainId: 'flow-testnet' }, /(?=.*flow-localnet).*flow-testnet/],
    ['other blocks under the same chain id', { seed: 2 }, /1020/],
  ])('with %s is refused, and the store stays as it was', async (_name, options, message) => {
    const net = await startNetwork();
    const datadir = tempFolder();
    const server = await serve(net, { datadir });
    await server.completeUpTo(1020);
    await server.close();

    await expect(serve(await startNetwork({ ...options, blocks: 50 }), { datadir })).rejects.toMatchObject({
      code: 'conflict',
      message: expect.stringMatching(message),
    });
    const store = await openStore({ datadir });
    expect(await store.coverage()).toMatchObject({
      complete: [{ from: 1000, to: 1020 }],
      intended: { from: 1000, to: 1020 },
    });
    await store.close();
  });

  it('that takes over the address stops the service, with none of its blocks stored', async () => {
    const net = await startNetwork({
      blocks: 300,
      executionNodes: [{ latencyMs: 30 }],
      access: { subscriptions: false },
    });
    const other = await startNetwork({ seed: 2, blocks: 400 });
    const stored = [];
    const server = await serve(net, { maxInFlight: 2 }, { onBlock: ({ id }) => stored.push(id) });
    await waitFor(() => stored.length > 10, 'some blocks');
    await net.access.stop();
    await startNetwork({ seed: 2, blocks: 400, access: { port: net.access.port } });
    await expect(server.closed).rejects.toMatchObject({ code: 'conflict' });
    expect(stored.filter((id) => other.chain.block(id))).toEqual([]);
  });

  it('is noticed behind a proxy too, where the connection never breaks', async () => {
    const net = await startNetwork({ access: { subscriptions: false } });
    const other = await startNetwork({ seed: 2, blocks: 21 });
    const stored = [];
    const server = await serve(net, {}, { onBlock: ({ height }) => stored.push(height) });
    await server.completeUpTo(1020);
    net.access.fault = ({ method, height = 1021 }) =>
      method.includes('Header') ? headerReply(other.chain.block(height)) : undefined;
    await expect(server.closed).rejects.toMatchObject({ code: 'conflict' });
    expect(Math.max(...stored)).toBe(1020);
  });
});

describe('placeholders', () => {
  it('read "failed" with the zero id where the failures are known, and clean blocks are still complete', async () => {
    const net = await startNetwork({ access: { mode: 'local' } });
    await stopAll(net.executionNodes);
    const server = await serve(net);
    const failing = net.chain.blocks().filter(({ failures }) => failures.length > 0);
    expect((await server.triedUpTo(1020)).placeholder_blocks).toBe(failing.length);
    const { body } = await server.block(failing[0].id);
    expect(body).toMatchObject({
      state: 'placeholder',
      cause: 'Execution nodes: unreachable; Access node: has no text',
    });
    expect(body.errors).toMatchObject(
      failing[0].failures.map(({ index }) => ({
        index,
        error_message: 'failed',
        executor_id: ZEROS,
        placeholder: true,
      })),
    );
    expect(await server.metric('oldest_placeholder_age_seconds')).toBeGreaterThan(0);
  });

  it('do not hold up later blocks when every node answers INTERNAL for one (field case 5)', async () => {
    const fault = ({ method, height }) =>
      height === 1007 && method.includes('Transaction') ? { status: Status.INTERNAL } : undefined;
    const net = await startNetwork({ executionNodes: [{ fault }, { fault }], access: { fault } });
    const server = await serve(net);
    net.chain.sealMany(5);
    expect((await server.triedUpTo(1025)).ranges).toEqual({
      complete: [range(1000, 1006), range(1008, 1025)],
      placeholder: [range(1007, 1007)],
      missing: [],
    });
  });

  itSlow(
    'do not wait out an Access node whose results hang, and take its answer when it is only slow',
    async () => {
      const fault = ({ method, height }) =>
        method === 'GetTransactionResultsByBlockID'
          ? height === 1003
            ? { delayMs: 1000 }
            : 'hang'
          : undefined;
      const net = await startNetwork({
        blocks: 4,
        executionNodes: [{ fault: () => ({ status: Status.NOT_FOUND }) }],
        access: { fault },
      });
      const server = await serve(
        net,
        { accessClientTimeout: '1h', crossCheck: false },
        { clock: fastClock(20) },
      );
      await server.triedUpTo(1004);
      await server.until((status) => status.complete_blocks === 2, 'the late answer');
      expect(
        askedHeights(net.access, 'GetTransactionResultsByBlockID').filter((height) => height === 1003),
      ).toHaveLength(1);
      expect((await server.block(1001)).body.message).toContain(`Access node: ${CALL_FAILURES.timeout}`);
      net.executionNodes[0].fault = undefined;
      await server.completeUpTo(1004);
    },
  );

  itSlow('are retried less and less often, up to five minutes apart', async () => {
    const clock = fastClock(300);
    const askedAt = [];
    const fault = ({ height }) => void (height === 1001 && askedAt.push(clock.now()));
    const net = await startNetwork({ blocks: 1, executionNodes: [{ fault, executedHeight: 0 }] });
    await serve(net, { hedgeDelay: '1h' }, { clock });
    await waitFor(() => askedAt.length >= 12, 'eleven retries');
    const waits = askedAt.slice(1, 12).map((time, position) => (time - askedAt[position]) / 1000);
    [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300].forEach((least, retry) =>
      expect(waits[retry]).toBeGreaterThanOrEqual(least),
    );
    expect(waits[10]).toBeLessThan(1000);
  });

  itSlow('are sampled where a long range is lost, and mended where part of it returns', async () => {
    const net = await startNetwork({
      blocks: 600,
      failureRate: 0.05,
      executionNodes: [{ rootHeight: 9999 }],
    });
    const [node] = net.executionNodes;
    const datadir = tempFolder();
    const first = await serve(net, { datadir });
    await first.triedUpTo(1600);
    await first.close();

    node.resetCalls();
    const server = await serve(net, { datadir, hedgeDelay: '1h' }, { clock: fastClock(10) });
    await waitFor(() => askedHeights(node).filter((height) => height === 1001).length >= 2, 'two rounds');
    expect(node.callCount()).toBeLessThan(100);
    node.rootHeight = 1400;
    await server.until((status) => status.placeholder_blocks === 400, 'the upper part to be mended');
  });

  itSlow(
    'are caught up unaided after ten minutes without nodes, past one that offers no method (field case 7)',
    async () => {
      const net = await startNetwork();
      const [useless, good] = net.executionNodes;
      const clock = fastClock(200);
      const server = await serve(net, { hedgeDelay: '1h', stallTimeout: '24h' }, { clock });
      await server.completeUpTo(1020);

      await stopAll(net.executionNodes);
      const start = clock.now();
      const lost = sealFailing(net, 'during the outage');
      net.chain.sealMany(30);
      await server.triedUpTo(1051);
      useless.fault = { status: Status.UNIMPLEMENTED };
      await useless.start();
      await waitFor(() => clock.now() - start > 600_000, 'ten minutes');
      await expectServed(server, net.chain.blocks().slice(0, 21));
      expect(await server.entry(lost.id, 0)).toMatchObject({ status: 503, body: { reason: 'unavailable' } });
      await expect(executionClient(server.rpcAddress).byBlock(lost.id)).rejects.toMatchObject({
        code: Status.UNAVAILABLE,
      });

      await good.start();
      expect((await server.completeUpTo(1051)).execution_nodes.map(({ state }) => state)).toEqual([
        'down',
        'up',
      ]);
      expect(askedHeights(useless).filter((height) => height > 1020)).toEqual([]);
      await expectServed(server, net.chain.blocks());
    },
  );
});
