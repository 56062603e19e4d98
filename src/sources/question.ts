import { invalidReply } from '../flow/call-error.js';
import type { ReportedFailure } from '../flow/execution-api.js';
import type { BlockHeader } from '../flow/ids.js';
import type { Priority } from './pacer.js';

export type KnownFailure = Pick<ReportedFailure, 'transactionId' | 'index'>;

/** "Which transactions of this block failed, and why?" */
export interface Question {
  readonly header: BlockHeader;
  readonly isSealed: boolean;
  /** Failures that an answer must include. */
  readonly known: readonly KnownFailure[];
  readonly priority: Priority;
  /** The nodes have failed on this block before. */
  readonly isRetry: boolean;
  /** A user is waiting for the answer. */
  readonly isAwaited?: boolean;
}

/** Refuses a list that repeats an index, has an empty text, or lacks a failure that is already known. */
export function checkFailures(failures: readonly ReportedFailure[], known: readonly KnownFailure[]): void {
  const idsByIndex = new Map<number, string>();
  for (const { transactionId, index, errorMessage } of failures) {
    if (idsByIndex.has(index)) throw invalidReply(`index ${index} occurs twice`);
    if (errorMessage === '') throw invalidReply(`the message at index ${index} is empty`);
    idsByIndex.set(index, transactionId);
  }
  for (const { transactionId, index } of known) {
    if (idsByIndex.get(index) !== transactionId)
      throw invalidReply(`it lacks the known failure at index ${index}`);
  }
}
