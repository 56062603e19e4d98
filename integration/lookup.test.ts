import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { skippingClock } from '../test/support/clocks.js';
import { itSlow, itVariants } from '../test/support/programs.js';
import { executionClient } from './support/grpc.js';
import {
  askedHeights,
  expectServed,
  headerReply,
  lostAt,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
  stopAll,
} from './support/network.js';

const REPEATED = 'ab'.repeat(32);
const UNKNOWN = 'cd'.repeat(32);
const refusal = (status, reason, text, cause = undefined) => ({
  status,
  body: { code: status, reason, cause, message: expect.stringContaining(text) },
});

describe('with the store off', () => {
  it('answers all three kinds of lookup from one cached block, and writes nothing', async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'boom');
    const folder = tempFolder();
    const server = await serveOnDemand(net, { datadir: join(folder, 'data') });
    expect((await server.entry(block.id, 1)).body.error_message).toBe('boom');
    await stopAll(net.nodes);
    await expectServed(server, [block]);
    expect((await server.entry(block.height, block.failures[0].transactionId)).body.index).toBe(1);
    expect((await server.entry(block.id, 0)).body.reason).toBe('not_failed');
    expect(net.executionNodes.map((node) => node.callCount())).toEqual([1, 0]);
    expect(await server.metric('lookups_total{answered_from="cache"}')).toBe(3);
    expect(await server.status()).toMatchObject({
      mode: 'on_demand',
      chain_id: 'flow-localnet',
      sealed_height: '1021',
      complete_blocks: 0,
    });
    expect(readdirSync(folder)).toEqual([]);
  });

  itVariants([
    [0, [1003, 1006, 1006, 1003]],
    [1, [1003, 1006, 1003]],
    [2, [1003, 1006]],
  ])('keeps %i blocks in the cache when told so', async (size, asked) => {
    const net = await startNetwork();
    const server = await serveOnDemand(net, { transactionErrorMessagesCacheSize: size });
    await expectServed(
      server,
      [1003, 1006, 1006, 1003].map((height) => net.chain.block(height)),
    );
    expect(askedHeights(net.executionNodes[0])).toEqual(asked);
  });

  it('makes one call for concurrent lookups of a block, under either name', async () => {
    const net = await startNetwork({ executionNodes: [{ latencyMs: 100 }] });
    const block = sealFailing(net, 'boom');
    const server = await serveOnDemand(net);
    const answers = await Promise.all(
      Array.from({ length: 30 }, (_, n) => server.entry(n % 2 ? block.id : block.height, 1)),
    );
    expect(new Set(answers.map(({ body }) => body.error_message))).toEqual(new Set(['boom']));
    expect(net.executionNodes[0].callCount()).toBe(1);
  });

  it('refuses a lookup, with Retry-After, when a thousand are waiting for the nodes', async () => {
    const net = await startNetwork();
    const server = await serveOnDemand(net, { accessClientTimeout: '1h' });
    net.access.fault = 'hang';
    for (let height = 2000; height < 3000; height++) server.queries.block(height).catch(() => undefined);
    const response = await fetch(`${server.url}/v1/blocks/1003/transaction_errors`);
    expect([response.status, response.headers.get('retry-after'), (await response.json()).reason]).toEqual([
      429,
      '1',
      'rate_limited',
    ]);
  });

  it('asks again about a placeholder, at most once a second', async () => {
    const net = await startNetwork({ executionNodes: [{ executedHeight: 0 }], access: { mode: 'local' } });
    const [node] = net.executionNodes;
    let now = 0;
    const server = await serveOnDemand(net, {}, { clock: { ...skippingClock(), now: () => now } });
    expect((await server.block(1003)).body.state).toBe('placeholder');
    node.executedHeight = undefined;
    now += 999;
    expect((await server.block(1003)).body.state).toBe('placeholder');
    expect(node.callCount()).toBe(1);
    now += 1;
    await expectServed(server, [net.chain.block(1003)]);
  });

  it('keeps an unsealed block in memory, and fetches it again once it is sealed', async () => {
    const net = await startNetwork();
    const [node] = net.executionNodes;
    const block = net.chain.append({ transactions: [{ error: 'boom' }] });
    const server = await serveOnDemand(net);
    const text = async () => (await server.entry(block.id, 0)).body.error_message;
    expect(await text()).toBe('boom');
    node.rewrite = (message) => `sealed ${message}`;
    expect(await text()).toBe('boom');
    net.chain.sealPending();
    expect([await text(), await text()]).toEqual(['sealed boom', 'sealed boom']);
    expect(node.callCount()).toBe(2);
  });

  it('does not call a block clean that has not been executed', async () => {
    const net = await startNetwork();
    const block = net.chain.append({ transactions: [{ error: 'boom' }] }, { executed: false });
    const server = await serveOnDemand(net);
    expect(await server.block(block.id)).toEqual(refusal(503, 'unavailable', block.id));
    expect((await server.transaction(block.failures[0].transactionId)).body.reason).toBe('unavailable');
  });
});

describe('with the store on', () => {
  it('writes back what it had to ask for, without making the heights between a gap', async () => {
    const net = await startNetwork();
    const config = { datadir: tempFolder(), liveOnly: true };
    const first = await serve(net, config);
    await first.completeUpTo(1020);
    await expectServed(first, [net.chain.block(1003)]);
    expect(await first.status()).toMatchObject({ complete_blocks: 2, missing_blocks: 0 });
    await first.close();

    await stopAll(net.nodes);
    const second = await serve(net, config);
    await expectServed(second, [net.chain.block(1003)]);
    expect(await second.metric('lookups_total{answered_from="store"}')).toBe(1);
  });

  it('never stores a block of a fork that was left, though the node calls it sealed', async () => {
    const net = await startNetwork();
    const orphan = { ...net.chain.block(1003), id: UNKNOWN };
    net.access.fault = ({ method }) => (method === 'GetBlockHeaderByID' ? headerReply(orphan) : undefined);
    net.executionNodes[0].fault = ({ height }) => (height === undefined ? { reply: {} } : undefined);
    const server = await serve(net, { liveOnly: true });
    await server.completeUpTo(1020);
    expect((await server.block(UNKNOWN)).body.block_id).toBe(UNKNOWN);
    expect((await server.status()).complete_blocks).toBe(1);
    await expectServed(server, [net.chain.block(1003)]);
  });

  it('does not say not_failed on one result alone, nor beside a gap', async () => {
    const lost = lostAt((height) => height === 1003);
    const net = await startNetwork({
      executionNodes: [{ fault: lost }],
      access: { fault: (call) => (call.method.includes('Results') ? lost(call) : undefined) },
    });
    const server = await serve(net);
    await server.triedUpTo(1020);
    const successIn = (height) => net.chain.block(height).transactions.find(({ error }) => !error).id;
    expect((await server.transaction(successIn(1003))).body.reason).toBe('unavailable');
    expect(await server.transaction(successIn(1006))).toEqual(refusal(503, 'unavailable', 'heights 1003'));
  });

  it('answers a lookup ahead of the history that is queued for a slow node', async () => {
    const net = await startNetwork({ blocks: 300 });
    const server = await serve(net, { maxRequestsPerSecond: 20 });
    await server.until((status) => status.complete_blocks > 2, 'history to be queued');
    await expectServed(server, [net.chain.block(1150)]);
    expect((await server.status()).complete_blocks).toBeLessThan(100);
  });

  it('keeps a record for each block and index of an id that repeats (field case 2)', async () => {
    const net = await startNetwork({ blocks: 0 });
    const succeeds = net.chain.seal({ transactions: [{ id: REPEATED }] });
    const fails = net.chain.seal({ transactions: [{}, { id: REPEATED, error: 'in B' }] });
    const twice = net.chain.seal({
      transactions: [{ id: REPEATED, error: 'first in C' }, {}, { id: REPEATED, error: 'later in C' }],
    });
    const server = await serve(net);
    await server.completeUpTo(twice.height);

    expect((await server.entry(succeeds.id, REPEATED)).body.reason).toBe('not_failed');
    expect((await server.entry(fails.id, REPEATED)).body.error_message).toBe('in B');
    expect((await server.entry(twice.id, REPEATED)).body.error_message).toBe('later in C');
    expect((await server.entry(twice.id, 0)).body.error_message).toBe('first in C');

    const page = (await server.transaction(REPEATED, '?limit=2')).body;
    const rest = (await server.transaction(REPEATED, `?limit=2&cursor=${page.next_cursor}`)).body;
    expect([...page.errors, ...rest.errors].map((entry) => [entry.block_id, entry.error_message])).toEqual([
      [fails.id, 'in B'],
      [twice.id, 'first in C'],
      [twice.id, 'later in C'],
    ]);
    expect(rest).toMatchObject({ next_cursor: null, incomplete: [] });
  });

  it('stores failures of system and scheduled transactions under their index (field case 3)', async () => {
    const net = await startNetwork({ blocks: 0 });
    const blocks = [
      net.chain.seal({
        transactions: [{}, {}],
        scheduled: [{ error: 'scheduled' }],
        systemError: 'system one',
      }),
      net.chain.seal({ transactions: [], systemError: 'system two' }),
    ];
    const server = await serve(net);
    await server.completeUpTo(1002);
    await stopAll(net.nodes);
    await expectServed(server, blocks);
    const system = blocks[1].failures[0].transactionId;
    expect((await server.transaction(system)).body.errors).toMatchObject([
      { index: 4, error_message: 'system one' },
      { index: 1, error_message: 'system two' },
    ]);
  });

  it('names the heights that a lookup by transaction could not see', async () => {
    const fault = ({ method, height }) =>
      height === 1005 && method.includes('Transaction') ? { status: Status.INTERNAL } : undefined;
    const net = await startNetwork({ executionNodes: [{ fault }], access: { fault } });
    const server = await serve(net);
    await server.triedUpTo(1020);
    const { body } = await server.transaction(net.chain.block(1003).failures[0].transactionId);
    expect(body.incomplete).toEqual([{ start_height: '1005', end_height: '1005', state: 'placeholder' }]);
  });
});

describe.each([
  ['on', (net) => serve(net, { startHeight: 1015 })],
  ['off', serveOnDemand],
])('with the store %s', (_name, start) => {
  it('asks the Access node where a transaction is', async () => {
    const net = await startNetwork();
    const server = await start(net);
    const { id, failures, transactions } = net.chain.block(1003);
    expect((await server.transaction(failures[0].transactionId)).body.errors).toMatchObject([
      { block_id: id, error_message: failures[0].errorMessage },
    ]);
    expect((await server.transaction(transactions.find(({ error }) => !error).id)).body.reason).toBe(
      'not_failed',
    );
    expect(await server.transaction(UNKNOWN)).toEqual(refusal(404, 'unknown_transaction', UNKNOWN));
    await net.access.stop();
    expect((await server.transaction(UNKNOWN)).body.reason).toBe('unavailable');
  });

  it('finds a failure whose id succeeded later in the same block', async () => {
    const net = await startNetwork({ blocks: 0 });
    net.chain.seal({ transactions: [{ id: REPEATED, error: 'first try' }, { id: REPEATED }] });
    expect((await (await start(net)).transaction(REPEATED)).body.errors).toMatchObject([
      { error_message: 'first try' },
    ]);
  });

  it('tells a success, an unknown block, the future and another spork apart', async () => {
    const net = await startNetwork({ access: { nodeRootHeight: 1002 } });
    const server = await start(net);
    expect(await server.entry(1016, 0)).toEqual(refusal(404, 'not_failed', 'index 0'));
    expect(await server.block(UNKNOWN)).toEqual(refusal(404, 'unknown_block', UNKNOWN));
    expect(await server.block(5000)).toEqual(refusal(404, 'unknown_block', '1020'));
    expect(await server.block(999)).toEqual(refusal(416, 'out_of_range', '1002', 'other_spork'));
    expect(await server.block(1001)).toEqual(refusal(416, 'out_of_range', '1002', 'not_held'));
  });
});

describe('over gRPC', () => {
  it('never gives a placeholder as the truth, and starts its details with the reason', async () => {
    const net = await startNetwork({ access: { mode: 'local' } });
    const block = sealFailing(net, 'boom');
    await stopAll(net.executionNodes);
    const rpc = executionClient((await serveOnDemand(net)).rpcAddress);
    const fails = (call, code, reason) =>
      expect(call).rejects.toMatchObject({ code, details: expect.stringMatching(`^${reason}: `) });
    await fails(rpc.byBlock(block.id), Status.UNAVAILABLE, 'unavailable');
    await fails(rpc.byIndex(block.id, 1), Status.UNAVAILABLE, 'unavailable');
    await fails(rpc.byId(block.id, block.failures[0].transactionId), Status.UNAVAILABLE, 'unavailable');
    await fails(rpc.byIndex(block.id, 0), Status.NOT_FOUND, 'not_failed');
    await fails(rpc.byBlock(UNKNOWN), Status.NOT_FOUND, 'unknown_block');
    await fails(rpc.byBlock('abcd'), Status.INVALID_ARGUMENT, 'invalid_argument');
    await fails(rpc.byId(block.id, ''), Status.INVALID_ARGUMENT, 'invalid_argument');
    expect(await rpc.call('Ping', {})).toEqual({});
  });

  itSlow("lets one instance be another's Execution node, whose refusals do not harm its health", async () => {
    const isLost = (height) => height > 1030;
    const fault = ({ method, height }) =>
      isLost(height) && method.includes('Transaction') ? { status: Status.INTERNAL } : undefined;
    const net = await startNetwork({ blocks: 40, executionNodes: [{ fault }], access: { fault } });
    const upstream = await serve(net);
    await upstream.triedUpTo(1040);
    await stopAll(net.executionNodes);

    const server = await serve(net, { executionNodes: `${REPEATED}@${upstream.rpcAddress}` });
    expect(await server.triedUpTo(1040)).toMatchObject({
      contiguous_height: '1030',
      placeholder_blocks: 10,
      execution_nodes: [{ state: 'up' }],
    });
    await expectServed(server, net.chain.blocks().slice(0, 31));
  });
});
