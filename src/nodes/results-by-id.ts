import { LRUCache } from 'lru-cache';
import type { BlockHeader, Id } from '../model/ids.js';
import { placeholderEntry, type Entry } from '../model/records.js';
import { textWanted, type FailuresRequest, type KnownFailure } from './failures-request.js';
import { getTransactionResult, getUserTransactions } from './rpc/access-api.js';
import { callEach } from './rpc/call-each.js';
import { CallError, invalidReply } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { checkFinal, entryOf } from './rpc/results.js';

/** A transaction can run again only within 600 blocks, which held far fewer than this in the first sporks. */
const REMEMBERED_TRANSACTIONS = 30_000;

interface Occurrence extends KnownFailure {
  /** The id occurs again later in the block, and a node keeps only the last result. */
  readonly isOverwritten?: boolean;
}

/**
 * Reads a block's results from an Access node that gives them only by transaction id. Such a node finds a
 * transaction through its collection, so none of its calls reaches a system transaction.
 */
export class ResultsById {
  /** For each block, the transaction that last had no answer. A retry begins there, and so fails with one call. */
  private readonly stoppedAt = new LRUCache<Id, Occurrence>({ max: 10_000 });
  /** Up to mainnet6 a result does not name its block, which is the first that holds the transaction. */
  private readonly firstHeights = new LRUCache<Id, number>({
    maxSize: REMEMBERED_TRANSACTIONS,
    sizeCalculation: () => 1,
  });
  private namesBlocks = false;

  /** Fails with a `CallError`. */
  async failuresOf(call: Call, request: FailuresRequest): Promise<Entry[]> {
    const { header } = request;
    const ask = (occurrence: Occurrence): Promise<Entry | undefined> =>
      this.failureAt(call, request, occurrence).catch((error: unknown) => {
        this.stoppedAt.set(header.id, occurrence);
        throw error;
      });
    const wanted = textWanted(request);
    const first = wanted ?? this.stoppedAt.get(header.id);
    const retried = first && (await ask(first));
    if (wanted && retried?.placeholder !== false) throw new CallError('declined');

    const { ids, isOldNode } = await getUserTransactions(call, header.id);
    // A proxy hides the better calls. Going on would leave out system transactions that the node has.
    if (!isOldNode) throw new CallError('unimplemented');
    if (!this.namesBlocks) for (const id of ids) this.noteOccurrence(id, header);
    const lastIndexes = new Map(ids.map((id, index) => [id, index]));
    const occurrences = ids.map((transactionId, index) => ({
      transactionId,
      index,
      isOverwritten: lastIndexes.get(transactionId) !== index,
    }));
    const entries = await callEach(occurrences, ask);
    this.stoppedAt.delete(header.id);
    return entries.filter((entry) => entry !== undefined);
  }

  private async failureAt(
    call: Call,
    { header, isSealed }: FailuresRequest,
    { transactionId, index, isOverwritten }: Occurrence,
  ): Promise<Entry | undefined> {
    const result = await getTransactionResult(call, transactionId);
    if ((result.transactionId ?? transactionId) !== transactionId)
      throw invalidReply(`the result at index ${index} is of another transaction`);
    checkFinal(result, isSealed);
    this.namesBlocks ||= result.blockId !== undefined;
    const isOfThisBlock = result.blockId
      ? result.blockId === header.id
      : (this.firstHeights.get(transactionId) ?? header.height) === header.height;
    if (isOfThisBlock && !isOverwritten)
      return result.failed ? entryOf(transactionId, index, result.errorMessage) : undefined;
    // A success uses up the transaction's sequence number, so each other run has failed. A failure proves nothing.
    if (result.failed) throw new CallError('ambiguous');
    return placeholderEntry(transactionId, index);
  }

  private noteOccurrence(id: Id, { height }: BlockHeader): void {
    this.firstHeights.set(id, Math.min(height, this.firstHeights.get(id) ?? height));
  }
}
