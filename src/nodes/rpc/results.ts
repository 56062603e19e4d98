import { status as Status } from '@grpc/grpc-js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT, placeholderEntry, type Entry } from '../../model/records.js';
import type { TransactionResult } from './access-api.js';
import { CallError, invalidReply } from './call-error.js';
import { TransactionStatus } from './protos.js';

/**
 * Whether single results may be had where the list was refused like this. Other errors would only repeat. A node in
 * `failover` mode passes on the UNAVAILABLE of its Execution nodes, and yet answers by index.
 */
export function hasWayAround({ kind, status }: CallError): boolean {
  if (kind === 'failed') return status === Status.INTERNAL;
  return kind === 'unimplemented' || kind === 'oversized' || kind === 'unreachable';
}

/** A result that is not executed yet, or that the Execution nodes have lost, looks like a success. */
export function checkFinal({ status }: TransactionResult, isSealed: boolean): void {
  if (status === TransactionStatus.sealed || (!isSealed && status === TransactionStatus.executed)) return;
  throw new CallError('not_found', 'its results are not all sealed');
}

/** The failures among all results of a block. `idAt` names the transactions that their results do not. */
export function failuresIn(
  results: readonly TransactionResult[],
  idAt: (index: number) => Id | undefined,
): Entry[] {
  const entries: Entry[] = [];
  results.forEach(({ transactionId, failed, errorMessage }, index) => {
    if (!failed) return;
    const id = transactionId ?? idAt(index);
    if (!id) throw invalidReply(`the failed result at index ${index} has no transaction id`);
    entries.push(entryOf(id, index, errorMessage));
  });
  return entries;
}

/** An Access node may know that a transaction failed without knowing why. */
export function isText(errorMessage: string): boolean {
  return errorMessage !== '' && errorMessage !== PLACEHOLDER_TEXT;
}

export function entryOf(transactionId: Id, index: number, errorMessage: string): Entry {
  if (!isText(errorMessage)) return placeholderEntry(transactionId, index);
  return { transactionId, index, errorMessage, executorId: ZERO_ID, placeholder: false };
}
