import { status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { TransactionStatus } from '../../src/nodes/rpc/protos.js';
import { accessClient, bytes, codeOf, devnet, executionClient, hex } from './clients.js';

const ID = 'ab'.repeat(32);
const ONE = { transactions: [{ id: ID, error: 'old' }] };
const TWICE = { transactions: ['first', 'second'].map((error) => ({ id: ID, error })) };

function callsTo(node, block) {
  const { call } = accessClient(node);
  const block_id = bytes(block.id);
  return {
    call,
    list: async () => (await call('GetTransactionResultsByBlockID', { block_id })).transaction_results,
    byIndex: (index = 0) => call('GetTransactionResultByIndex', { block_id, index }),
    byId: () => call('GetTransactionResult', { id: bytes(ID) }),
  };
}

const textOf = (result) => result.error_message.toString();

describe('a simulated past spork', () => {
  it('has nodes that know only its own blocks and transactions', async () => {
    const net = await devnet({ blocks: 2, pastSporks: [{ blocks: [ONE] }, { blocks: 3 }] });
    const ended = await net.endSpork();
    const spans = net.pastSporks.map(({ rootHeight, endHeight }) => [rootHeight, endHeight]);
    expect(spans).toEqual([
      [1000, 1001],
      [1002, 1005],
      [1006, 1008],
    ]);
    expect(net.historicalAccessFlag.split(',')[2]).toBe(ended.access.address);

    const { call, byId } = callsTo(net.pastSporks[1].access, net.chain.block(1001));
    expect((await call('GetLatestBlockHeader', { is_sealed: true })).block.height).toBe(1005);
    expect((await call('GetNodeVersionInfo')).info.spork_id).toEqual(bytes(net.chain.block(1002).sporkId));
    expect((await byId()).status).toBe(TransactionStatus.unknown);
    const execution = executionClient(net.pastSporks[1].executionNodes[0]);
    for (const height of [1001, 1007]) {
      const request = { block_id: bytes(net.chain.block(height).id) };
      expect(await codeOf(call('GetBlockHeaderByHeight', { height }))).toBe(status.NOT_FOUND);
      expect(await codeOf(execution.call('GetTransactionErrorMessagesByBlockID', request))).toBe(
        status.NOT_FOUND,
      );
    }
  });

  it('has only single results by id in the era of mainnet15', async () => {
    const net = await devnet({ pastSporks: [{ blocks: [ONE], access: { era: 'mainnet15' } }] });
    const [past] = net.pastSporks;
    const { list, byIndex, byId } = callsTo(past.access, net.chain.block(1001));
    const result = await byId();

    expect([textOf(result), hex(result.block_id)]).toEqual(['old', net.chain.block(1001).id]);
    expect(hex(result.transaction_id)).not.toBe(ID);
    expect([await codeOf(list()), await codeOf(byIndex())]).toEqual([
      status.UNIMPLEMENTED,
      status.UNIMPLEMENTED,
    ]);
    await Promise.all(past.executionNodes.map((node) => node.stop()));
    expect(await codeOf(byId())).toBe(status.INTERNAL);
  });

  it('answers through a live node that has it as a historical node', async () => {
    const net = await devnet({ pastSporks: [{ blocks: [ONE] }] });
    net.access.historicalNodes = [net.pastSporks[0].access];
    const { list, byId } = callsTo(net.access, net.chain.block(1001));

    expect(textOf(await byId())).toBe('old');
    expect(await codeOf(list())).toBe(status.NOT_FOUND);
    const reply = await fetch(`${net.access.restUrl}/v1/transaction_results/${ID}`);
    expect(await reply.json()).toMatchObject({ error_message: 'old' });
    await net.pastSporks[0].stop();
    expect((await byId()).status).toBe(TransactionStatus.unknown);
  });
});

describe('a simulated Access node in a local mode', () => {
  it('refuses blocks above its index, unless it fails over', async () => {
    const net = await devnet({ blocks: 0, access: { mode: 'local', indexedHeight: 1000 } });
    const { list, byId } = callsTo(net.access, net.chain.seal(ONE));

    expect([await codeOf(list()), await codeOf(byId())]).toEqual([status.OUT_OF_RANGE, status.OUT_OF_RANGE]);
    net.access.mode = 'failover';
    expect(textOf((await list())[0])).toBe('old');
  });

  it('serves what it has stored while its flag is on', async () => {
    const net = await devnet({ executionNodes: 0, access: { mode: 'local', storesMessages: true } });
    const { list, byIndex } = callsTo(net.access, net.chain.seal(TWICE));

    expect([textOf((await list())[0]), textOf(await byIndex())]).toEqual(['second', 'first']);
    net.access.hasStored = () => false;
    expect([await codeOf(list()), textOf(await byIndex())]).toEqual([status.INTERNAL, 'failed']);
    Object.assign(net.access, { hasStored: () => true, storesMessages: false });
    expect(textOf((await list())[0])).toBe('failed');
  });
});
