import type { BlockHeader, Id } from '../model/ids.js';
import type { Priority } from './pacer.js';
import { CallError, invalidReply } from './rpc/call-error.js';
import type { ReportedFailure } from './rpc/execution-api.js';

export type KnownFailure = Pick<ReportedFailure, 'transactionId' | 'index'>;

/** "Which transactions of this block failed, and why?" */
export interface FailuresRequest {
  readonly header: BlockHeader;
  readonly isSealed: boolean;
  /** Failures that an answer must include. */
  readonly known: readonly KnownFailure[];
  /** `known` comes from a witness and lists every failure, so an answer must include no other. */
  readonly isKnownWhole?: boolean;
  /** Ask these Execution nodes only, in this order. */
  readonly nodeIds?: readonly Id[];
  /** Unless given, as the settings say. */
  readonly crossCheck?: boolean;
  /** Ask an Execution node even where a witness says that nothing failed. */
  readonly needsExecutionNode?: boolean;
  /** Wait this long for each witness. Unless given, one that is slow or has been failing is passed over. */
  readonly witnessPatienceMs?: number;
  /** Ask no witness, so that the answer is the nodes' own. */
  readonly isUnaided?: boolean;
  readonly priority: Priority;
  /** The nodes have failed on this block before. */
  readonly isRetry: boolean;
  /** Wait for a silent Access node until its timeout, because nobody is going to ask again. */
  readonly isPatient?: boolean;
}

/** A reply that names a failure which the witness does not. */
export class ExtraFailureError extends CallError {
  constructor(index: number) {
    super('invalid_reply', `invalid reply: the cross-check has no such failure at index ${index}`);
  }
}

/** Refuses a list that repeats an index, has an empty text, or disagrees with what is already known. */
export function checkFailures(
  failures: readonly ReportedFailure[],
  { known, isKnownWhole }: FailuresRequest,
): void {
  const idsByIndex = new Map<number, string>();
  for (const { transactionId, index, errorMessage } of failures) {
    if (idsByIndex.has(index)) throw invalidReply(`index ${index} occurs twice`);
    if (errorMessage === '') throw invalidReply(`the message at index ${index} is empty`);
    idsByIndex.set(index, transactionId);
  }
  const knownIds = new Map(known.map(({ index, transactionId }) => [index, transactionId]));
  const extra =
    isKnownWhole && failures.find(({ index, transactionId }) => knownIds.get(index) !== transactionId);
  if (extra) throw new ExtraFailureError(extra.index);
  const lacking = known.find(({ index, transactionId }) => idsByIndex.get(index) !== transactionId);
  if (lacking) throw invalidReply(`it lacks the known failure at index ${lacking.index}`);
}
