import { status } from '@grpc/grpc-js';
import type { Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import type { BlockView } from '../access/block-view.js';
import { ResultView, type TransactionResult } from '../access/result-view.js';
import type { SimTransaction } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import { SimExecutionNode } from '../execution/execution-node.js';
import { Refusal } from '../nodes/refusal.js';

/** The emulator runs transactions itself, so its executor is always there and has no port. */
export class BuiltInExecutor extends SimExecutionNode {
  override get running(): boolean {
    return true;
  }
}

/** The emulator has no transactions for its genesis block, and reports that like an unknown block. */
function requireExecutedBlock(chain: SimChain, blockId: Id): void {
  if (!chain.block(blockId)?.height)
    throw new Refusal(status.INTERNAL, `failed to get the transactions of block ${blockId}`);
}

/** Where the emulator's results differ from an Access node's. */
export class EmulatorResults extends ResultView {
  readonly #chain: SimChain;

  constructor(
    blocks: BlockView,
    executor: BuiltInExecutor,
    private readonly pendingIds: ReadonlySet<Id>,
  ) {
    super(blocks, [executor], 'execution-nodes-only');
    this.#chain = blocks.chain;
  }

  override executorIds(): Id[] {
    return [];
  }

  override ofBlock(blockId: Id): TransactionResult[] {
    requireExecutedBlock(this.#chain, blockId);
    return super.ofBlock(blockId).map((result) => ({ ...result, computationUsed: 0 }));
  }

  override transactionsOf(blockId: Id): readonly SimTransaction[] {
    requireExecutedBlock(this.#chain, blockId);
    return super.transactionsOf(blockId);
  }

  /** It ignores the block that the caller names. */
  override ofTransaction(id: Id): TransactionResult {
    const result = { ...super.ofTransaction(id, undefined), computationUsed: 0 };
    const isPending = result.status === TransactionStatus.unknown && this.pendingIds.has(id);
    return isPending ? { ...result, status: TransactionStatus.pending } : result;
  }
}
