import { parseId, type BlockHeader, type Id } from '../../model/ids.js';
import { deriveId, type Random } from '../random.js';
import type { SimAccounts } from './accounts.js';
import type { BlockSpec, TransactionSpec } from './specs.js';

/** It has only the accounts that its spec named. `accountsOf` gives all. */
export interface SimTransaction extends Partial<SimAccounts> {
  readonly id: Id;
  readonly index: number;
  /** The error as the spec gave it. Absent for a success. */
  readonly error?: string | Buffer;
  readonly statusCode: number;
  /** Undefined for a system transaction. */
  readonly collectionId: Id | undefined;
}

export interface SimFailure {
  readonly transactionId: Id;
  readonly index: number;
  /** Each run of invalid UTF-8 reads as one `?`. */
  readonly errorMessage: string;
}

export interface SimCollection {
  readonly id: Id;
  readonly transactionIds: readonly Id[];
}

export interface BlockContent {
  readonly collections: readonly SimCollection[];
  readonly transactions: readonly SimTransaction[];
  readonly failures: readonly SimFailure[];
}

export interface SimBlock extends BlockHeader, BlockContent {
  readonly parentId: Id;
  readonly sporkId: Id;
}

export const ROOT_CONTENT: BlockContent = { collections: [], transactions: [], failures: [] };

// Collections are small, so that most blocks have several.
const COLLECTION_SIZE = 2;
const PROCESS_SCHEDULED_ID = deriveId('process scheduled transactions');
const SYSTEM_CHUNK_ID = deriveId('system chunk');

/** An error's text, with one `?` for each run of invalid UTF-8. */
export function errorText(error: string | Buffer): string {
  if (typeof error === 'string') return error;
  // Splitting at the bytes of U+FFFD keeps those that the text really has apart from the decoder's.
  return error
    .toString('latin1')
    .split('\xef\xbf\xbd')
    .map((part) =>
      Buffer.from(part, 'latin1')
        .toString()
        .replace(/\ufffd+/g, '?'),
    )
    .join('\ufffd');
}

/** Empty for a success. */
export function bytesOfError({ error = '' }: SimTransaction): Buffer {
  return typeof error === 'string' ? Buffer.from(error) : error;
}

export function buildContent(spec: BlockSpec, random: Random): BlockContent {
  const transactions: SimTransaction[] = [];
  const add = (given: TransactionSpec, defaultId: Id, collectionId?: Id): Id => {
    const { id, error, statusCode, ...accounts } = given;
    const failed = error !== undefined && error.length > 0;
    const transaction = {
      ...accounts,
      id: id === undefined ? defaultId : parseId(id, 'a transaction id'),
      index: transactions.length,
      statusCode: statusCode ?? (failed ? 1 : 0),
      collectionId,
    };
    transactions.push(failed ? Object.assign(transaction, { error }) : transaction);
    return transaction.id;
  };

  const collections: SimCollection[] = [];
  const users = spec.transactions ?? [];
  for (let first = 0; first < users.length; first += COLLECTION_SIZE) {
    const id = random.id();
    const members = users.slice(first, first + COLLECTION_SIZE);
    collections.push({ id, transactionIds: members.map((member) => add(member, random.id(), id)) });
  }
  add({}, PROCESS_SCHEDULED_ID);
  spec.scheduled?.forEach((scheduled, position) => add(scheduled, deriveId('scheduled', position)));
  add({ error: spec.systemError }, SYSTEM_CHUNK_ID);

  const failures = transactions.flatMap(({ id, index, error }) =>
    error === undefined ? [] : [{ transactionId: id, index, errorMessage: errorText(error) }],
  );
  return { collections, transactions, failures };
}

/** Of two transactions with one id, Flow's nodes find the later. */
export function findTransaction(block: SimBlock, id: Id): SimTransaction | undefined {
  return block.transactions.findLast((transaction) => transaction.id === id);
}
