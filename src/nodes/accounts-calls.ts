import { status as Status } from '@grpc/grpc-js';
import type { Id } from '../model/ids.js';
import type { Accounts } from '../model/details.js';
import { withAccounts, type BlockRecord } from '../model/records.js';
import { getUserTransactionIds } from './rpc/access-api.js';
import { isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { getAccountsInBlock, getAccountsOfTransaction } from './rpc/transactions-api.js';

const CALLS_AT_ONCE = 8;

/** Makes one call for the block. In its default mode an Access node needs an Execution node to answer it. */
export async function accountsByBlock(call: Call, block: BlockRecord): Promise<BlockRecord> {
  const indexes = block.errors.map(({ index }) => index);
  const accounts = await getAccountsInBlock(call, block.id, indexes);
  return withAccounts(block, ({ index }) => accounts.get(index));
}

/** Makes one call for each failed transaction, which an Access node answers from its collections. */
export async function accountsById(call: Call, block: BlockRecord): Promise<BlockRecord> {
  let userIds: Promise<Id[]> | undefined;
  const accountsOf = async (id: Id): Promise<Accounts> => {
    try {
      return await getAccountsOfTransaction(call, 'GetTransaction', block.id, id);
    } catch (error) {
      if (!isCallFailure(error) || (error.kind !== 'not_found' && error.status !== Status.INVALID_ARGUMENT))
        throw error;
      // An old node would give the system transaction's accounts for a user's id too.
      if ((await (userIds ??= getUserTransactionIds(call, block.id))).includes(id)) throw error;
      return getAccountsOfTransaction(call, 'GetSystemTransaction', block.id, id);
    }
  };

  const accounts = new Map<Id, Accounts>();
  const ids = [...new Set(block.errors.map(({ transactionId }) => transactionId))];
  // The first goes alone, so that a node which cannot answer is asked only once.
  for (let count = 1; ids.length > 0; count = CALLS_AT_ONCE)
    await Promise.all(ids.splice(0, count).map(async (id) => accounts.set(id, await accountsOf(id))));
  return withAccounts(block, ({ transactionId }) => accounts.get(transactionId));
}
