import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { fastClock, skippingClock } from '../test/support/clocks.js';
import { BY_BLOCK, RESULTS } from '../test/support/methods.js';
import { itSlow, itVariants } from '../test/support/programs.js';
import {
  askedHeights,
  expectServed,
  failingHeights,
  filledStore,
  sealFailing,
  serve,
  serveOnDemand,
  startExecutionData,
  startNetwork,
  stopAll,
  ZEROS,
} from './support/network.js';

const listing = (...failures) => {
  const results = failures.map(({ transactionId, index }) => ({
    transaction_id: Buffer.from(transactionId, 'hex'),
    index,
    error_message: Buffer.from('wrong'),
  }));
  return ({ method }) => (method === BY_BLOCK ? { reply: { results } } : undefined);
};

describe.each([
  ['default flags', async () => ({})],
  ['--execution-data-node', async (net) => ({ executionDataNode: (await startExecutionData(net)).address })],
])('with %s', (_name, configFor) => {
  it('both failures are stored, past a node that confirms an empty list and five NOT_FOUND (field case 1)', async () => {
    const lacking = Array.from({ length: 5 }, () => ({ executedHeight: 0 }));
    const net = await startNetwork({ blocks: 0, executionNodes: [{ fault: listing() }, ...lacking, {}] });
    const block = sealFailing(net, 'one', 'two');
    const server = await serve(net, await configFor(net));
    await server.completeUpTo(block.height);
    await expectServed(server, [block]);
    expect((await server.block(block.id)).body).toMatchObject({ source: 'execution', cross_checked: true });
  });

  it('a list that is short, long or names another transaction is invalid', async () => {
    const net = await startNetwork({ executionNodes: 4 });
    const block = sealFailing(net, 'one', 'two');
    const [one, two] = block.failures;
    const stranger = { transactionId: 'ab'.repeat(32), index: 0 };
    [[one], [stranger, one, two], [one, { ...stranger, index: 2 }]].forEach(
      (list, node) => (net.executionNodes[node].fault = listing(...list)),
    );
    const server = await serveOnDemand(net, await configFor(net));
    await expectServed(server, [block]);
    expect((await server.entry(block.id, 1)).body.executor_id).toBe(net.executionNodes[3].id);
  });
});

describe('with default flags', () => {
  const forResults = (fault) => (call) => (call.method.includes('Result') ? fault : undefined);
  const CANNOT_SAY = forResults({ status: Status.INTERNAL });
  const allChecked = (server, net) =>
    server.until(
      (now) => now.contiguous_height === String(net.chain.sealedHeight) && now.unchecked_blocks === 0,
      'every block to be complete and checked',
    );

  it('a block costs one call to the Access node, and one to an Execution node if something failed', async () => {
    const net = await startNetwork();
    await allChecked(await serve(net), net);
    expect(net.access.callCount(RESULTS)).toBe(20);
    expect(askedHeights(net.executionNodes[0]).sort()).toEqual(failingHeights(net));
    expect(net.executionNodes.map((node) => node.callCount())).toEqual([failingHeights(net).length, 0]);
  });

  it('an Access node that is the only source is asked once, and its word counts', async () => {
    const net = await startNetwork();
    const server = await serve(net, { executionNodes: undefined });
    await allChecked(server, net);
    await expectServed(server, net.chain.blocks());
    expect(net.access.callCount(RESULTS)).toBe(20);
  });

  itVariants([
    ['answers', undefined],
    ['cannot say', CANNOT_SAY],
  ])(
    'no empty list of the first node is believed while the Access node %s (field case 35)',
    async (_name, fault) => {
      const net = await startNetwork({ blocks: 60, failureRate: 0.5, access: { fault } });
      net.executionNodes[0].fault = (call) =>
        call.height > 1010 && call.height <= 1040 ? listing()(call) : undefined;
      const server = await serve(net);
      await server.completeUpTo(1060);
      await expectServed(server, net.chain.blocks());
    },
  );

  it("a failure that two Execution nodes name is not overruled by the Access node's word", async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'one', 'two');
    const results = block.transactions.map(({ id, index }) => ({
      status: 4,
      transaction_id: Buffer.from(id, 'hex'),
      status_code: Number(index === 1),
    }));
    net.access.fault = forResults({ reply: { transaction_results: results } });
    await expectServed(await serveOnDemand(net), [block]);
    const alone = await serveOnDemand(net, { executionNodes: net.executionNodesFlag.split(',')[0] });
    expect((await alone.entry(block.id, 2)).body.reason).toBe('unavailable');
  });

  itVariants([
    ['is silent', 'hang'],
    ['limits its rate', { status: Status.RESOURCE_EXHAUSTED }],
    ['has not indexed the blocks', { status: Status.OUT_OF_RANGE }],
    ['fails', { status: Status.INTERNAL }],
  ])('indexing goes on while the only witness %s, and is checked when it returns', async (_name, fault) => {
    const net = await startNetwork({ blocks: 60, executionNodes: 1, access: { fault: forResults(fault) } });
    const committed = [];
    const onBlock = ({ state }) => committed.push(state);
    const server = await serve(net, {}, { clock: fastClock(10), onBlock });
    expect(await server.completeUpTo(1060)).toMatchObject({ unchecked_blocks: 60, ready: true });
    expect(new Set(committed)).toEqual(new Set(['complete']));
    expect((await server.block(1003)).body).toMatchObject({ state: 'complete', cross_checked: false });
    expect((await server.get('/v1/error_counts')).body.incomplete).toEqual([]);
    expect(await server.metric('unchecked_blocks')).toBe(60);

    net.access.fault = undefined;
    await allChecked(server, net);
    expect((await server.block(1003)).body.cross_checked).toBe(true);
  });

  it('a failure that the only node left out is fetched when the witness returns, also after a restart', async () => {
    const net = await startNetwork({ executionNodes: 1, access: { fault: CANNOT_SAY } });
    const block = sealFailing(net, 'hidden');
    net.executionNodes[0].fault = (call) => (call.height === block.height ? listing()(call) : undefined);
    const datadir = await filledStore(net);
    [net.access.fault, net.executionNodes[0].fault] = [];
    const server = await serve(net, { datadir }, { clock: fastClock(5) });
    await allChecked(server, net);
    await expectServed(server, net.chain.blocks());
  });

  it('an unchecked answer that is only cached is asked for again', async () => {
    const net = await startNetwork({ executionNodes: [{ fault: listing() }], access: { fault: CANNOT_SAY } });
    const block = sealFailing(net, 'hidden');
    const clock = skippingClock();
    const server = await serveOnDemand(net, {}, { clock });
    expect((await server.block(block.id)).body).toMatchObject({ errors: [], cross_checked: false });
    [net.access.fault, net.executionNodes[0].fault] = [];
    clock.skip(1000);
    await expectServed(server, [block]);
  });

  it('one node under two ids is no witness of its own', async () => {
    const net = await startNetwork({ executionNodes: 1, access: { fault: CANNOT_SAY } });
    const executionNodes = `${net.executionNodesFlag},${'a'.repeat(64)}@${net.executionNodes[0].address}`;
    expect((await (await serveOnDemand(net, { executionNodes })).block(1003)).body.cross_checked).toBe(false);
  });

  it('a witness is not asked again for a reply that was too large', async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'x'.repeat(100_000));
    const clock = skippingClock();
    const server = await serveOnDemand(net, { maxReplySize: '64KiB' }, { clock });
    for (let round = 0; round < 3; round++, clock.skip(1000))
      expect((await server.block(block.id)).body.reason).toBe('unavailable');
    expect(net.access.callCount(RESULTS)).toBe(1);
  });

  itSlow('the headers of history leave the witness its share of --max-requests-per-second', async () => {
    const net = await startNetwork({ blocks: 500, executionNodes: 1, access: { subscriptions: false } });
    const server = await serve(net, { maxRequestsPerSecond: 50 });
    const status = await server.until((now) => now.complete_blocks > 30, 'some blocks');
    expect(status.unchecked_blocks).toBeLessThan(status.complete_blocks / 2);
  });

  it('an id that fails twice in a block gets each text from the Access node (field case 40)', async () => {
    const net = await startNetwork({ access: { mode: 'local' } });
    const id = 'ab'.repeat(32);
    const block = net.chain.seal({ transactions: [{ id, error: 'first' }, {}, { id, error: 'second' }] });
    await expectServed(await serveOnDemand(net, { executionNodes: undefined }), [block]);
  });
});

describe('with --cross-check=false', () => {
  it('one Execution node is believed, and the blocks count as unchecked', async () => {
    const net = await startNetwork();
    const server = await serve(net, { crossCheck: false });
    expect(await server.completeUpTo(1020)).toMatchObject({ unchecked_blocks: 20 });
    expect([net.access.callCount(RESULTS), net.executionNodes[1].callCount()]).toEqual([0, 0]);
  });
});

describe('with --execution-data-node', () => {
  it('no Execution node is asked about a clean block, in history or at the tip', async () => {
    const net = await startNetwork({ blocks: 30 });
    const data = await startExecutionData(net);
    const server = await serve(net, { executionDataNode: data.address });
    await server.completeUpTo(1030);
    // The data of a new block arrives a moment late.
    const lateOnce = [{ status: Status.NOT_FOUND }];
    data.fault = () => lateOnce.pop();
    await server.completeUpTo(net.chain.seal({ transactions: [{}] }).height);
    expect(askedHeights(net.executionNodes[0]).sort()).toEqual(failingHeights(net));
    expect(net.executionNodes[0].callCount()).toBe(failingHeights(net).length);
    await expectServed(server, net.chain.blocks());
  });

  it('placeholders have their entries even when the Access node has no results', async () => {
    const net = await startNetwork();
    const block = net.chain.seal({
      transactions: [{}, {}, { error: 'second chunk' }],
      systemError: 'system',
    });
    await stopAll(net.executionNodes);
    const server = await serve(net, { executionDataNode: (await startExecutionData(net)).address });
    expect((await server.triedUpTo(block.height)).placeholder_blocks).toBe(failingHeights(net).length);
    expect((await server.block(block.id)).body.errors).toMatchObject(
      block.failures.map(({ transactionId, index }) => ({
        transaction_id: transactionId,
        index,
        placeholder: true,
        executor_id: ZEROS,
      })),
    );
    expect((await server.entry(block.id, 0)).body.reason).toBe('not_failed');
  });

  itVariants([
    ['stalls in silence', 'hang'],
    ['is not offered', { status: Status.UNIMPLEMENTED }],
    ['has no results', { reply: { block_execution_data: {} } }],
    [
      "is another block's",
      {
        reply: {
          block_execution_data: {
            block_id: Buffer.alloc(32, 1),
            chunk_execution_data: [{ transaction_results: [{ transaction_id: Buffer.alloc(32, 2) }] }],
          },
        },
      },
    ],
  ])('indexing goes on without it when it %s', async (_name, fault) => {
    const net = await startNetwork();
    const data = await startExecutionData(net, { fault });
    const server = await serve(net, { executionDataNode: data.address, executionClientTimeout: '1s' });
    expect(await server.completeUpTo(1020)).toMatchObject({ placeholder_blocks: 0 });
    await expectServed(server, net.chain.blocks());
  });
});
