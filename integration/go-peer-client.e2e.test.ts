import { describe, expect, it } from '@jest/globals';
import { SimChain } from '../src/devnet/chain/chain.js';
import { RESULT_METHODS } from '../src/gateway/grpc/methods.js';
import { BY_BLOCK, BY_INDEX } from '../test/support/methods.js';
import { describeWith } from '../test/support/programs.js';
import {
  awkwardChain,
  base64,
  goCalls,
  goCompare,
  scheduledIdOf,
  SENT_SCRIPT,
  sha256,
  startGoAccessNode,
  startGoNetwork,
} from './support/go-peer.js';
import { serve, serveOnDemand } from './support/network.js';

const toExecution = (method, request) => ({ path: `/flow.execution.ExecutionAPI/${method}`, request });
const toAccess = (method, request = {}) => ({ path: `/flow.access.AccessAPI/${method}`, request });

async function serveGoNetwork(chain, { placeholder = 'failed', start = serve, config = {} } = {}) {
  const net = await startGoNetwork(chain, { access: { placeholder } });
  const server = await start(net, { gatewayRpcAddr: '127.0.0.1:0', ...config });
  return { net, server };
}

/** Each call that can give a result, with the texts of its results in order. */
function resultCalls(block) {
  const block_id = base64(block.id);
  const texts = block.transactions.map(({ error = '' }) => error);
  const id = (index) => base64(block.transactions[index].id);
  const transaction = { script: SENT_SCRIPT.toString('base64') };
  return [
    [toAccess('GetTransactionResult', { id: id(0) }), [texts[0]]],
    [toAccess('GetTransactionResult', { id: id(1) }), ['']],
    [toAccess('GetTransactionResult', { id: id(3), block_id, event_encoding_version: 'CCF_V0' }), [texts[3]]],
    ...texts.map((text, index) => [toAccess('GetTransactionResultByIndex', { block_id, index }), [text]]),
    [toAccess('GetTransactionResultsByBlockID', { block_id }), texts],
    [toAccess('GetSystemTransactionResult', { block_id }), [texts[6]]],
    [toAccess('GetSystemTransactionResult', { block_id, id: id(5) }), [texts[5]]],
    [toAccess('GetScheduledTransactionResult', { id: scheduledIdOf(block, 5) }), [texts[5]]],
    [toAccess('SendAndSubscribeTransactionStatuses', { transaction }), ['', '', texts[2], texts[2]]],
    [{ path: '/access.AccessAPI/GetTransactionResult', request: { id: id(0) } }, [texts[0]]],
  ];
}

describeWith('go', "a grpc-go client with Flow's own definitions", () => {
  describe('of the error-message methods', () => {
    it.each([false, true])('gets from the store what the Execution node gave (gzip: %s)', async (gzip) => {
      const { chain, block } = awkwardChain();
      const { net, server } = await serveGoNetwork(chain);
      await server.completeUpTo(block.height);
      const block_id = base64(block.id);
      const calls = [
        toExecution(BY_BLOCK, { block_id }),
        ...chain.blocks().map(({ id }) => toExecution(BY_BLOCK, { block_id: base64(id) })),
        ...block.failures.flatMap(({ transactionId, index }) => [
          toExecution('GetTransactionErrorMessage', { block_id, transaction_id: base64(transactionId) }),
          toExecution(BY_INDEX, { block_id, index }),
        ]),
        toExecution('Ping', {}),
      ];
      const fromNode = await goCalls(net.executionNodes[0].address, calls);
      await net.executionNodes[0].stop();

      const fromStore = await goCalls(server.rpcAddress, calls, { gzip });
      expect(fromStore).toEqual(fromNode);
      expect(fromStore.filter(({ code }) => code !== 'OK')).toEqual([]);
      expect(fromStore[0].replies[0].results).toEqual(
        block.failures.map(({ transactionId, index, errorMessage }) => ({
          transaction_id: base64(transactionId),
          index,
          error_message: errorMessage,
        })),
      );
    });

    it('gets a status and a reason where there is no text', async () => {
      const { chain, block } = awkwardChain();
      const { server } = await serveGoNetwork(chain, { start: serveOnDemand });
      const outcomes = await goCalls(server.rpcAddress, [
        toExecution(BY_INDEX, { block_id: base64(block.id), index: 1 }),
        toExecution(BY_BLOCK, { block_id: base64('ab'.repeat(32)) }),
        toExecution(BY_BLOCK, { block_id: base64('ab') }),
        toExecution('GetTransactionResultsByBlockID', { block_id: base64(block.id) }),
      ]);
      expect(outcomes).toMatchObject([
        { code: 'NotFound', details: expect.stringMatching(/^not_failed: /) },
        { code: 'NotFound', details: expect.stringMatching(/^unknown_block: /) },
        { code: 'InvalidArgument', details: expect.stringMatching(/^invalid_argument: /) },
        { code: 'Unimplemented' },
      ]);
    });

    it('gets a reply of 26 MB, which came from a grpc-go node (field case 6)', async () => {
      const chain = new SimChain({ blocks: 0 });
      const texts = Array.from({ length: 26 }, (_, index) => `${index} `.padEnd(1e6, 'too deep\t\n'));
      const block = chain.seal({ transactions: texts.map((error) => ({ error })) });
      const config = { executionClientTimeout: '30s', hedgeDelay: '1h' };
      const { net, server } = await serveGoNetwork(chain, { config });
      await server.completeUpTo(block.height);
      expect((await net.executionNodes[0].counts()).bytesSent).toBeGreaterThan(26e6);

      // An Access node's deadline would make this a test of the machine's speed.
      const call = toExecution(BY_BLOCK, { block_id: base64(block.id) });
      const [{ code, replies }] = await goCalls(server.rpcAddress, [call], { deadlineSeconds: 30 });
      expect(code).toBe('OK');
      expect(replies[0].results.map((result) => sha256(result.error_message))).toEqual(texts.map(sha256));
    });
  });

  describe('of the gateway', () => {
    it.each([
      ['failed', false],
      ['failed', true],
      ['', false],
    ])('gets the real text for "%s", and all else unchanged (gzip: %s)', async (placeholder, gzip) => {
      const { chain, block } = awkwardChain();
      const { net, server } = await serveGoNetwork(chain, { placeholder });
      await server.completeUpTo(block.height);
      const cases = resultCalls(block);
      const calls = cases.map(([call]) => call);
      expect(new Set(calls.map(({ path }) => path))).toEqual(new Set(RESULT_METHODS.keys()));
      expect(await goCompare(net.access.address, server.gatewayRpcAddress, calls, { gzip })).toEqual(
        cases.map(([, texts]) => ({
          code: 'OK',
          nodeTexts: texts.map((text) => text && placeholder),
          gatewayTexts: texts,
          isRestEqual: true,
        })),
      );
    });

    it("gets the node's other replies and its refusals unchanged", async () => {
      const { chain, block } = awkwardChain();
      const { net, server } = await serveGoNetwork(chain, { start: serveOnDemand });
      const block_id = base64(block.id);
      const cases = [
        [toAccess('Ping'), 'OK'],
        [toAccess('GetBlockByID', { id: block_id }), 'OK'],
        [
          { path: '/flow.executiondata.ExecutionDataAPI/GetExecutionDataByBlockID', request: { block_id } },
          'OK',
        ],
        [toAccess('GetTransactionResultByIndex', { block_id, index: 99 }), 'NotFound'],
        [toAccess('SubscribeBlockHeadersFromStartHeight'), 'InvalidArgument'],
        [toAccess('GetAccount'), 'Unimplemented'],
      ];
      const calls = cases.map(([call]) => call);
      expect(await goCompare(net.access.address, server.gatewayRpcAddress, calls)).toMatchObject(
        cases.map(([, code]) => ({ code, isRestEqual: true })),
      );
    });

    it('would notice a change in another field', async () => {
      const { chain, block } = awkwardChain();
      const [node, other] = await Promise.all([startGoAccessNode(chain), startGoAccessNode(chain)]);
      const next = chain.seal({ transactions: [block.transactions[2]] });
      await node.seal(next);
      await other.seal({ ...next, height: next.height + 1 });
      const calls = [
        toAccess('GetTransactionResultsByBlockID', { block_id: base64(block.id) }),
        toAccess('GetTransactionResultsByBlockID', { block_id: base64(next.id) }),
        toAccess('SendAndSubscribeTransactionStatuses', {
          transaction: { script: SENT_SCRIPT.toString('base64') },
        }),
      ];
      const comparisons = await goCompare(node.address, other.address, calls);
      expect(comparisons.map(({ isRestEqual }) => isRestEqual)).toEqual([true, false, false]);
    });
  });
});
