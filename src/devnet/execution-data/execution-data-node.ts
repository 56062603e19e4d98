import { groupBy } from '../../base/collections.js';
import { idToBytes } from '../../model/id-bytes.js';
import { flowService } from '../../nodes/rpc/protos.js';
import type { SimBlock } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import { SimNode, type GrpcApi, type NodeOptions } from '../nodes/node.js';
import { notFound, requireId } from '../nodes/refusal.js';
import { deriveId } from '../random.js';

/** An Access node's execution data API, on a port of its own. It needs no Execution node. */
export class SimExecutionDataNode extends SimNode {
  constructor(chain: SimChain, options: NodeOptions = {}) {
    super(deriveId(chain.seed, 'execution data'), chain);
    this.configure(options);
  }

  protected grpcApi(): GrpcApi {
    const { chain } = this;
    return executionDataApi(chain, ({ height, transactions }) =>
      height >= chain.rootHeight && height <= chain.sealedHeight ? transactions : undefined,
    );
  }
}

/** `transactionsOf` gives the transactions that a block's data lists, or undefined if the node has no data for it. */
export function executionDataApi(
  chain: SimChain,
  transactionsOf: (block: SimBlock) => SimBlock['transactions'] | undefined,
): GrpcApi {
  return {
    service: flowService('flow.executiondata.ExecutionDataAPI'),
    methods: {
      GetExecutionDataByBlockID({ block_id }) {
        const block = chain.block(requireId(block_id, 'block'));
        const transactions = block && transactionsOf(block);
        if (!transactions) throw notFound('could not get execution data: not found');
        // Each collection is a chunk, and the system transactions are the last one.
        const chunks = [...groupBy(transactions, ({ collectionId }) => collectionId).values()].map(
          (chunk) => ({
            transaction_results: chunk.map(({ id, error }) => ({
              transaction_id: idToBytes(id),
              failed: error !== undefined,
            })),
          }),
        );
        return { block_execution_data: { block_id, chunk_execution_data: chunks } };
      },
    },
  };
}
