import type { UnknownOutcome } from '../model/details.js';
import type { BlockHeader, Id } from '../model/ids.js';
import type { Priority } from './pacer.js';
import { CallError, invalidReply } from './rpc/call-error.js';
import type { ReportedFailure } from './rpc/execution-api.js';

export interface KnownFailure extends Pick<ReportedFailure, 'transactionId' | 'index'> {
  /** Its text is still wanted. */
  readonly placeholder?: boolean;
}

/**
 * Which witnesses are asked about a block.
 * - `none`: no witness, so that the answer is the nodes' own.
 * - `execution_data`: only the execution data, if it is configured. This is `--cross-check=false`.
 * - `prompt`: any witness, but one that is slow or has been failing is passed over. This is the default.
 * - `strict`: each witness is waited for, and an Execution node is asked even about a clean block.
 */
export type CheckMode = 'none' | 'execution_data' | 'prompt' | 'strict';

/** Asks which transactions of a block failed, and why. */
export interface FailuresRequest {
  readonly header: BlockHeader;
  readonly isSealed: boolean;
  /** Failures that an answer must include. */
  readonly known: readonly KnownFailure[];
  /** What an earlier answer has left open. */
  readonly unknownOutcomes?: readonly UnknownOutcome[];
  readonly priority: Priority;
  /** The nodes have failed on this block before, so another failure does not count against them. */
  readonly isRetry: boolean;
  /** Ask these Execution nodes only, in this order. */
  readonly nodeIds?: readonly Id[];
  /** The default follows `--cross-check`. */
  readonly check?: CheckMode;
  /** Nobody will ask again, so a silent Access node is waited for until its timeout. */
  readonly isLastAttempt?: boolean;
}

/** A request as it is put to one node. */
export interface NodeRequest extends FailuresRequest {
  /** `known` is a witness's list of all failures, so an answer must include no other. */
  readonly isWitnessed?: boolean;
  /** How the Access node has just refused the block's list, which is then not asked for again. */
  readonly listError?: CallError;
}

export function checkModeFor(crossCheck: boolean): CheckMode {
  return crossCheck ? 'prompt' : 'execution_data';
}

/** A node has all of a block's texts or none, so one call about this failure shows whether a retry can gain any. */
export function textWanted({ known }: FailuresRequest): KnownFailure | undefined {
  return known.find(({ placeholder }) => placeholder);
}

/** A reply names a failure that the witness does not. */
export class ExtraFailureError extends CallError {
  constructor(index: number) {
    super('invalid_reply', `invalid reply: the cross-check has no such failure at index ${index}`);
  }
}

/** Refuses a list that repeats an index, has an empty text, or disagrees with what is already known. */
export function checkFailures(
  failures: readonly ReportedFailure[],
  { known, isWitnessed }: NodeRequest,
): void {
  const idsByIndex = new Map<number, string>();
  for (const { transactionId, index, errorMessage } of failures) {
    if (idsByIndex.has(index)) throw invalidReply(`index ${index} occurs twice`);
    if (errorMessage === '') throw invalidReply(`the message at index ${index} is empty`);
    idsByIndex.set(index, transactionId);
  }
  const knownIds = new Map(known.map(({ index, transactionId }) => [index, transactionId]));
  const extra =
    isWitnessed && failures.find(({ index, transactionId }) => knownIds.get(index) !== transactionId);
  if (extra) throw new ExtraFailureError(extra.index);
  const lacking = known.find(({ index, transactionId }) => idsByIndex.get(index) !== transactionId);
  if (lacking) throw invalidReply(`it lacks the known failure at index ${lacking.index}`);
}
