import { ZERO_ID, type Id } from '../model/ids.js';
import type { Entry } from '../model/records.js';
import { textWanted, type FailuresRequest } from './failures-request.js';
import {
  getResultByIndex,
  getSystemResult,
  getUserTransactions,
  type TransactionResult,
} from './rpc/access-api.js';
import { callEach } from './rpc/call-each.js';
import { CallError, invalidReply, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { checkFinal, failuresIn, hasWayAround, isText } from './rpc/results.js';

/** This is far more than a block can schedule. */
const MAX_SYSTEM_TRANSACTIONS = 5000;

/** Reads a block's results from an Access node with one call for each index. */
export class ResultsByIndex {
  /** The node has answered by index, or with a list. */
  isOffered = false;
  private systemId: Id | undefined;

  /** A list ends with the system transaction, which has one id in all blocks. Old nodes omit it by index. */
  noteList(results: readonly TransactionResult[]): void {
    this.isOffered = true;
    this.systemId = results.at(-1)?.transactionId;
  }

  /** Resolves with undefined if the node lacks the call. Fails with a `CallError`. */
  async failuresOf(call: Call, request: FailuresRequest, listError: CallError): Promise<Entry[] | undefined> {
    const blockId = request.header.id;
    const wanted = textWanted(request);
    const firstIndex = wanted?.index ?? 0;
    const first = await resultAt(call, request, firstIndex).catch(orNothing('unimplemented'));
    if (!first) return undefined;
    this.isOffered = true;
    if (wanted && !isText(first.errorMessage)) throw new CallError('declined');

    const { ids, isOldNode } = await getUserTransactions(call, blockId);
    const ask = async (index: number): Promise<TransactionResult> => {
      const result = index === firstIndex ? first : await resultAt(call, request, index);
      if (index >= ids.length || (result.transactionId ?? ids[index]) === ids[index]) return result;
      throw invalidReply(`the result at index ${index} is of another transaction`);
    };
    const { results: system, lastId } = await systemResults(call, blockId, this.systemId, (n) =>
      ask(ids.length + n),
    );
    const results = [...(await callEach([...ids.keys()], ask)), ...system];
    const hasNoName = isOldNode && listError.kind === 'unimplemented';
    const systemId = lastId ?? (hasNoName ? ZERO_ID : undefined);
    return failuresIn(results, (index) => (index === results.length - 1 ? systemId : ids[index]));
  }
}

async function resultAt(call: Call, request: FailuresRequest, index: number): Promise<TransactionResult> {
  const { id } = request.header;
  const result = await getResultByIndex(call, id, index);
  if ((result.blockId ?? id) !== id) throw invalidReply('a result belongs to another block');
  checkFinal(result, request.isSealed);
  return result;
}

/**
 * Reads on from the last user transaction to the one that ends the block. Where the node does not name that one, an
 * error marks the end. NOT_FOUND can also mean that it has lost the block, so there must be one system transaction.
 */
async function systemResults(
  call: Call,
  blockId: Id,
  usualLastId: Id | undefined,
  ask: (position: number) => Promise<TransactionResult>,
): Promise<{ results: TransactionResult[]; lastId: Id | undefined }> {
  // A node that lacks this call, or answers it from the list, is from when each block had one system transaction.
  const last = await getSystemResult(call, blockId).catch((error: unknown) => {
    if (!isCallFailure(error) || !hasWayAround(error)) throw error;
    return error;
  });
  const namedId = last instanceof CallError ? undefined : last.transactionId;
  const lastId = namedId ?? usualLastId;
  // Old nodes differ in their status for an index that does not exist.
  const pastTheEnd = isCallFailure(last, 'unimplemented')
    ? orNothing('not_found', 'not_indexed', 'failed')
    : orNothing('not_found');
  const results: TransactionResult[] = [];
  let next: TransactionResult | undefined = await ask(0);
  for (; next; next = await ask(results.length).catch(pastTheEnd)) {
    if (results.push(next) > MAX_SYSTEM_TRANSACTIONS) throw invalidReply('its results have no end');
    if (lastId && next.transactionId === lastId) return { results, lastId };
  }
  if (namedId && results.at(-1)?.transactionId)
    throw new CallError('not_found', 'its results end before the system transaction');
  return { results, lastId };
}
