import { idToBytes } from '../../model/id-bytes.js';
import { flowService } from '../../nodes/rpc/protos.js';
import type { SimBlock } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import { blockHeightIn, type BlockRequest } from '../nodes/block-request.js';
import type { GrpcApi } from '../nodes/grpc-listener.js';
import { SimNode, type NodeOptions } from '../nodes/node.js';
import { notFound, requireId } from '../nodes/refusal.js';
import { deriveId } from '../random.js';

/** An Access node's execution data API, on a port of its own. It needs no Execution node. */
export class SimExecutionDataNode extends SimNode {
  /** Makes it lag: it has no data above this height. */
  syncedHeight: number | undefined;
  readonly #chain: SimChain;

  constructor(chain: SimChain, options: NodeOptions = {}) {
    super(deriveId(chain.seed, 'execution data'), options);
    this.#chain = chain;
  }

  protected grpcApi(): GrpcApi {
    return {
      service: flowService('flow.executiondata.ExecutionDataAPI'),
      serves: () => true,
      methods: {
        GetExecutionDataByBlockID: {
          height: blockHeightIn(this.#chain),
          reply: (request: BlockRequest) => ({
            block_execution_data: executionDataOf(this.#sealedBlock(request)),
          }),
        },
      },
    };
  }

  #sealedBlock(request: BlockRequest): SimBlock {
    const { rootHeight, sealedHeight } = this.#chain;
    const block = this.#chain.block(requireId(request.block_id, 'block'));
    if (
      block &&
      block.height >= rootHeight &&
      block.height <= Math.min(sealedHeight, this.syncedHeight ?? Infinity)
    )
      return block;
    throw notFound('could not get execution data: not found');
  }
}

/** One chunk for each collection, and a last one for the system transactions. A root block has none. */
export function executionDataOf({ id, transactions }: SimBlock): object {
  const chunks = [...new Set(transactions.map(({ collectionId }) => collectionId))].map((chunk) => ({
    transaction_results: transactions
      .filter(({ collectionId }) => collectionId === chunk)
      .map((transaction) => ({
        transaction_id: idToBytes(transaction.id),
        failed: transaction.error !== undefined,
      })),
  }));
  return { block_id: idToBytes(id), chunk_execution_data: chunks };
}
