import type { Id } from '../../model/ids.js';
import { errorText, type SimBlock, type SimTransaction } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import type { GrpcApi } from '../nodes/grpc-listener.js';
import { SimNode, type NodeOptions } from '../nodes/node.js';
import { executionApi } from './execution-grpc.js';

export interface ExecutionNodeOptions extends NodeOptions {
  /** The block that this node was started from. By default it follows the chain's root. */
  readonly rootHeight?: number;
  /** Makes the node lag: it has executed nothing above this height. */
  readonly executedHeight?: number;
  /** A version from before the error-message calls. */
  readonly legacy?: boolean;
  /** This node's own wording of each message. */
  readonly rewrite?: (text: string) => string;
  /** Whether the Access node lists receipts from this node. */
  readonly hasReceipts?: boolean;
}

export class SimExecutionNode extends SimNode {
  executedHeight: number | undefined;
  legacy: boolean;
  rewrite: ((text: string) => string) | undefined;
  hasReceipts: boolean;
  readonly #chain: SimChain;
  #ownRootHeight: number | undefined;

  constructor(id: Id, chain: SimChain, options: ExecutionNodeOptions) {
    super(id, options);
    this.#chain = chain;
    this.#ownRootHeight = options.rootHeight;
    this.executedHeight = options.executedHeight;
    this.legacy = options.legacy ?? false;
    this.rewrite = options.rewrite;
    this.hasReceipts = options.hasReceipts ?? true;
  }

  get rootHeight(): number {
    return this.#ownRootHeight ?? this.#chain.rootHeight;
  }

  /** Undefined makes the node follow the chain's root again. */
  set rootHeight(height: number | undefined) {
    this.#ownRootHeight = height;
  }

  /** True also for a block below the node's root, which it executed before it was started afresh. */
  hasExecuted(block: SimBlock): boolean {
    return this.#chain.isExecuted(block) && block.height <= (this.executedHeight ?? Infinity);
  }

  /** Undefined if the node lacks the block. For its own root it has state but no results. */
  resultsOf(block: SimBlock): readonly SimTransaction[] | undefined {
    if (block.height < this.rootHeight || !this.hasExecuted(block)) return undefined;
    return block.height === this.rootHeight ? [] : block.transactions;
  }

  /** Empty for a success. */
  messageOf({ error }: SimTransaction): Buffer {
    if (error === undefined) return Buffer.alloc(0);
    const worded = this.rewrite ? this.rewrite(errorText(error)) : error;
    return typeof worded === 'string' ? Buffer.from(worded) : worded;
  }

  protected grpcApi(): GrpcApi {
    return executionApi(this, this.#chain);
  }
}
