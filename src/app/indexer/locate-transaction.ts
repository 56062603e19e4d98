import { status as Status } from '@grpc/grpc-js';
import { publicRefusal, TxErrorsError } from '../../base/errors.js';
import { union } from '../../base/ranges.js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT } from '../../model/records.js';
import { HistoricalNode } from '../../nodes/historical-node.js';
import { getHeader, getTransactionResult, type ResultById } from '../../nodes/rpc/access-api.js';
import { invalidReply, isCallFailure } from '../../nodes/rpc/call-error.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import type { Sources } from '../../nodes/sources.js';
import type { TransactionLocation } from '../../read/indexer-link.js';
import { blockNotKnown, unlessRemoved } from '../../read/lookup/errors.js';
import { removedHeights } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';
import { isSporkAmong, type SporkSearch } from './spork-search.js';

const WHY_NOT_RUN: Record<number, string> = {
  [TransactionStatus.pending]: 'is pending; ask again when it has run',
  [TransactionStatus.finalized]: 'is finalized but not executed; ask again when it has run',
  [TransactionStatus.expired]: 'expired without being run',
};

/** Asks the Access nodes, from the newest spork back, in which block a transaction ran. Fails if it has not run. */
export async function locateTransaction(
  transactionId: Id,
  search: SporkSearch,
  store: BlockReader | undefined,
): Promise<{ location: TransactionLocation; node: Sources }> {
  const { sporks } = search;
  await sporks.recall();
  const coverage = sporks.past.length > 0 ? await store?.coverage() : undefined;
  // Such a spork's node can still tell a success from an unknown id, but has no failure to add.
  const settled = coverage ? union(coverage.complete, removedHeights(coverage)) : [];
  const found = await search.find({
    subject: `transaction ${transactionId}`,
    isForId: true,
    nodes: sporks.newestFirst,
    ask: (node) => locateOn(node, transactionId, store),
    isDispensable: (node) => isSporkAmong(node, settled),
  });
  if (found.answer) return { location: found.answer, node: found.node };
  const nodes = sporks.past.length > 0 ? 'no Access node knows it' : 'the Access node does not know it';
  const message = `transaction ${transactionId} is not stored as a failure, and ${nodes}`;
  throw unlessRemoved(
    new TxErrorsError('unknown_transaction', message),
    await store?.coverage(),
    found.searched,
  );
}

async function locateOn(
  node: Sources,
  transactionId: Id,
  store: BlockReader | undefined,
): Promise<TransactionLocation | undefined> {
  const { firstHeight, sporkId } = await node.connect();
  const result = await resultOn(node, transactionId, store);
  if (!result) return undefined;
  const { blockId, height, index, failed, errorMessage, status } = result;
  const isPast = node instanceof HistoricalNode;
  const isSealed = status === TransactionStatus.sealed;
  const isExecuted = status === TransactionStatus.executed;
  // The next spork starts from the last sealed block, so what ran above that does not count, and may have run again.
  if (isPast && isExecuted) throw blockNotKnown(transactionId, 'has no sealed result for it');
  if (!blockId && !isSealed && !isExecuted) {
    // An old node whose Execution nodes have lost a block calls its transactions finalized.
    if (isPast && status === TransactionStatus.finalized)
      throw blockNotKnown(transactionId, 'has no result for it');
    if (isPast || !WHY_NOT_RUN[status]) return undefined;
    throw new TxErrorsError('unknown_transaction', `transaction ${transactionId} ${WHY_NOT_RUN[status]}`);
  }
  // The spork's own node may have the text.
  if (!blockId && failed && (errorMessage || PLACEHOLDER_TEXT) === PLACEHOLDER_TEXT)
    throw blockNotKnown(transactionId, 'gives neither its block nor the text of its failure');
  const lacksBlock = !blockId || (height === undefined ? await lacks(node, blockId) : height < firstHeight);
  // A node that is new enough to name its spork names the blocks of its own results too.
  const isOfEarlierSpork = lacksBlock && (blockId !== undefined || sporkId !== ZERO_ID);
  const maxHeight = height ?? (isOfEarlierSpork ? firstHeight - 1 : node.sporkHeights.to);
  return { blockId, height, index, failed, errorMessage, isSealed, lacksBlock, maxHeight };
}

async function resultOn(
  node: Sources,
  transactionId: Id,
  store: BlockReader | undefined,
): Promise<ResultById | undefined> {
  try {
    const result = await getTransactionResult(node.access.caller('lookup'), transactionId);
    if ((result.transactionId ?? transactionId) === transactionId) return result;
    throw invalidReply('the result is of another transaction');
  } catch (error) {
    if (!isCallFailure(error)) throw error;
    if (error.kind === 'not_found') return undefined;
    if (error.status === Status.INVALID_ARGUMENT) {
      const problem = `the Access node cannot find transaction ${transactionId} by its id alone`;
      const message = `${problem}; for a system transaction, name the block too`;
      // One past spork's refusal must not end the search of the others.
      if (node instanceof HistoricalNode) throw publicRefusal('unavailable', message);
      throw unlessRemoved(new TxErrorsError('unknown_transaction', message), await store?.coverage(), []);
    }
    if (node instanceof HistoricalNode) return node.access.rethrowAsUnavailable(error);
    const message = `no failure of transaction ${transactionId} is stored, and the Access node cannot say where it is`;
    throw new TxErrorsError('unavailable', `${message} (${error.message}); name the block too`, {
      cause: error,
      publicMessage: `${message} (${error.publicMessage}); name the block too`,
    });
  }
}

function lacks(node: Sources, blockId: Id): Promise<boolean> {
  return getHeader(node.access.caller('lookup'), blockId).then(
    () => false,
    (error: unknown) => isCallFailure(error, 'not_found'),
  );
}
