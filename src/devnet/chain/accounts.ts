import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { ADDRESS_BYTES, tryParseAddress, type Address, type Id } from '../../model/ids.js';
import { deriveId, Random } from '../random.js';

export interface SimAccounts {
  readonly payer: Address;
  readonly proposer: Address;
  readonly authorizers: readonly Address[];
}

const addressOf = (label: string | number): Address => deriveId('account', label).slice(0, 2 * ADDRESS_BYTES);

export const NO_ACCOUNT: Address = '0'.repeat(2 * ADDRESS_BYTES);
/** The pool is small, so that each account has many failures. */
export const ACCOUNT_POOL: readonly Address[] = Array.from({ length: 12 }, (_, number) => addressOf(number));
const SYSTEM_ACCOUNTS: SimAccounts = {
  payer: NO_ACCOUNT,
  proposer: NO_ACCOUNT,
  authorizers: [addressOf('service')],
};
const SHARE_SPONSORED = 0.3;

function parseAddress(text: string): Address {
  const address = tryParseAddress(text);
  if (address) return address;
  throw invalidArgument(`a transaction's account must be 16 hex digits, but is ${quote(text)}`);
}

/** Roles that its spec left open follow from the id alone, as a real id covers them. */
export function accountsOf(
  transaction: Partial<SimAccounts> & { id: Id; collectionId: Id | undefined },
): SimAccounts {
  const usual = transaction.collectionId === undefined ? SYSTEM_ACCOUNTS : drawAccounts(transaction.id);
  const { payer = usual.payer, proposer = usual.proposer, authorizers = usual.authorizers } = transaction;
  return {
    payer: parseAddress(payer),
    proposer: parseAddress(proposer),
    authorizers: authorizers.map(parseAddress),
  };
}

function drawAccounts(transactionId: Id): SimAccounts {
  const random = new Random('accounts', transactionId);
  const proposer = random.pick(ACCOUNT_POOL);
  const payer = random.chance(SHARE_SPONSORED) ? random.pick(ACCOUNT_POOL) : proposer;
  const authorizers = [proposer, random.pick(ACCOUNT_POOL)].slice(0, random.pick([0, 1, 1, 1, 2]));
  return { payer, proposer, authorizers };
}
