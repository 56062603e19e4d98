import { status } from '@grpc/grpc-js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import { bytesOfError, findTransaction, type SimBlock, type SimTransaction } from '../chain/block.js';
import type { SimExecutionNode } from '../execution/execution-node.js';
import { isBefore, type Era } from '../nodes/eras.js';
import { invalid, notFound, Refusal } from '../nodes/refusal.js';
import { deriveId } from '../random.js';
import type { BlockView } from './block-view.js';
import { refusalInEra, resultInEra, type Asked } from './old-results.js';
import { findExecutor } from './upstream.js';

/** As `--tx-result-query-mode`, where `local` is `local-only`. */
export type ResultMode = 'execution-nodes-only' | 'local' | 'failover';

/** The Access node's settings of these names. */
interface ResultSettings {
  readonly era: Era;
  readonly indexedHeight: number;
  readonly storesMessages: boolean;
  readonly hasStored: (height: number) => boolean;
  readonly historicalNodes: readonly { running: boolean; viewResults(): ResultView }[];
}

/** An id that the node does not know is all zeros. */
export interface TransactionResult {
  readonly status: (typeof TransactionStatus)[keyof typeof TransactionStatus];
  readonly statusCode: number;
  readonly errorMessage: Buffer;
  readonly blockId: Id;
  readonly blockHeight: number;
  readonly transactionId: Id;
  readonly collectionId: Id;
  readonly events: readonly { type: string; transactionId: Id; transactionIndex: number; payload: Buffer }[];
  readonly computationUsed: number;
}

/** The statuses that a transaction passes through. */
export const STATUS_ORDER = ['pending', 'finalized', 'executed', 'sealed'] as const;

type Wording = (transaction: SimTransaction) => Buffer;

const NO_MESSAGE = Buffer.alloc(0);
const PLACEHOLDER = Buffer.from('failed');

const UNKNOWN_RESULT: TransactionResult = {
  status: TransactionStatus.unknown,
  statusCode: 0,
  errorMessage: NO_MESSAGE,
  blockId: ZERO_ID,
  blockHeight: 0,
  transactionId: ZERO_ID,
  collectionId: ZERO_ID,
  events: [],
  computationUsed: 0,
};

/** Every user transaction pays, failed or not. */
const FEES_DEDUCTED = 'A.912d5440f7e3769e.FlowFees.FeesDeducted';
const FEES_PAYLOAD = Buffer.from(JSON.stringify({ type: 'Event', value: { id: FEES_DEDUCTED, fields: [] } }));

/** The id that the node gives a transaction that it is sent. It runs once a block is added with that id. */
export function sentTransactionId(script: string): Id {
  return deriveId('sent', script);
}

/** What a subscriber is told of an earlier status, which it may have missed. */
export function atStatus(result: TransactionResult, status: TransactionResult['status']): TransactionResult {
  const { transactionId, blockId, blockHeight, collectionId } = result;
  if (status >= TransactionStatus.executed) return { ...result, status };
  const inBlock = status === TransactionStatus.finalized && { blockId, blockHeight, collectionId };
  return { ...UNKNOWN_RESULT, ...inBlock, transactionId, status };
}

function finalizedResult(block: SimBlock, transaction: SimTransaction): TransactionResult {
  return {
    ...UNKNOWN_RESULT,
    status: TransactionStatus.finalized,
    blockId: block.id,
    blockHeight: block.height,
    transactionId: transaction.id,
    collectionId: transaction.collectionId ?? ZERO_ID,
  };
}

/** What an Access node can say about execution at one moment. */
export class ResultView {
  constructor(
    readonly blocks: BlockView,
    private readonly executionNodes: readonly SimExecutionNode[],
    private readonly mode: ResultMode,
    private readonly settings: Partial<ResultSettings> = {},
  ) {}

  get #era(): Era {
    return this.settings.era ?? 'current';
  }

  /** The nodes with a receipt for the block, running or not. Nobody executes a spork's root. */
  executorIds(blockId: Id): Id[] {
    const block = this.blocks.byId(blockId);
    const executors = this.executionNodes.filter((node) => node.hasReceipts && node.hasExecuted(block));
    if (executors.length > 0 && block.height > this.blocks.spork.rootHeight)
      return executors.map(({ id }) => id);
    throw notFound(`no receipts found for block ${blockId}`);
  }

  ofBlock(blockId: Id): TransactionResult[] {
    const isRoot = this.blocks.byId(blockId).height === this.blocks.spork.rootHeight;
    if (isRoot && isBefore(this.#era, 'mainnet20'))
      throw new Refusal(status.INTERNAL, 'the execution node returned no result for the system chunk');
    return this.#resultsOf(blockId, 'list');
  }

  atIndex(blockId: Id, index: number): TransactionResult {
    const result = this.#resultsOf(blockId, 'index')[index];
    if (result) return result;
    throw notFound(`no transaction at index ${index} in block ${blockId}`);
  }

  /** Scheduled transactions are numbered from 1, in the order of the chain. */
  ofScheduled(number: number): TransactionResult {
    const all = this.blocks.chain.blocks().flatMap(({ id, transactions }) =>
      transactions
        .filter(({ collectionId }) => collectionId === undefined)
        .slice(1, -1)
        .map(({ index }) => ({ id, index })),
    );
    const scheduled = all[number - 1];
    if (scheduled) return this.atIndex(scheduled.id, scheduled.index);
    throw notFound(`scheduled transaction ${number} not found`);
  }

  ofTransaction(id: Id, namedBlockId?: Id): TransactionResult {
    const blockId = isBefore(this.#era, 'mainnet23') ? undefined : namedBlockId;
    const block = this.#blockOf(id, blockId);
    if (!block) {
      const isOwnBlock = blockId !== undefined && this.blocks.has(this.blocks.chain.block(blockId));
      return (
        (isOwnBlock ? undefined : this.#askHistorical((past) => past.#knownResult(id))) ?? UNKNOWN_RESULT
      );
    }
    const transaction = findTransaction(block, id);
    if (!transaction || (blockId !== undefined && blockId !== block.id)) {
      throw notFound(`transaction ${id} not found in block ${blockId}`);
    }
    const wording = this.#wordingFor(block, 'id');
    if (!(wording instanceof Refusal))
      return resultInEra(this.#executedResult(block, transaction, wording), this.#era, 'id');

    // The node takes a missing result for one that is yet to come, even in a sealed block.
    const isMissing =
      wording.code === status.NOT_FOUND || (this.mode === 'local' && !this.blocks.chain.isExecuted(block));
    if (!isMissing || transaction.collectionId === undefined) throw wording;
    return resultInEra(finalizedResult(block, transaction), this.#era, 'id');
  }

  /** Scheduled transactions are rebuilt from the block's events, so this needs what results need. */
  transactionsOf(blockId: Id): readonly SimTransaction[] {
    const block = this.blocks.byId(blockId);
    const wording = this.#era === 'current' && this.#wordingFor(block, 'index');
    if (wording instanceof Refusal) throw wording;
    return block.transactions;
  }

  /** Needs no Execution node. Only a system transaction needs its block. */
  transaction(id: Id, blockId: Id | undefined): SimTransaction {
    const block = this.#blockOf(id, blockId);
    const transaction = block
      ? findTransaction(block, id)
      : this.#askHistorical((past) => past.transaction(id, undefined));
    if (transaction) return transaction;
    throw notFound(`transaction ${id} not found`);
  }

  #knownResult(id: Id): TransactionResult | undefined {
    const result = this.ofTransaction(id);
    return result.status === TransactionStatus.unknown ? undefined : result;
  }

  /** The first answer. A node that is down or refuses is passed over, like one that does not know. */
  #askHistorical<T>(ask: (past: ResultView) => T | undefined): T | undefined {
    for (const node of this.settings.historicalNodes ?? []) {
      try {
        const answer = node.running ? ask(node.viewResults()) : undefined;
        if (answer) return answer;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
      }
    }
    return undefined;
  }

  #resultsOf(blockId: Id, asked: Asked): TransactionResult[] {
    const block = this.blocks.byId(blockId);
    const wording = this.#wordingFor(block, asked);
    if (wording instanceof Refusal) throw wording;
    return block.transactions.map((transaction) =>
      resultInEra(this.#executedResult(block, transaction, wording), this.#era, asked),
    );
  }

  /** Old software finds a transaction only through its collection. */
  #blockOf(transactionId: Id, blockId: Id | undefined): SimBlock | undefined {
    const { chain, spork } = this.blocks;
    if (this.#era !== 'current' || !chain.isSystemTransaction(transactionId)) {
      const block = chain.blockOfTransaction(transactionId, spork.id);
      return this.blocks.has(block) ? block : undefined;
    }
    if (blockId !== undefined) return this.blocks.byId(blockId);
    throw invalid('block ID is required for system transactions');
  }

  #wordingFor(block: SimBlock, asked: Asked): Wording | Refusal {
    const executor = findExecutor(this.executionNodes, block);
    const remote: Wording | Refusal =
      executor instanceof Refusal
        ? refusalInEra(executor, this.#era, asked)
        : (transaction) => executor.messageOf(transaction);
    if (this.mode === 'execution-nodes-only') return remote;
    const local = this.#localWordingFor(block, asked, remote);
    return local instanceof Refusal && this.mode === 'failover' ? remote : local;
  }

  #localWordingFor(block: SimBlock, asked: Asked, remote: Wording | Refusal): Wording | Refusal {
    const { indexedHeight = Infinity, storesMessages, hasStored } = this.settings;
    if (!this.blocks.chain.isExecuted(block) || block.height > indexedHeight)
      return new Refusal(status.OUT_OF_RANGE, `data for block height ${block.height} is not available`);
    const isStored = storesMessages && hasStored?.(block.height);
    // The store gives an empty list for a block that it lacks, so no Execution node is asked.
    if (storesMessages && !isStored && asked === 'list' && block.failures.length > 0)
      return new Refusal(
        status.INTERNAL,
        `transaction failed but error message is empty in block ${block.id}`,
      );
    const wording = isStored ? bytesOfError : remote;
    if (wording instanceof Refusal)
      return ({ error, statusCode }) => (error !== undefined || statusCode !== 0 ? PLACEHOLDER : NO_MESSAGE);
    if (asked !== 'list') return wording;
    // The list takes its texts from a map by id, so an id that fails twice has the later text.
    const lastFailed = new Map(
      block.transactions.filter(({ error }) => error !== undefined).map((failed) => [failed.id, failed]),
    );
    return (one) => wording((one.error !== undefined && lastFailed.get(one.id)) || one);
  }

  #executedResult(block: SimBlock, transaction: SimTransaction, wording: Wording): TransactionResult {
    const fees = {
      type: FEES_DEDUCTED,
      transactionId: transaction.id,
      transactionIndex: transaction.index,
      payload: FEES_PAYLOAD,
    };
    return {
      ...finalizedResult(block, transaction),
      status: this.blocks.isSealed(block) ? TransactionStatus.sealed : TransactionStatus.executed,
      statusCode: transaction.statusCode,
      errorMessage: wording(transaction),
      events: transaction.collectionId === undefined ? [] : [fees],
      computationUsed: 12 + transaction.index,
    };
  }
}
