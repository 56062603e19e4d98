import { status as Status } from '@grpc/grpc-js';
import type { Accounts } from '../../model/details.js';
import { idToBytes } from '../../model/id-bytes.js';
import { ADDRESS_BYTES, type Address, type Id } from '../../model/ids.js';
import { withAccounts, type BlockRecord } from '../../model/records.js';
import { blockRequest, getUserTransactions, type UserTransactions } from './access-api.js';
import { callEach } from './call-each.js';
import { invalidReply, isCallFailure } from './call-error.js';
import type { Call } from './connection.js';

const ZERO_ADDRESS: Address = '0'.repeat(2 * ADDRESS_BYTES);

interface WireTransaction {
  proposal_key: { address: Buffer } | null;
  payer: Buffer;
  authorizers: Buffer[];
}

function addressFromWire(bytes: Buffer): Address {
  if (bytes.length === ADDRESS_BYTES) return bytes.toString('hex');
  throw invalidReply(`an address in a transaction has ${bytes.length} bytes, not ${ADDRESS_BYTES}`);
}

function accountsFromWire(transaction: WireTransaction | null | undefined): Accounts {
  if (!transaction) throw invalidReply('it lacks a transaction that has failed');
  const { payer, proposal_key: key, authorizers } = transaction;
  // Nobody pays for a system transaction, or proposes it.
  const orZero = (bytes?: Buffer): Address => (bytes?.length ? addressFromWire(bytes) : ZERO_ADDRESS);
  return {
    payer: orZero(payer),
    proposer: orZero(key?.address),
    authorizers: authorizers.map(addressFromWire),
  };
}

/** Makes one call for the block. In its default mode an Access node needs an Execution node to answer it. */
export async function accountsByBlock(call: Call, block: BlockRecord): Promise<BlockRecord> {
  const reply = await call<{ transactions: WireTransaction[] }>(
    'GetTransactionsByBlockID',
    blockRequest(block.id),
  );
  // The reply has no ids, so a transaction's position is its index.
  return withAccounts(block, ({ index }) => accountsFromWire(reply.transactions[index]));
}

/** Makes one call for each failed transaction, which an Access node answers from its collections. */
export async function accountsById(call: Call, block: BlockRecord): Promise<BlockRecord> {
  let users: Promise<UserTransactions> | undefined;
  const accounts = new Map<Id, Accounts>();
  const learn = async (id: Id): Promise<void> => {
    const ask = (method: string): Promise<{ transaction: WireTransaction | null }> =>
      call(method, { id: idToBytes(id), block_id: idToBytes(block.id) });
    const { transaction } = await ask('GetTransaction').catch(async (error: unknown) => {
      const isAbsent =
        isCallFailure(error) && (error.kind === 'not_found' || error.status === Status.INVALID_ARGUMENT);
      // An old node would give the system transaction's accounts for a user's id too.
      if (!isAbsent || (await (users ??= getUserTransactions(call, block.id))).ids.includes(id)) throw error;
      return ask('GetSystemTransaction');
    });
    accounts.set(id, accountsFromWire(transaction));
  };
  await callEach([...new Set(block.errors.map(({ transactionId }) => transactionId))], learn);
  return withAccounts(block, ({ transactionId }) => accounts.get(transactionId));
}
