import { idToBytes } from '../../model/id-bytes.js';
import type { Id } from '../../model/ids.js';
import { flowService } from '../../nodes/rpc/protos.js';
import { errorText, type SimBlock, type SimTransaction } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import { SimNode, type GrpcApi, type GrpcRequest, type NodeOptions } from '../nodes/node.js';
import { notFound, requireId } from '../nodes/refusal.js';

export type ExecutionNodeOptions = NodeOptions &
  Partial<Pick<SimExecutionNode, 'rootHeight' | 'executedHeight' | 'legacy' | 'rewrite' | 'hasReceipts'>>;

export class SimExecutionNode extends SimNode {
  /** The block that this node was started from. Without one, it follows the chain's root. */
  rootHeight?: number;
  /** Makes the node lag: it has executed nothing above this height. */
  executedHeight?: number;
  /** A version from before the error-message calls. */
  legacy = false;
  /** This node's own wording of each message. */
  rewrite?: (text: string) => string;
  /** Whether the Access node lists receipts from this node. */
  hasReceipts = true;

  constructor(id: Id, chain: SimChain, options: ExecutionNodeOptions = {}) {
    super(id, chain);
    this.configure(options);
  }

  /** True also for a block below the node's root, which it executed before it was started afresh. */
  hasExecuted(block: SimBlock): boolean {
    return this.chain.isExecuted(block) && block.height <= (this.executedHeight ?? Infinity);
  }

  /** Undefined if the node lacks the block. For its own root it has state but no results. */
  resultsOf(block: SimBlock): readonly SimTransaction[] | undefined {
    const rootHeight = this.rootHeight ?? this.chain.rootHeight;
    if (block.height < rootHeight || !this.hasExecuted(block)) return undefined;
    return block.height === rootHeight ? [] : block.transactions;
  }

  /** Empty for a success. */
  messageOf({ error }: SimTransaction): Buffer {
    if (error === undefined) return Buffer.alloc(0);
    const worded = this.rewrite ? this.rewrite(errorText(error)) : error;
    return typeof worded === 'string' ? Buffer.from(worded) : worded;
  }

  protected grpcApi(): GrpcApi {
    return {
      service: flowService('flow.execution.ExecutionAPI'),
      lacks: (method) => this.legacy && method.startsWith('GetTransactionErrorMessage'),
      methods: {
        Ping: () => ({}),
        GetLatestBlockHeader: () => {
          const head = this.chain.block(Math.min(this.chain.sealedHeight, this.executedHeight ?? Infinity));
          if (!head) throw notFound('no sealed block');
          return { block: { id: idToBytes(head.id), height: head.height } };
        },
        GetTransactionErrorMessage: (request) => {
          const wanted = requireId(request.transaction_id, 'transaction');
          return this.#encodeMessage(this.#findResults(request)?.findLast(({ id }) => id === wanted));
        },
        GetTransactionErrorMessageByIndex: (request) =>
          this.#encodeMessage(this.#findResults(request)?.[request.index]),
        GetTransactionErrorMessagesByBlockID: (request) => ({
          results: this.#requireResults(request)
            .filter(({ error }) => error !== undefined)
            .map((failed) => ({ ...this.#encodeMessage(failed), index: failed.index })),
        }),
        GetTransactionResultsByBlockID: (request) => {
          const results = this.legacy ? (this.#findResults(request) ?? []) : this.#requireResults(request);
          return { transaction_results: results.map((transaction) => this.#encodeResult(transaction)) };
        },
      },
    };
  }

  #findResults(request: GrpcRequest): readonly SimTransaction[] | undefined {
    const block = this.chain.block(requireId(request.block_id, 'block'));
    return block && this.resultsOf(block);
  }

  #requireResults(request: GrpcRequest): readonly SimTransaction[] {
    const results = this.#findResults(request);
    if (results) return results;
    throw notFound(`block ${request.block_id.toString('hex')} has not been executed by node or was pruned`);
  }

  #encodeMessage(transaction: SimTransaction | undefined): object {
    if (!transaction) throw notFound('transaction result not found');
    return { transaction_id: idToBytes(transaction.id), error_message: this.messageOf(transaction) };
  }

  /** A result has no id of its own, so a caller cannot identify one that comes without events. */
  #encodeResult(transaction: SimTransaction): object {
    const hasEvents = !this.legacy || transaction.index % 2 === 0;
    return {
      status_code: transaction.statusCode,
      error_message: this.messageOf(transaction),
      events: hasEvents ? [{ transaction_id: idToBytes(transaction.id) }] : [],
    };
  }
}
