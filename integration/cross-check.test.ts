import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { BY_BLOCK, RESULTS } from '../test/support/methods.js';
import {
  askedHeights,
  expectServed,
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
const failingHeights = (net) =>
  net.chain
    .blocks()
    .filter(({ failures }) => failures.length > 0)
    .map(({ height }) => height);

describe.each([
  ['--cross-check', async () => ({ crossCheck: true })],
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

describe('with --cross-check', () => {
  it('a block costs one call to each kind of node, and none to confirm an empty list', async () => {
    const net = await startNetwork();
    await (await serve(net, { crossCheck: true })).completeUpTo(1020);
    expect([net.access.callCount(RESULTS), net.executionNodes[0].callCount()]).toEqual([20, 20]);
  });

  it("a failure that only the Execution nodes name is not overruled by the Access node's word", async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'real');
    net.access.fault = ({ method }) =>
      method === RESULTS ? { reply: { transaction_results: [{ status: 4 }] } } : undefined;
    const { body } = await (await serveOnDemand(net, { crossCheck: true })).block(block.id);
    expect(body).toMatchObject({
      reason: 'unavailable',
      message: expect.stringContaining('names a failure that the Access node does not'),
    });
  });

  it('a block is stored as unchecked when the Access node cannot say', async () => {
    const net = await startNetwork({
      access: { fault: ({ method }) => (method === RESULTS ? { status: Status.INTERNAL } : undefined) },
    });
    const { body } = await (await serveOnDemand(net, { crossCheck: true })).block(1003);
    expect(body).toMatchObject({ state: 'complete', cross_checked: false });
  });
});

describe('with --execution-data-node', () => {
  it('no Execution node is asked about a clean block, in history or at the tip', async () => {
    const net = await startNetwork({ blocks: 100 });
    const data = await startExecutionData(net);
    const server = await serve(net, { executionDataNode: data.address });
    await server.completeUpTo(1100);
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

  it.each([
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
    const net = await startNetwork({ blocks: 60 });
    const data = await startExecutionData(net, { fault });
    const server = await serve(net, { executionDataNode: data.address, executionClientTimeout: '1s' });
    await server.completeUpTo(1060);
    await expectServed(server, net.chain.blocks());
    expect((await server.block(1003)).body.cross_checked).toBe(false);
  });
});
