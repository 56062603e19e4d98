import { idToBytes } from '../../model/id-bytes.js';
import { ADDRESS_BYTES, type Address, type Id } from '../../model/ids.js';
import { invalidReply } from './call-error.js';
import type { Call } from './connection.js';
import { CCF_ENCODING } from './protos.js';

const ZERO_ADDRESS: Address = '0'.repeat(2 * ADDRESS_BYTES);

export interface ReportedAccounts {
  readonly payer: Address;
  readonly proposer: Address;
  readonly authorizers: readonly Address[];
}

interface WireTransaction {
  proposal_key: { address: Buffer } | null;
  payer: Buffer;
  authorizers: Buffer[];
}

function addressFromWire(bytes: Buffer, role: string): Address {
  if (bytes.length === ADDRESS_BYTES) return bytes.toString('hex');
  throw invalidReply(`a transaction's ${role} has ${bytes.length} bytes, not ${ADDRESS_BYTES}`);
}

function accountsFromWire({ payer, proposal_key: key, authorizers }: WireTransaction): ReportedAccounts {
  // Nobody pays for a system transaction, or proposes it.
  const orZero = (bytes: Buffer | undefined, role: string): Address =>
    bytes?.length ? addressFromWire(bytes, role) : ZERO_ADDRESS;
  return {
    payer: orZero(payer, 'payer'),
    proposer: orZero(key?.address, 'proposer'),
    authorizers: authorizers.map((bytes) => addressFromWire(bytes, 'authorizer')),
  };
}

/** The accounts at each of `indexes`. The reply has no ids, so a transaction's position is its index. */
export async function getAccountsInBlock(
  call: Call,
  blockId: Id,
  indexes: readonly number[],
): Promise<Map<number, ReportedAccounts>> {
  const request = { block_id: idToBytes(blockId), event_encoding_version: CCF_ENCODING };
  const reply = await call<{ transactions: WireTransaction[] }>('GetTransactionsByBlockID', request);
  return new Map(
    indexes.map((index) => {
      const transaction = reply.transactions[index];
      if (!transaction) throw invalidReply(`the block's transactions end before index ${index}`);
      return [index, accountsFromWire(transaction)];
    }),
  );
}

/** Old nodes answer `GetSystemTransaction` with the block's last transaction, whatever the id. */
export async function getAccountsOfTransaction(
  call: Call,
  method: 'GetTransaction' | 'GetSystemTransaction',
  blockId: Id,
  transactionId: Id,
): Promise<ReportedAccounts> {
  const request = { id: idToBytes(transactionId), block_id: idToBytes(blockId) };
  const { transaction } = await call<{ transaction: WireTransaction | null }>(method, request);
  if (!transaction) throw invalidReply('it holds no transaction');
  return accountsFromWire(transaction);
}
