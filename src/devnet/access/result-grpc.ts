import { idToBytes } from '../../model/id-bytes.js';
import type { SimChain } from '../chain/chain.js';
import { blockHeightIn, type BlockRequest } from '../nodes/block-request.js';
import type { GrpcApi, Outlet } from '../nodes/grpc-listener.js';
import { requireId } from '../nodes/refusal.js';
import type { AccessNodeCore } from './access-core.js';
import { sentTransactionId, type TransactionResult } from './result-view.js';

type IdRequest = { readonly id: Buffer };
type SendRequest = { readonly transaction: { readonly script: Buffer } | null };

function encodeResult(result: TransactionResult): object {
  const transactionId = idToBytes(result.transactionId);
  return {
    status: result.status,
    status_code: result.statusCode,
    error_message: result.errorMessage,
    events: result.events.map(({ type, transactionIndex, payload }) => ({
      type,
      transaction_id: transactionId,
      transaction_index: transactionIndex,
      payload,
    })),
    block_id: idToBytes(result.blockId),
    transaction_id: transactionId,
    collection_id: idToBytes(result.collectionId),
    block_height: result.blockHeight,
    computation_usage: result.computationUsed,
  };
}

export function resultMethods(node: AccessNodeCore, chain: SimChain): GrpcApi['methods'] {
  const height = blockHeightIn(chain);
  const heightOfTransaction = ({ id }: IdRequest): number | undefined =>
    chain.blockOfTransaction(id.toString('hex'))?.height;

  return {
    GetExecutionReceiptsByBlockID: {
      height,
      reply(request: BlockRequest) {
        const ids = node.viewResults().executorIds(requireId(request.block_id, 'block'));
        return { receipts: ids.map((id) => ({ meta: { executor_id: idToBytes(id) } })) };
      },
    },
    GetTransactionResult: {
      height: (request: IdRequest & BlockRequest) => height(request) ?? heightOfTransaction(request),
      reply(request: IdRequest & BlockRequest) {
        const blockId = request.block_id.length > 0 ? requireId(request.block_id, 'block') : undefined;
        return encodeResult(node.viewResults().ofTransaction(requireId(request.id, 'transaction'), blockId));
      },
    },
    LegacyGetTransactionResult: {
      height: heightOfTransaction,
      reply: ({ id }: IdRequest) =>
        encodeResult(node.viewResults().ofTransaction(requireId(id, 'transaction'), undefined)),
    },
    GetTransactionResultByIndex: {
      height,
      reply: (request: BlockRequest & { index: number }) =>
        encodeResult(node.viewResults().atIndex(requireId(request.block_id, 'block'), request.index)),
    },
    GetTransactionResultsByBlockID: {
      height,
      reply: (request: BlockRequest) => ({
        transaction_results: node
          .viewResults()
          .ofBlock(requireId(request.block_id, 'block'))
          .map(encodeResult),
      }),
    },
    GetSystemTransactionResult: {
      height,
      reply(request: IdRequest & BlockRequest) {
        const id = request.id.length > 0 ? requireId(request.id, 'transaction') : undefined;
        return encodeResult(node.viewResults().ofSystemTransaction(requireId(request.block_id, 'block'), id));
      },
    },
    GetScheduledTransactionResult: {
      reply: ({ id }: { id: number }) => encodeResult(node.viewResults().ofScheduled(id)),
    },
    SendAndSubscribeTransactionStatuses: {
      async stream({ transaction }: SendRequest, outlet: Outlet) {
        let index = 0;
        const id = sentTransactionId(transaction?.script.toString() ?? '');
        for await (const result of node.followTransaction(id, outlet.signal)) {
          const update = { transaction_results: encodeResult(result), message_index: index++ };
          await outlet.send(update, node.stallTimeoutMs);
        }
      },
    },
  };
}
