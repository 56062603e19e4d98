import { status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { BlockStatus, TransactionStatus } from '../../src/nodes/rpc/protos.js';
import { itSlow } from '../support/programs.js';
import { waitFor } from '../support/wait.js';
import { accessClient, bytes, codeOf, devnet, hex, subscribe, UNKNOWN_ID } from './clients.js';

/** The last block, at height 1005, has a success and a failure. */
async function setUp(access = {}) {
  const net = await devnet({ blocks: 4, access });
  const block = net.chain.seal({ transactions: [{}, { error: 'boom' }, {}] });
  const api = accessClient(net.access);
  return {
    net,
    chain: net.chain,
    block,
    api,
    call: api.call,
    header: (height) => api.call('GetBlockHeaderByHeight', { height }),
    results: ({ id } = block) => api.call('GetTransactionResultsByBlockID', { block_id: bytes(id) }),
    result: (id = block.transactions[1].id, blockId = '') =>
      api.call('GetTransactionResult', { id: bytes(id), block_id: bytes(blockId) }),
  };
}

describe("a simulated Access node's blocks", () => {
  it('have headers, sealed or not', async () => {
    const { chain, block, call, header } = await setUp();
    const pending = chain.append();
    const sealed = await call('GetLatestBlockHeader', { is_sealed: true });
    const { seconds, nanos } = sealed.block.timestamp;

    expect(sealed).toMatchObject({ block: { id: bytes(block.id) }, block_status: BlockStatus.sealed });
    expect(seconds * 1000 + nanos / 1e6).toBe(block.timestamp.getTime());
    expect(await call('GetBlockHeaderByID', { id: bytes(block.id) })).toEqual(sealed);
    expect(await header(pending.height)).toMatchObject({
      block: { parent_id: bytes(block.id), chain_id: 'flow-localnet' },
      block_status: BlockStatus.finalized,
    });
  });

  it.each([
    [999, 'less than the spork root block height'],
    [1001, "node's root block height"],
    [1006, 'could not find'],
  ])('do not include height %i', async (height, text) => {
    const { header } = await setUp({ nodeRootHeight: 1002 });

    await expect(header(height)).rejects.toMatchObject({
      code: status.NOT_FOUND,
      details: expect.stringContaining(text),
    });
  });

  it('lead through collections to the user transactions', async () => {
    const { block, call } = await setUp();
    const ids = [];
    for (const guarantee of (await call('GetBlockByID', { id: bytes(block.id) })).block
      .collection_guarantees) {
      const { collection } = await call('GetCollectionByID', { id: guarantee.collection_id });
      ids.push(...collection.transaction_ids.map(hex));
    }

    expect(ids).toEqual(block.transactions.slice(0, 3).map(({ id }) => id));
  });

  it('end where the node that takes the call has got to', async () => {
    const heights = [1004, 1002, 1002];
    const { call, header } = await setUp({ sealedHeight: () => heights.shift() });
    const latest = async () => (await call('GetLatestBlockHeader', { is_sealed: true })).block.height;

    expect([await latest(), await latest()]).toEqual([1004, 1002]);
    expect(await codeOf(header(1003))).toBe(status.NOT_FOUND);
  });
});

describe("a simulated Access node's results", () => {
  it('need an Execution node by default, without counting as calls to it', async () => {
    const { net, block, result, results } = await setUp();
    const [first, second] = net.executionNodes;
    await first.stop();

    expect(await result()).toMatchObject({
      status: TransactionStatus.sealed,
      status_code: 1,
      error_message: Buffer.from('boom'),
      block_height: block.height,
    });
    expect(second.calls).toEqual([]);

    second.executedHeight = 1001;
    expect(await codeOf(results())).toBe(status.NOT_FOUND);
    expect(await result()).toMatchObject({ status: TransactionStatus.finalized, status_code: 0 });

    await second.stop();
    expect(await codeOf(result())).toBe(status.UNAVAILABLE);
  });

  it('fail with INTERNAL when the Execution nodes disagree on why', async () => {
    const { net, results } = await setUp();
    net.executionNodes[0].fault = { status: status.RESOURCE_EXHAUSTED };
    net.executionNodes[1].executedHeight = 1001;

    expect(await codeOf(results())).toBe(status.INTERNAL);
  });

  it('fall back to the placeholder in local mode', async () => {
    const { net, chain, results } = await setUp({ mode: 'local' });
    const texts = async () =>
      (await results()).transaction_results.map((result) => String(result.error_message));

    expect(await texts()).toEqual(['', 'boom', '', '', '']);
    for (const node of net.executionNodes) node.fault = 'hang';
    expect(await texts()).toEqual(['', 'failed', '', '', '']);
    expect(await codeOf(results(chain.append({}, { executed: false })))).toBe(status.OUT_OF_RANGE);
  });

  it('are found by id, with a block id for system transactions', async () => {
    const { chain, block, result } = await setUp();
    const systemId = block.transactions.at(-1).id;
    const unsealed = chain.append({ transactions: [{}] });

    expect((await result(unsealed.transactions[0].id)).status).toBe(TransactionStatus.executed);
    expect((await result(UNKNOWN_ID)).status).toBe(TransactionStatus.unknown);
    expect(await codeOf(result(block.transactions[0].id, unsealed.id))).toBe(status.NOT_FOUND);
    expect(await codeOf(result(systemId))).toBe(status.INVALID_ARGUMENT);
    expect((await result(systemId, block.id)).collection_id).toEqual(Buffer.alloc(32));
  });

  it('have receipts from the nodes that issue them', async () => {
    const { net, block, call } = await setUp();
    const receipts = () => call('GetExecutionReceiptsByBlockID', { block_id: bytes(block.id) });
    const [first, second] = net.executionNodes;

    first.hasReceipts = false;
    expect((await receipts()).receipts).toEqual([{ meta: { executor_id: bytes(second.id) } }]);
    second.hasReceipts = false;
    expect(await codeOf(receipts())).toBe(status.NOT_FOUND);
    net.access.receipts = false;
    expect(await codeOf(receipts())).toBe(status.UNIMPLEMENTED);
  });
});

describe("a simulated Access node's subscriptions", () => {
  it('replay history, follow sealing, and end with the spork', async () => {
    const { chain, api, call } = await setUp();
    const { heights, ended } = subscribe(api, 1004);
    await waitFor(() => heights.length === 2, 'the replay');
    chain.append();
    chain.seal();
    const root = chain.startSpork();

    expect(await ended).toBe(status.UNAVAILABLE);
    expect(heights).toEqual([1004, 1005, 1006, 1007]);
    expect((await call('GetNodeVersionInfo')).info).toMatchObject({
      spork_id: bytes(chain.sporkId),
      spork_root_block_height: root.height,
      node_root_block_height: root.height,
    });
  });

  it('refuse a bad start and an unknown status', async () => {
    const { api } = await setUp();

    expect(await subscribe(api, 999).ended).toBe(status.INVALID_ARGUMENT);
    expect(await subscribe(api, 1006).ended).toBe(status.NOT_FOUND);
    expect(await subscribe(api, 1001, BlockStatus.unknown).ended).toBe(status.INVALID_ARGUMENT);
  });

  it('stay silent when hung, until dropped', async () => {
    const { net, api } = await setUp({ fault: 'hang' });
    const { heights, ended } = subscribe(api, 1001);
    await waitFor(() => net.access.openSubscriptions === 1, 'the stream');
    net.access.dropSubscriptions();

    expect(await ended).toBe(status.UNAVAILABLE);
    expect(heights).toEqual([]);
  });

  itSlow('wait for a reader that stalls, then drop it', async () => {
    const { net, chain, api } = await setUp({ stallTimeoutMs: 100 });
    chain.sealMany(5000);
    const { stream, heights, ended } = subscribe(api, 1001);
    stream.pause();
    await waitFor(() => net.access.callCount() === 1 && net.access.openSubscriptions === 0, 'the drop');
    stream.resume();

    expect(await ended).toBe(status.DEADLINE_EXCEEDED);
    expect(heights.length).toBeLessThan(5000);
  });
});

describe("a simulated Access node's software", () => {
  it('lacks what its era lacked', async () => {
    const { net, api, call, header } = await setUp({ era: 'mainnet23' });

    expect((await call('GetNodeVersionInfo')).info).toMatchObject({ spork_root_block_height: 0 });
    expect(await subscribe(api, 1001).ended).toBe(status.UNIMPLEMENTED);
    net.access.era = 'mainnet20';
    expect(await codeOf(call('GetNodeVersionInfo'))).toBe(status.UNIMPLEMENTED);
    expect((await header(1001)).block_status).toBe(BlockStatus.unknown);
    expect(await call('GetNetworkParameters')).toEqual({ chain_id: 'flow-localnet' });
  });

  const newestTable = ({ SealingSegment: { Blocks, ProtocolStateEntries } }, payloadOf) =>
    ProtocolStateEntries[payloadOf(Blocks.at(-1)).ProtocolStateID].EpochEntry.CurrentEpochIdentityTable;

  it.each([
    ['A', (snapshot) => snapshot.Identities],
    ['B', (snapshot) => newestTable(snapshot, (block) => block.Payload)],
    [
      'C',
      (snapshot) =>
        newestTable(snapshot, (block) => block.Block.Payload).map((item) => item.EncodableIdentitySkeleton),
    ],
  ])('lists the nodes in snapshot layout %s', async (snapshotLayout, identitiesOf) => {
    const { net, call } = await setUp({ snapshotLayout });
    const { serializedSnapshot } = await call('GetLatestProtocolStateSnapshot');
    const identities = identitiesOf(JSON.parse(serializedSnapshot));

    expect(identities).toHaveLength(net.nodeInfos().length);
    expect(identities.filter(({ Role }) => Role === 'execution')).toMatchObject(
      net.executionNodes.map(({ id }) => ({ NodeID: id, Address: '127.0.0.1:3569' })),
    );
  });
});
