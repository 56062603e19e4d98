import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { BY_BLOCK, BY_INDEX, RESULTS } from '../test/support/methods.js';
import { itSlow, itVariants } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { executionClient } from './support/grpc.js';
import {
  askedHeights,
  expectServed,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
  stopAll,
  ZEROS,
} from './support/network.js';

const onlyFor = (method, fault) => (call) => (call.method === method ? fault : undefined);
const result = (index, text, id = Buffer.alloc(32, 7)) => ({
  transaction_id: id,
  index,
  error_message: Buffer.from(text),
});
const EMPTY_LIST = onlyFor(BY_BLOCK, { reply: { results: [] } });

describe('a reply that fails a check moves on to the next node', () => {
  itVariants([
    ['bytes that are no protobuf', 'garbage'],
    ['a short id', { reply: { results: [result(1, 'x', Buffer.alloc(31))] } }],
    ['a repeated index', { reply: { results: [result(1, 'x'), result(1, 'y')] } }],
    ['an empty text', { reply: { results: [result(1, '')] } }],
  ])('%s', async (_name, fault) => {
    const net = await startNetwork({ executionNodes: [{ fault }, {}] });
    const server = await serveOnDemand(net);
    await expectServed(server, [sealFailing(net, 'the truth')]);
    const errors = `node_errors_total{node="${net.executionNodes[0].id}",kind="invalid_reply"}`;
    expect(await server.metric(errors)).toBe(1);
  });

  it('an empty list from a node that has a message for index 0', async () => {
    const net = await startNetwork({ executionNodes: [{ fault: EMPTY_LIST }, {}] });
    await expectServed(await serveOnDemand(net), [net.chain.seal({ transactions: [{ error: 'boom' }] })]);
  });

  it('a list that lacks a failure which is already known', async () => {
    const net = await startNetwork({ blocks: 0, access: { mode: 'local' } });
    const block = sealFailing(net, 'one', 'two');
    await stopAll(net.executionNodes);
    const server = await serve(net, {}, { clock: fastClock(5) });
    await server.triedUpTo(block.height);

    const [short, whole] = net.executionNodes;
    short.fault = {
      reply: { results: [result(1, 'short', Buffer.from(block.failures[0].transactionId, 'hex'))] },
    };
    net.access.fault = onlyFor(RESULTS, { status: Status.NOT_FOUND });
    await short.start();
    await waitFor(() => askedHeights(short).length > 0, 'the short list to be seen');
    await whole.start();
    await server.completeUpTo(block.height);
    await expectServed(server, [block]);
  });
});

describe("an Execution node's own root block", () => {
  it('is stored with both failures, past an empty list and five NOT_FOUND (field case 1)', async () => {
    const lacking = Array.from({ length: 5 }, () => ({ rootHeight: 2000 }));
    const net = await startNetwork({ blocks: 0, executionNodes: [{ rootHeight: 1001 }, ...lacking, {}] });
    const block = sealFailing(net, 'one', 'two');
    const server = await serve(net, { fixedExecutionNodeIds: net.executionNodes.map(({ id }) => id) });
    await server.completeUpTo(block.height);
    await expectServed(server, [block]);
    expect(net.executionNodes.map((node) => askedHeights(node))).toEqual(Array(7).fill([1001]));
  });

  it('stays unknown, not clean, when no other node has it', async () => {
    const net = await startNetwork({ blocks: 30, failureRate: 0, executionNodes: [{ rootHeight: 1010 }] });
    net.access.fault = onlyFor(RESULTS, { status: Status.NOT_FOUND });
    const server = await serve(net);
    expect((await server.triedUpTo(1030)).ranges.placeholder).toEqual([
      { start_height: '1001', end_height: '1010' },
    ]);
    expect((await server.block(1010)).body.reason).toBe('unavailable');
  });

  it('is noticed when the node is started afresh from a later root', async () => {
    const net = await startNetwork();
    const [first] = net.executionNodes;
    const server = await serveOnDemand(net, { crossCheck: false });
    await expectServed(server, [sealFailing(net, 'before')]);
    await first.stop();
    const root = sealFailing(net, 'at the new root');
    first.rootHeight = root.height;
    await first.start();
    await expectServed(server, [root]);
    expect(askedHeights(first, BY_INDEX)).toEqual([root.height]);
  });

  it('is told by the block before, on a node that offers nothing but the list call', async () => {
    const fault = ({ method }) => (method === BY_BLOCK ? undefined : { status: Status.UNIMPLEMENTED });
    const net = await startNetwork({
      blocks: 60,
      failureRate: 0,
      executionNodes: [{ fault, rootHeight: 1005 }],
    });
    net.access.fault = onlyFor(RESULTS, { status: Status.UNAVAILABLE });
    const status = await (await serve(net)).triedUpTo(1060);
    expect(status.ranges.placeholder).toEqual([{ start_height: '1001', end_height: '1005' }]);
  });

  it("needs no call when it is the spork's root", async () => {
    const net = await startNetwork();
    await expectServed(await serveOnDemand(net), [net.chain.block(1000)]);
    expect(net.executionNodes[0].callCount()).toBe(0);
  });
});

describe('a node too old for the error-message calls', () => {
  it('is asked for results instead, and found out only once', async () => {
    const net = await startNetwork({ executionNodes: [{ legacy: true }] });
    net.chain.seal({
      transactions: [{}, { error: 'user' }],
      scheduled: [{ error: 'scheduled' }],
      systemError: 'system',
    });
    const server = await serveOnDemand(net);
    await expectServed(server, net.chain.blocks());
    expect((await server.entry(1021, 1)).body.executor_id).toBe(net.executionNodes[0].id);
    expect(net.executionNodes[0].callCount(BY_BLOCK)).toBe(1);
  });

  it('gets its ids from collections and events when the Access node lists no results', async () => {
    const net = await startNetwork({
      executionNodes: [{ legacy: true }],
      access: { fault: onlyFor(RESULTS, { status: Status.UNIMPLEMENTED }) },
    });
    const block = net.chain.seal({
      transactions: [{}, { error: 'no events' }, {}],
      systemError: 'in no collection',
    });
    await expectServed(await serveOnDemand(net), [block]);
  });

  it('is not believed when it answers with an empty list for a block that it lacks', async () => {
    const net = await startNetwork({ executionNodes: [{ legacy: true, executedHeight: 1005 }, {}] });
    await expectServed(await serveOnDemand(net), [sealFailing(net, 'boom')]);
  });
});

describe('the Access node as a source', () => {
  it('is enough by itself, with the zero executor id', async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'boom');
    const server = await serve(net, { executionNodes: undefined });
    await server.completeUpTo(block.height);
    await expectServed(server, net.chain.blocks());
    expect((await server.block(block.id)).body).toMatchObject({
      source: 'access',
      errors: [{ executor_id: ZEROS }],
    });
    expect(net.executionNodes[0].callCount()).toBe(0);
  });

  it('counts a text without a status code, and a status code without a text, as failures', async () => {
    const net = await startNetwork();
    const block = net.chain.seal({
      transactions: [{ error: 'text only', statusCode: 0 }, { statusCode: 1 }, {}],
    });
    const { body } = await (await serveOnDemand(net, { executionNodes: undefined })).block(block.id);
    expect(body.state).toBe('placeholder');
    expect(body.errors).toMatchObject([
      { index: 0, error_message: 'text only', placeholder: false },
      { index: 1, error_message: 'failed', placeholder: true, executor_id: ZEROS },
    ]);
  });

  itVariants([
    ['an empty list', []],
    ['results that are not all sealed', [{ status: 4 }, { status: 2 }]],
    ['results of another block', [{ status: 4, block_id: Buffer.alloc(32, 9) }]],
    ['a failure without a transaction id', [{ status: 4, status_code: 1, error_message: Buffer.from('x') }]],
  ])('is not believed when it gives %s', async (_name, results) => {
    const net = await startNetwork({
      access: { fault: onlyFor(RESULTS, { reply: { transaction_results: results } }) },
    });
    const server = await serveOnDemand(net, { executionNodes: undefined });
    expect(await server.block(1003)).toMatchObject({ status: 503, body: { reason: 'unavailable' } });
  });
});

describe('texts', () => {
  it('keep the first wording and its node when another node words it differently (field case 4)', async () => {
    const net = await startNetwork({
      blocks: 0,
      executionNodes: [{}, { rewrite: (text) => `other: ${text}` }],
    });
    const [first, second] = net.executionNodes;
    const block = net.chain.seal({ transactions: [{ error: 'known early' }, { error: 'failed' }] });
    // From the Access node the second text looks like a placeholder, so the block is fetched again later.
    const datadir = tempFolder();
    const early = await serve(net, { datadir, executionNodes: undefined });
    await early.triedUpTo(block.height);
    await early.close();

    await first.stop();
    const problems = [];
    const logger = { debug() {}, info() {}, warn() {}, error: (...line) => problems.push(line) };
    const server = await serve(net, { datadir }, { logger });
    await server.completeUpTo(block.height);
    expect((await server.block(block.id)).body.errors).toMatchObject([
      { error_message: 'known early', executor_id: ZEROS },
      { error_message: 'other: failed', executor_id: second.id },
    ]);
    expect(problems).toEqual([]);
  });

  it('are real even when an Execution node\'s reads "failed"', async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'failed');
    const server = await serve(net);
    await server.completeUpTo(block.height);
    expect((await server.entry(block.id, 1)).body).toMatchObject({
      error_message: 'failed',
      placeholder: false,
    });
    expect(await executionClient(server.rpcAddress).byBlock(block.id)).toEqual(block.failures);
  });

  it('lose only their invalid bytes, and are the same on every API (field case 5)', async () => {
    const net = await startNetwork({ blocks: 0 });
    const raw = Buffer.concat([
      Buffer.from('\ufeffa\0b 😀 \ufffd '),
      Buffer.from([0xff, 0xc3, 0x28, 0xed, 0xa0, 0x80]),
      Buffer.from('\u2028"\\\r\n\n'),
    ]);
    const expected = '\ufeffa\0b 😀 \ufffd ?(?\u2028"\\\r\n\n';
    const block = sealFailing(net, raw);
    const server = await serve(net);
    await server.completeUpTo(block.height);
    await stopAll(net.nodes);
    const { transactionId } = block.failures[0];
    const rpc = executionClient(server.rpcAddress);
    expect([
      (await server.block(block.id)).body.errors[0].error_message,
      (await server.entry(block.id, 1)).body.error_message,
      (await server.transaction(transactionId)).body.errors[0].error_message,
      (await rpc.byBlock(block.id))[0].errorMessage,
      (await rpc.byId(block.id, transactionId)).errorMessage,
      (await rpc.byIndex(block.id, 1)).errorMessage,
    ]).toEqual(Array(6).fill(expected));
  });
});

describe('large replies and rate limits (field case 6)', () => {
  itSlow('stores and serves a 26 MB reply', async () => {
    const net = await startNetwork({ blocks: 0 });
    const text = 'a line of a very long trace\n'.repeat(930_000);
    const block = sealFailing(net, text);
    const server = await serve(net, { executionClientTimeout: '30s', hedgeDelay: '30s' });
    await server.completeUpTo(block.height);
    await stopAll(net.nodes);
    expect((await server.entry(block.id, 1)).body.error_message === text).toBe(true);
    expect((await executionClient(server.rpcAddress).byBlock(block.id))[0].errorMessage === text).toBe(true);
  });

  itSlow(
    'leaves a placeholder that names the limit, asks each node once, and fills it when the limit is raised',
    async () => {
      const net = await startNetwork({ blocks: 0 });
      const block = sealFailing(net, 'x'.repeat(100_000));
      const clock = fastClock(200);
      const config = { datadir: tempFolder(), crossCheck: false };
      const server = await serve(net, { ...config, maxReplySize: '64KiB' }, { clock });
      await server.triedUpTo(block.height);
      const start = clock.now();
      await waitFor(() => clock.now() - start > 60_000, 'a minute of repair rounds');
      expect((await server.block(block.id)).body.message).toContain('--max-reply-size');
      expect(net.executionNodes.map((node) => node.callCount())).toEqual([1, 1]);
      expect(net.access.callCount(RESULTS)).toBe(1);

      await server.close();
      await (await serve(net, config)).completeUpTo(block.height);
    },
  );

  it('waits for a node that limits its rate, and turns to no other', async () => {
    let calls = 0;
    const fault = () => (++calls > 10 && calls <= 14 ? { status: Status.RESOURCE_EXHAUSTED } : undefined);
    const net = await startNetwork({ blocks: 30, failureRate: 1, executionNodes: [{ fault }, {}] });
    const [limited, other] = net.executionNodes;
    const server = await serve(net, { crossCheck: false });
    const status = await server.completeUpTo(1030);
    expect(await server.metric(`node_errors_total{node="${limited.id}",kind="rate_limited"}`)).toBe(4);
    expect([limited.callCount(), other.callCount()]).toEqual([34, 0]);
    expect(status.execution_nodes[0].state).toBe('up');
  });

  it('moves on when the limit has lasted for 30 seconds', async () => {
    const fault = { status: Status.RESOURCE_EXHAUSTED, details: 'rate limit reached, please retry later.' };
    const net = await startNetwork({ blocks: 100, executionNodes: [{ fault }, {}] });
    const clock = fastClock(40);
    const start = clock.now();
    let movedOnAfter;
    net.executionNodes[1].fault = () => void (movedOnAfter ??= clock.now() - start);
    await (await serve(net, { hedgeDelay: '1h' }, { clock })).completeUpTo(1100);
    expect(movedOnAfter).toBeGreaterThanOrEqual(30_000);
    expect(net.executionNodes[0].callCount()).toBeLessThan(60);
  });

  it('grows the calls in flight up to --max-in-flight, and no further', async () => {
    const net = await startNetwork({ blocks: 100, executionNodes: [{ latencyMs: 150 }] });
    await (await serve(net, { maxInFlight: 24, crossCheck: false })).completeUpTo(1100);
    expect(net.executionNodes[0].maxInFlight).toBeGreaterThan(12);
    expect(net.executionNodes[0].maxInFlight).toBeLessThanOrEqual(24);
  });
});
