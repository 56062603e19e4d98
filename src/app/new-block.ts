import { isDate } from 'node:util/types';
import { invalidArgument } from '../base/errors.js';
import { isObject } from '../base/json.js';
import { quote } from '../base/text.js';
import type { Accounts } from '../model/details.js';
import { parseAddress, parseHeight, parseId, parseIndex, ZERO_ID, type BlockHeader } from '../model/ids.js';
import {
  blockRecord,
  PLACEHOLDER_TEXT,
  placeholderEntry,
  withAccounts,
  type BlockRecord,
  type Entry,
} from '../model/records.js';

/** The record of what a caller of the library asks to store. */
export function checkNewBlock(header: unknown, entries: unknown, indexAccounts: boolean): BlockRecord {
  const block = blockRecord(checkHeader(header), checkEntries(entries), { source: 'import' });
  return withGivenAccounts(block, indexAccounts);
}

function checkHeader(block: unknown): BlockHeader {
  if (!isObject(block))
    throw invalidArgument(`the block must be { id, height, timestamp }, but is ${quote(block)}`);
  const { id, height, timestamp } = block;
  if (!isDate(timestamp) || Number.isNaN(timestamp.getTime())) {
    throw invalidArgument(`the block's timestamp must be a valid Date, but is ${quote(timestamp)}`);
  }
  return {
    id: parseId(id, "the block's id"),
    height: parseHeight(height, "the block's height"),
    timestamp: new Date(timestamp),
  };
}

function checkEntries(entries: unknown): Entry[] {
  if (!Array.isArray(entries)) {
    throw invalidArgument(`the entries must be a list, empty if nothing failed, but are ${quote(entries)}`);
  }
  const indexes = new Set<number>();
  return Array.from(entries, (item: unknown, position) => {
    const entry = checkEntry(item, `entries[${position}]`);
    if (indexes.has(entry.index))
      throw invalidArgument(`index ${entry.index} occurs twice; each failure has its own`);
    indexes.add(entry.index);
    return entry;
  });
}

function checkEntry(item: unknown, name: string): Entry {
  if (!isObject(item)) throw invalidArgument(`${name} must be an object, but is ${quote(item)}`);
  const { errorMessage, executorId = ZERO_ID, placeholder = false } = item;
  const transactionId = parseId(item.transactionId, `${name}.transactionId`);
  const index = parseIndex(item.index, `${name}.index`);
  if (typeof placeholder !== 'boolean') throw invalidArgument(`${name}.placeholder must be true or false`);
  const accounts = item.accounts === undefined ? undefined : checkAccounts(item.accounts, `${name}.accounts`);
  const executor = parseId(executorId, `${name}.executorId`);
  // That text from no Execution node is flow-go's own placeholder.
  if (placeholder || (errorMessage === PLACEHOLDER_TEXT && executor === ZERO_ID))
    return { ...placeholderEntry(transactionId, index), accounts };
  if (typeof errorMessage !== 'string' || errorMessage === '') {
    throw invalidArgument(`${name}.errorMessage must be a text; if it is not known, say placeholder: true`);
  }
  if (!errorMessage.isWellFormed()) {
    throw invalidArgument(
      `${name}.errorMessage holds half a surrogate pair, which cannot be stored exactly; use toWellFormed()`,
    );
  }
  return {
    transactionId,
    index,
    errorMessage,
    executorId: executor,
    placeholder,
    accounts,
  };
}

function checkAccounts(value: unknown, name: string): Accounts {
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
function withGivenAccounts(block: BlockRecord, marksClean: boolean): BlockRecord {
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
