import { expect, it } from '@jest/globals';
import { SimChain } from '../src/devnet/chain/chain.js';
import { buildSnapshot } from '../src/devnet/index.js';
import { CALL_FAILURES } from '../src/nodes/rpc/call-error.js';
import { BY_BLOCK, RESULTS, SUBSCRIBE } from '../test/support/methods.js';
import { describeWith } from '../test/support/programs.js';
import { awkwardChain, executorId, startGoNetwork } from './support/go-peer.js';
import {
  asFailure,
  expectServed,
  failingHeights,
  filledStore,
  range,
  serve,
  serveOnDemand,
  ZEROS,
} from './support/network.js';
import { cli, nodeFlags } from './support/process.js';

// The Access node then has no text to offer, so each one must have come from an Execution node.
const FORGETFUL = { placeholder: 'failed' };

async function indexed(net, chain, config = {}) {
  const server = await serve(net, { hedgeDelay: '1h', ...config });
  await server.completeUpTo(chain.sealedHeight);
  await expectServed(server, chain.blocks());
  return server;
}

describeWith('go', "indexing from grpc-go nodes with Flow's own definitions", () => {
  it.each([false, true])('keeps every text exactly, in history and at the tip (gzip: %s)', async (gzip) => {
    const { chain, block } = awkwardChain();
    const net = await startGoNetwork(chain, { access: { ...FORGETFUL, gzip }, execution: [{ gzip }] });
    const [node] = net.executionNodes;
    const server = await indexed(net, chain);
    expect(block.failures.map(({ index }) => index)).toEqual([0, 2, 3, 5, 6]);
    expect((await server.entry(block.id, 0)).body).toMatchObject({
      block_height: String(block.height),
      block_timestamp: block.timestamp.toISOString(),
      executor_id: executorId(0),
    });

    const next = chain.seal({ transactions: [{ error: 'at the tip\n' }] });
    await node.seal(next);
    await net.access.seal(next);
    const status = await server.completeUpTo(next.height);
    await expectServed(server, [next]);
    expect(status).toMatchObject({
      chain_id: chain.chainId,
      sporks: [{ spork_id: chain.sporkId, root_height: String(chain.rootHeight) }],
    });
    expect(await node.counts()).toMatchObject({
      [BY_BLOCK]: failingHeights({ chain }).length,
      connections: 1,
    });
    expect((await net.access.counts())[SUBSCRIBE]).toBeGreaterThan(0);
  });

  it.each([
    ["the Access node's results", FORGETFUL, false],
    ['collections and events', { withoutResults: true }, true],
  ])('reads an old node, with ids from %s', async (_name, access, needsCollections) => {
    const { chain } = awkwardChain();
    const net = await startGoNetwork(chain, { access, execution: [{ old: true }] });
    await indexed(net, chain);
    const counts = await net.executionNodes[0].counts();
    expect([counts[BY_BLOCK], counts[RESULTS]]).toEqual([
      undefined,
      needsCollections ? chain.sealedHeight - chain.rootHeight : failingHeights({ chain }).length,
    ]);
    expect('GetCollectionByID' in (await net.access.counts())).toBe(needsCollections);
  });

  it("takes the Access node's own texts when there is no Execution node", async () => {
    const { chain, block } = awkwardChain();
    const server = await indexed(await startGoNetwork(chain, { execution: [] }), chain, {
      executionNodes: undefined,
    });
    expect((await server.block(block.id)).body.source).toBe('access');
    expect((await server.entry(block.id, 0)).body.executor_id).toBe(ZEROS);
  });

  it('discovers an Execution node in the snapshot', async () => {
    const { chain, block } = awkwardChain();
    const identity = { Role: 'execution', NodeID: executorId(7), Address: '127.0.0.1:3569' };
    const snapshot = JSON.stringify(buildSnapshot('C', [identity]));
    const net = await startGoNetwork(chain, { access: { ...FORGETFUL, snapshot } });
    const executionIngressPort = net.executionNodes[0].port;
    const server = await serveOnDemand(net, { executionNodes: 'discover', executionIngressPort });
    expect((await server.entry(block.id, 0)).body.executor_id).toBe(identity.NodeID);
  });

  it('turns from a node that lacks the block to one with a receipt', async () => {
    const { chain, block } = awkwardChain();
    const net = await startGoNetwork(chain, {
      access: { ...FORGETFUL, executors: [executorId(2)] },
      execution: [{ blocks: [] }, {}, {}],
    });
    const server = await serveOnDemand(net, { preferredExecutionNodeIds: executorId(0), hedgeDelay: '1h' });
    expect((await server.entry(block.id, 0)).body.executor_id).toBe(executorId(2));
  });

  it.each([
    ['--cross-check', () => ({ crossCheck: true }), RESULTS],
    ['--execution-data-node', ({ address }) => ({ executionDataNode: address }), 'GetExecutionDataByBlockID'],
  ])('%s sees through a node that leaves a failure out', async (_flag, configFor, method) => {
    const { chain, block } = awkwardChain();
    const transactions = block.transactions.with(2, { ...block.transactions[2], error: undefined });
    const blocks = chain.blocks().with(-1, { ...block, transactions });
    const net = await startGoNetwork(chain, { access: FORGETFUL, execution: [{ blocks }, {}] });
    const config = { ...configFor(net.access), preferredExecutionNodeIds: executorId(0) };
    const { body } = await (await indexed(net, chain, config)).block(block.id);
    expect(body.cross_checked).toBe(true);
    expect(body.errors[0].executor_id).toBe(executorId(1));
    expect((await net.access.counts())[method]).toBeGreaterThanOrEqual(chain.sealedHeight - chain.rootHeight);
  });

  it("verify --shutdown reads an Execution node's head", async () => {
    const { chain } = awkwardChain();
    const net = await startGoNetwork(chain);
    const flags = ['--datadir', await filledStore({ ...net, chain }), ...nodeFlags(net)];
    await net.executionNodes[0].seal(chain.seal());
    const { code, stdout } = await cli(['verify', '--shutdown', '--json', ...flags]);
    expect([code, JSON.parse(stdout).findings]).toMatchObject([
      1,
      [{ kind: 'unproven', ranges: [range(chain.sealedHeight, chain.sealedHeight)] }],
    ]);
  });

  it('get --tx finds a failure by its id alone, and tells a success from an unknown id', async () => {
    const { chain, block } = awkwardChain();
    const net = await startGoNetwork(chain, { access: FORGETFUL });
    const [failure] = block.failures;
    const printed = await cli(['get', '--json', '--tx', failure.transactionId, ...nodeFlags(net)]);
    expect(printed).toMatchObject({ code: 0, stderr: '' });
    expect(JSON.parse(printed.stdout).errors.map(asFailure)).toEqual([failure]);

    const server = await serveOnDemand(net);
    expect((await server.transaction(block.transactions[1].id)).body.reason).toBe('not_failed');
    expect((await server.transaction('ab'.repeat(32))).body.reason).toBe('unknown_transaction');
  });

  it('a gzip reply that unpacks to more than --max-reply-size is too large, not a rate limit', async () => {
    const chain = new SimChain({ blocks: 0 });
    const block = chain.seal({ transactions: [{ error: 'x'.repeat(2 ** 21) }] });
    const net = await startGoNetwork(chain, { access: FORGETFUL, execution: [{ gzip: true }] });
    const { body } = await (await serveOnDemand(net, { maxReplySize: '1MiB' })).block(block.id);
    expect(body).toMatchObject({
      state: 'placeholder',
      cause: expect.stringContaining(CALL_FAILURES.oversized),
    });
    expect((await net.executionNodes[0].counts()).bytesSent).toBeLessThan(2 ** 16);
  });
});
