import protobuf from 'protobufjs';
import { idToBytes } from '../../model/id-bytes.js';
import type { Id } from '../../model/ids.js';
import { defineServices, flowService } from '../../nodes/rpc/protos.js';
import { bytesOfError, errorText, type SimBlock, type SimTransaction } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import { isBefore } from '../nodes/eras.js';
import { SimNode, type GrpcApi, type GrpcRequest, type NodeOptions } from '../nodes/node.js';
import { notFound, requireId } from '../nodes/refusal.js';

export type ExecutionNodeOptions = NodeOptions &
  Partial<Pick<SimExecutionNode, 'rootHeight' | 'executedHeight' | 'legacy' | 'rewrite' | 'hasReceipts'>>;

const SINGLE_RESULTS = `
  syntax = "proto3";
  package flow.execution;

  service ExecutionAPI {
    rpc GetTransactionResult(ById) returns (Result);
    rpc GetTransactionResultByIndex(ByIndex) returns (Result);
  }

  message ById { bytes block_id = 1; bytes transaction_id = 2; }
  message ByIndex { bytes block_id = 1; uint32 index = 2; }
  message Event { bytes transaction_id = 2; }
  message Result { uint32 status_code = 1; bytes error_message = 2; repeated Event events = 3; }
`;

function found(transaction: SimTransaction | undefined): SimTransaction {
  if (transaction) return transaction;
  throw notFound('transaction result not found');
}

export class SimExecutionNode extends SimNode {
  /** The block that this node was started from. Without one, it has its spork's root. */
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
    return this.chain.isExecuted(block) && block.height <= this.#lastHeight;
  }

  get #lastHeight(): number {
    return Math.min(this.executedHeight ?? Infinity, this.spork.endHeight);
  }

  get #isOld(): boolean {
    return this.legacy || this.era !== 'current';
  }

  /** Undefined if the node lacks the block. For its own root it has state but no results. */
  resultsOf(block: SimBlock): readonly SimTransaction[] | undefined {
    const rootHeight = this.rootHeight ?? this.spork.rootHeight;
    if (block.height < rootHeight || !this.hasExecuted(block)) return undefined;
    return block.height === rootHeight ? [] : block.transactions;
  }

  /** Empty for a success. */
  messageOf(transaction: SimTransaction): Buffer {
    const { error } = transaction;
    if (error === undefined || !this.rewrite) return bytesOfError(transaction);
    return Buffer.from(this.rewrite(errorText(error)));
  }

  protected grpcApi(): GrpcApi {
    const name = 'flow.execution.ExecutionAPI';
    const singleResults = defineServices(protobuf.parse(SINGLE_RESULTS, { keepCase: true }).root.toJSON());
    return {
      service: { ...flowService(name), ...(singleResults[name] as GrpcApi['service']) },
      lacks: (method) =>
        method === 'GetLatestBlockHeader'
          ? isBefore(this.era, 'mainnet15')
          : this.legacy && method.startsWith('GetTransactionErrorMessage'),
      methods: {
        Ping: () => ({}),
        GetLatestBlockHeader: () => {
          const head = this.chain.block(Math.min(this.chain.sealedHeight, this.#lastHeight));
          if (!head) throw notFound('no sealed block');
          return { block: { id: idToBytes(head.id), height: head.height } };
        },
        GetTransactionErrorMessage: (request) => this.#encodeMessage(this.#byId(request)),
        GetTransactionErrorMessageByIndex: (request) => this.#encodeMessage(this.#byIndex(request)),
        GetTransactionResult: (request) => this.#encodeResult(this.#byId(request)),
        GetTransactionResultByIndex: (request) => this.#encodeResult(this.#byIndex(request)),
        GetTransactionErrorMessagesByBlockID: (request) => ({
          results: this.#requireResults(request)
            .filter(({ error }) => error !== undefined)
            .map((failed) => ({ ...this.#encodeMessage(failed), index: failed.index })),
        }),
        GetTransactionResultsByBlockID: (request) => {
          const results = this.#isOld ? (this.#findResults(request) ?? []) : this.#requireResults(request);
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

  #byId(request: GrpcRequest): SimTransaction {
    const wanted = requireId(request.transaction_id, 'transaction');
    return found(this.#findResults(request)?.findLast(({ id }) => id === wanted));
  }

  #byIndex(request: GrpcRequest): SimTransaction {
    return found(this.#findResults(request)?.[request.index]);
  }

  #encodeMessage(transaction: SimTransaction): object {
    return { transaction_id: idToBytes(transaction.id), error_message: this.messageOf(transaction) };
  }

  /** A result has no id of its own, so a caller cannot identify one that comes without events. */
  #encodeResult(transaction: SimTransaction): object {
    const hasEvents = !this.#isOld || transaction.index % 2 === 0;
    return {
      status_code: transaction.statusCode,
      error_message: this.messageOf(transaction),
      events: hasEvents ? [{ transaction_id: idToBytes(transaction.id) }] : [],
    };
  }
}
