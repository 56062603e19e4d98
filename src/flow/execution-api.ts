import { invalidReply } from './call-error.js';
import type { Call } from './connection.js';
import { idFromBytes, idToBytes, ZERO_ID, type Id } from './ids.js';
import { decodeMessage } from './message-text.js';

/** A failed transaction as a node reports it. */
export interface ReportedFailure {
  readonly transactionId: Id;
  readonly index: number;
  readonly errorMessage: string;
}

/** A transaction's outcome in a list whose positions are the indexes. */
export interface Outcome {
  /** Undefined where the reply does not say. */
  readonly transactionId: Id | undefined;
  readonly failed: boolean;
  readonly errorMessage: string;
}

export interface WireOutcome {
  status_code: number;
  error_message: Buffer;
}

/** Nodes send the zero id, or nothing, for an id that they do not know. */
export function knownId(bytes: Buffer | undefined): Id | undefined {
  const id = bytes && idFromBytes(bytes);
  return id === ZERO_ID ? undefined : id;
}

/** A result failed if it has a status code or a text. */
export function outcomeOf(result: WireOutcome, transactionId: Buffer | undefined): Outcome {
  const errorMessage = decodeMessage(result.error_message);
  const failed = result.status_code !== 0 || errorMessage !== '';
  return { transactionId: knownId(transactionId), failed, errorMessage };
}

/** The failures of a block. The list may be empty for a reason other than "none failed". */
export async function getErrorMessages(call: Call, blockId: Id): Promise<ReportedFailure[]> {
  const { results } = await call<{
    results: { transaction_id: Buffer; index: number; error_message: Buffer }[];
  }>('GetTransactionErrorMessagesByBlockID', { block_id: idToBytes(blockId) });
  return results.map(({ transaction_id, index, error_message }) => {
    const transactionId = idFromBytes(transaction_id);
    if (!transactionId) throw invalidReply(`the transaction id at index ${index} is not 32 bytes`);
    return { transactionId, index, errorMessage: decodeMessage(error_message) };
  });
}

/** Empty if the transaction succeeded. */
export async function getErrorMessageByIndex(call: Call, blockId: Id, index: number): Promise<string> {
  const request = { block_id: idToBytes(blockId), index };
  const reply = await call<{ error_message: Buffer }>('GetTransactionErrorMessageByIndex', request);
  return decodeMessage(reply.error_message);
}

/** Every transaction of a block. Only one that emitted events has its id. */
export async function getExecutionResults(call: Call, blockId: Id): Promise<Outcome[]> {
  const reply = await call<{
    transaction_results: (WireOutcome & { events: { transaction_id: Buffer }[] })[];
  }>('GetTransactionResultsByBlockID', { block_id: idToBytes(blockId) });
  return reply.transaction_results.map((result) => outcomeOf(result, result.events[0]?.transaction_id));
}
