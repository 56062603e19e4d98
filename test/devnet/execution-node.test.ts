import { status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { BY_BLOCK, BY_INDEX, RESULTS } from '../support/methods.js';
import { bytes, codeOf, devnet, executionClient, hex, UNKNOWN_ID } from './clients.js';

const BY_ID = 'GetTransactionErrorMessage';
const TWICE = 'ab'.repeat(32);

async function setUp(options = {}, first = 'first') {
  const net = await devnet({ blocks: 2, executionNodes: [options] });
  const block = net.chain.seal({
    transactions: [{ id: TWICE, error: first }, {}, { id: TWICE, error: 'second' }],
  });
  const [node] = net.executionNodes;
  const { call, client } = executionClient(node);
  const ask = (method, fields = {}, { id } = block) => call(method, { block_id: bytes(id), ...fields });
  return { chain: net.chain, node, block, ask, client };
}

describe('a simulated Execution node', () => {
  it('lists failures by index, and sends their bytes untouched', async () => {
    const invalid = Buffer.from([0x61, 0xff, 0x00]);
    const { ask } = await setUp({}, invalid);

    expect((await ask(BY_BLOCK)).results).toEqual([
      { transaction_id: bytes(TWICE), index: 0, error_message: invalid },
      { transaction_id: bytes(TWICE), index: 2, error_message: Buffer.from('second') },
    ]);
  });

  it('leaves index 0 off the wire', async () => {
    const { client, block } = await setUp();
    const raw = await new Promise((resolve) => {
      const { path, requestSerialize } = client[BY_BLOCK];
      const request = { block_id: bytes(block.id) };
      client.makeUnaryRequest(path, requestSerialize, hex, request, (_error, reply) => resolve(reply));
    });

    expect(raw).toContain(`${TWICE}1a05`);
    expect(raw).toContain(`${TWICE}10021a06`);
  });

  it('answers single calls with the later of two namesakes, and no text for a success', async () => {
    const { ask } = await setUp({ rewrite: (text) => text.toUpperCase() });

    expect(String((await ask(BY_ID, { transaction_id: bytes(TWICE) })).error_message)).toBe('SECOND');
    expect((await ask(BY_INDEX, { index: 1 })).error_message).toHaveLength(0);
    expect(await codeOf(ask(BY_INDEX, { index: 99 }))).toBe(status.NOT_FOUND);
    expect(await codeOf(ask(BY_ID, { transaction_id: bytes('ab') }))).toBe(status.INVALID_ARGUMENT);
  });

  it('answers alike for unknown, unexecuted and forgotten blocks', async () => {
    const { chain, node, block, ask } = await setUp({ rootHeight: 1002 });
    const unexecuted = chain.append({}, { executed: false });

    for (const { id } of [{ id: UNKNOWN_ID }, unexecuted, chain.block(1001)]) {
      await expect(ask(BY_BLOCK, {}, { id })).rejects.toMatchObject({
        code: status.NOT_FOUND,
        details: `block ${id} has not been executed by node or was pruned`,
      });
    }
    node.executedHeight = block.height - 1;
    expect(await codeOf(ask(BY_BLOCK))).toBe(status.NOT_FOUND);
  });

  it('gives an empty list at its own root, whatever failed there', async () => {
    const { ask } = await setUp({ rootHeight: 1003 });

    expect((await ask(BY_BLOCK)).results).toEqual([]);
    expect(await codeOf(ask(BY_INDEX, { index: 0 }))).toBe(status.NOT_FOUND);
  });

  it('forgets the old spork unless it has a root of its own', async () => {
    const { chain, node, ask } = await setUp();
    chain.startSpork();

    expect(await codeOf(ask(BY_BLOCK))).toBe(status.NOT_FOUND);
    node.rootHeight = 1000;
    expect((await ask(BY_BLOCK)).results).toHaveLength(2);
  });

  it('has only full results when it is a legacy node', async () => {
    const { ask } = await setUp({ legacy: true });
    const results = (await ask(RESULTS)).transaction_results;

    for (const method of [BY_BLOCK, BY_INDEX, BY_ID])
      expect(await codeOf(ask(method))).toBe(status.UNIMPLEMENTED);
    expect(results.map((result) => result.status_code)).toEqual([1, 0, 1, 0, 0]);
    expect(results.map((result) => result.events.length)).toEqual([1, 0, 1, 0, 1]);
    expect((await ask(RESULTS, {}, { id: UNKNOWN_ID })).transaction_results).toEqual([]);
  });
});
