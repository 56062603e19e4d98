import { status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { startEmulator, type SimEmulator } from '../../src/devnet/index.js';
import { onCleanup } from '../support/cleanup.js';
import { waitFor } from '../support/wait.js';
import { accessClient, bytes, codeOf, executionClient, hex, subscribe, UNKNOWN_ID } from './clients.js';

async function running(): Promise<SimEmulator> {
  const emulator = await startEmulator({ blocks: 2 });
  onCleanup(() => emulator.stop());
  return emulator;
}

describe('the simulated emulator', () => {
  it('has no results for its genesis or an unknown block, and no Execution API', async () => {
    const emulator = await running();
    const { call } = accessClient(emulator);
    const codes = [emulator.chain.block(0).id, UNKNOWN_ID, emulator.chain.block(1).id].map((id) =>
      codeOf(call('GetTransactionResultsByBlockID', { block_id: bytes(id) })),
    );
    expect(await Promise.all(codes)).toEqual([status.INTERNAL, status.INTERNAL, status.OK]);
    expect(await codeOf(executionClient(emulator).call('Ping'))).toBe(status.UNIMPLEMENTED);
  });

  it('says nothing of its version, its nodes or an unknown transaction', async () => {
    const emulator = await running();
    const { call } = accessClient(emulator);
    const block = { block_id: bytes(emulator.chain.block(1).id) };
    expect((await call('GetNodeVersionInfo')).info).toMatchObject({ semver: '', spork_root_block_height: 0 });
    expect((await call('GetLatestProtocolStateSnapshot')).serializedSnapshot).toHaveLength(0);
    expect((await call('GetExecutionReceiptsByBlockID', block)).receipts).toEqual([]);
    const unknown = await call('GetTransactionResult', { id: bytes(UNKNOWN_ID), ...block });
    expect([unknown.status, hex(unknown.transaction_id)]).toEqual([0, '0'.repeat(64)]);
  });

  it('keeps a subscription waiting above the head, also through a rollback', async () => {
    const emulator = await running();
    const { heights } = subscribe(accessClient(emulator), 3);
    await waitFor(() => emulator.openSubscriptions === 1, 'the subscription');
    emulator.rollBack(1);
    emulator.chain.sealMany(3);
    await waitFor(() => heights.length === 2, 'two headers');
    expect(heights).toEqual([3, 4]);
  });

  it('has the same genesis and other blocks after a restart', async () => {
    const emulator = await running();
    const before = emulator.chain.blocks();
    await emulator.restart({ blocks: 2 });
    expect(before.map(({ id }) => emulator.chain.block(id) !== undefined)).toEqual([true, false, false]);
  });

  it('dies when it is asked for an execution result', async () => {
    const emulator = await running();
    const same = (message: Buffer): Buffer => message;
    const path = '/flow.access.AccessAPI/GetExecutionResultByID';
    await new Promise((resolve) =>
      accessClient(emulator).client.makeUnaryRequest(path, same, same, Buffer.alloc(0), resolve),
    );
    expect(emulator.running).toBe(false);
  });
});
