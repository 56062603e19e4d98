import { idToBytes } from '../../model/id-bytes.js';
import type { Id } from '../../model/ids.js';
import { BLOCK_RESULTS } from './access-api.js';
import { invalidReply } from './call-error.js';
import type { Call } from './connection.js';
import { decodeMessage } from './message-text.js';
import { outcomeOf, requiredId, type Outcome, type WireOutcome } from './outcome.js';

export const ERROR_MESSAGES = 'GetTransactionErrorMessagesByBlockID';

/** A failed transaction as a node reports it. */
export interface ReportedFailure {
  readonly transactionId: Id;
  readonly index: number;
  readonly errorMessage: string;
}

/** The failures of a block. The list may be empty for a reason other than "none failed". */
export async function getErrorMessages(call: Call, blockId: Id): Promise<ReportedFailure[]> {
  const { results } = await call<{
    results: { transaction_id: Buffer; index: number; error_message: Buffer }[];
  }>(ERROR_MESSAGES, { block_id: idToBytes(blockId) });
  return results.map(({ transaction_id: id, index, error_message: text }) => ({
    transactionId: requiredId(id, 'a failed transaction'),
    index,
    errorMessage: decodeMessage(text),
  }));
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
  }>(BLOCK_RESULTS, { block_id: idToBytes(blockId) });
  return reply.transaction_results.map((result) => outcomeOf(result, result.events[0]?.transaction_id));
}

/** Where an id occurs twice in the block, this is the later result. */
export async function getExecutionResult(call: Call, blockId: Id, transactionId: Id): Promise<Outcome> {
  const request = { block_id: idToBytes(blockId), transaction_id: idToBytes(transactionId) };
  return outcomeOf(await call<WireOutcome>('GetTransactionResult', request), undefined);
}

/** The sealed head in the node's own protocol state. */
export async function getSealedHead(call: Call): Promise<{ id: Id; height: number }> {
  const { block } = await call<{ block: { id: Buffer; height: number } | null }>('GetLatestBlockHeader', {
    is_sealed: true,
  });
  if (!block || !Number.isSafeInteger(block.height)) throw invalidReply('its head has no valid height');
  return { id: requiredId(block.id, 'its head'), height: block.height };
}
