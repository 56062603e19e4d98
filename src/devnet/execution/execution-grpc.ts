import { idToBytes } from '../../model/id-bytes.js';
import { flowService } from '../../nodes/rpc/protos.js';
import type { SimBlock, SimTransaction } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import { blockHeightIn, type BlockRequest } from '../nodes/block-request.js';
import type { GrpcApi } from '../nodes/grpc-listener.js';
import { notFound, requireId } from '../nodes/refusal.js';

/** What an Execution node knows, in no API's format. */
export interface ExecutionState {
  readonly legacy: boolean;
  readonly executedHeight: number | undefined;
  resultsOf(block: SimBlock): readonly SimTransaction[] | undefined;
  messageOf(transaction: SimTransaction): Buffer;
}

export function executionApi(node: ExecutionState, chain: SimChain): GrpcApi {
  const height = blockHeightIn(chain);

  function findResults(request: BlockRequest): readonly SimTransaction[] | undefined {
    const block = chain.block(requireId(request.block_id, 'block'));
    return block && node.resultsOf(block);
  }

  function requireResults(request: BlockRequest): readonly SimTransaction[] {
    const results = findResults(request);
    if (results) return results;
    throw notFound(`block ${request.block_id.toString('hex')} has not been executed by node or was pruned`);
  }

  function messageReply(transaction: SimTransaction | undefined): object {
    if (!transaction) throw notFound('transaction result not found');
    return { transaction_id: idToBytes(transaction.id), error_message: node.messageOf(transaction) };
  }

  // A result has no id of its own, so a caller cannot identify one that comes without events.
  function fullResult(transaction: SimTransaction): object {
    const hasEvents = !node.legacy || transaction.index % 2 === 0;
    return {
      status_code: transaction.statusCode,
      error_message: node.messageOf(transaction),
      events: hasEvents ? [{ transaction_id: idToBytes(transaction.id) }] : [],
    };
  }

  return {
    service: flowService('flow.execution.ExecutionAPI'),
    serves: (method) => !(node.legacy && method.startsWith('GetTransactionErrorMessage')),
    methods: {
      Ping: { reply: () => ({}) },
      GetLatestBlockHeader: {
        reply() {
          const head = chain.block(Math.min(chain.sealedHeight, node.executedHeight ?? Infinity));
          if (!head) throw notFound('no sealed block');
          return { block: { id: idToBytes(head.id), height: head.height } };
        },
      },
      GetTransactionErrorMessage: {
        height,
        reply(request: BlockRequest & { transaction_id: Buffer }) {
          const id = requireId(request.transaction_id, 'transaction');
          return messageReply(findResults(request)?.findLast((transaction) => transaction.id === id));
        },
      },
      GetTransactionErrorMessageByIndex: {
        height,
        reply: (request: BlockRequest & { index: number }) =>
          messageReply(findResults(request)?.[request.index]),
      },
      GetTransactionErrorMessagesByBlockID: {
        height,
        reply: (request: BlockRequest) => ({
          results: requireResults(request)
            .filter(({ error }) => error !== undefined)
            .map((failed) => ({ ...messageReply(failed), index: failed.index })),
        }),
      },
      GetTransactionResultsByBlockID: {
        height,
        reply(request: BlockRequest) {
          const results = node.legacy ? (findResults(request) ?? []) : requireResults(request);
          return { transaction_results: results.map(fullResult) };
        },
      },
    },
  };
}
