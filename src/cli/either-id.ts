import { systemClock, within } from '../base/clock.js';
import { hasCode, rangeCauseOf, TxErrorsError } from '../base/errors.js';
import type { Id } from '../model/ids.js';
import type { BlockBody, LookupPageBody } from '../model/schema/bodies.js';
import type { PageArguments } from '../model/schema/parameters.js';
import type { Queries } from '../model/schema/queries.js';

/** Most ids are of transactions, and a stored one is found within this time, so no node is asked for a block. */
const HEAD_START_MS = 250;

/** Looks an id up as a transaction's and as a block's. Neither lookup waits for the other, which may need a node. */
export async function transactionOrBlock(
  queries: Pick<Queries, 'transaction' | 'block'>,
  id: Id,
  page: PageArguments,
): Promise<LookupPageBody | BlockBody> {
  const transaction = queries.transaction(id, page);
  // A success is an answer too: it shows that the id is a transaction's.
  const isTransaction = transaction.then(
    () => true,
    (error: unknown) => hasCode(error, 'not_failed'),
  );
  if (await within(systemClock, HEAD_START_MS, isTransaction)) return transaction;
  const block = queries.block(id);
  const isBlock = block.then(
    () => true,
    () => false,
  );
  if (await Promise.race([isTransaction, isBlock.then((is) => !is && isTransaction)])) return transaction;
  return block.catch((ofBlock: unknown) =>
    transaction.catch((ofTransaction: unknown) => {
      throw moreHonest(ofTransaction, ofBlock);
    }),
  );
}

/** An id is called unknown only if both lookups say so. */
function moreHonest(ofTransaction: unknown, ofBlock: unknown): unknown {
  if (hasCode(ofTransaction, 'unknown_transaction') && hasCode(ofBlock, 'unknown_block'))
    return new TxErrorsError('unknown_transaction', `${ofTransaction.message}; no known block has that id`);
  // Where both are unavailable, the id may be that of a stored placeholder, and the block's error says so.
  if (hasCode(ofTransaction, 'unavailable') && hasCode(ofBlock, 'unavailable')) return ofBlock;
  return weightOf(ofBlock) > weightOf(ofTransaction) ? ofBlock : ofTransaction;
}

/** What is certain outweighs a lookup that could not be made, and that outweighs a search of only some heights. */
function weightOf(error: unknown): number {
  if (hasCode(error, 'unknown_transaction', 'unknown_block')) return 0;
  if (!hasCode(error, 'out_of_range')) return 2;
  return rangeCauseOf(error) === 'removed' && !error.uncertain ? 3 : 1;
}
