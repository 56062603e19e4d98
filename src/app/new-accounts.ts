import { invalidArgument } from '../base/errors.js';
import { isObject } from '../base/json.js';
import { quote } from '../base/text.js';
import { parseAddress } from '../flow/ids.js';
import { withAccounts, type Accounts, type BlockRecord } from '../store/records.js';

/** The accounts that a caller of the library gives for an entry. */
export function checkAccounts(value: unknown, name: string): Accounts {
  if (!isObject(value))
    throw invalidArgument(`${name} must be { payer, proposer, authorizers }, but is ${quote(value)}`);
  const { payer, proposer, authorizers } = value;
  if (!Array.isArray(authorizers)) {
    throw invalidArgument(
      `${name}.authorizers must be a list, empty if there are none, but is ${quote(authorizers)}`,
    );
  }
  return {
    payer: parseAddress(payer, `${name}.payer`),
    proposer: parseAddress(proposer, `${name}.proposer`),
    authorizers: Array.from(authorizers, (item: unknown, position) =>
      parseAddress(item, `${name}.authorizers[${position}]`),
    ),
  };
}

/** Marks a block whose entries all have accounts, and refuses one where only some have. */
export function withGivenAccounts(block: BlockRecord, marksClean: boolean): BlockRecord {
  // Where no accounts are kept, marking clean blocks would only add a range to the coverage for each run of them.
  if (block.errors.length === 0 && !marksClean) return block;
  const without = block.errors.find(({ accounts }) => !accounts);
  if (without && block.errors.some(({ accounts }) => accounts)) {
    throw invalidArgument(
      `the entry with index ${without.index} has no accounts, but others have; give them for all entries of a block, or for none`,
    );
  }
  return withAccounts(block, ({ accounts }) => accounts);
}
