import { LRUCache } from 'lru-cache';
import type { UnknownOutcome } from '../model/details.js';
import type { BlockHeader, Id } from '../model/ids.js';
import {
  findings,
  hasUnknownUserOutcome,
  placeholderEntry,
  type Entry,
  type Findings,
} from '../model/records.js';
import { textWanted, type FailuresRequest } from './failures-request.js';
import type { NodeClient } from './node-client.js';
import {
  getTransactionResult,
  getUserTransactions,
  VERSION_INFO,
  type TransactionResult,
} from './rpc/access-api.js';
import { callEach } from './rpc/call-each.js';
import { CallError, invalidReply } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { checkFinal, entryOf, isText } from './rpc/results.js';

/** A transaction can run again only within 600 blocks, which held far fewer than this in the first sporks. */
const REMEMBERED_TRANSACTIONS = 30_000;

/**
 * The user transactions of a block that is to be read by id. Fails for a later spork's node whose better calls a proxy
 * hides, because it has system transactions that would be left out.
 */
export async function idsToAskFor(access: NodeClient, call: Call, blockId: Id): Promise<readonly Id[]> {
  const { ids, isOldNode } = await getUserTransactions(call, blockId);
  if (!isOldNode && !access.lacks(VERSION_INFO)) throw new CallError('unimplemented');
  return ids;
}

/**
 * Reads a block's results from an Access node that gives them only by transaction id. Such a node finds a
 * transaction through its collection, so none of its calls reaches a system transaction. Of an id that ran twice,
 * it gives the last result in the first block.
 */
export class ResultsById {
  /** For each block, the transaction that last had no answer. A retry begins there, and so fails with one call. */
  private readonly stoppedAt = new LRUCache<Id, Id>({ max: 10_000 });
  /** Up to mainnet6 a result does not name its block, so we note the first block that holds each transaction. */
  private readonly firstHeights = new LRUCache<Id, number>({
    maxSize: REMEMBERED_TRANSACTIONS,
    sizeCalculation: () => 1,
  });
  /** The heights whose transactions are still to be noted. */
  private readonly listings = new Map<Promise<unknown>, number>();
  private namesBlocks = false;

  constructor(private readonly access: NodeClient) {}

  /** Fails with a `CallError`. */
  async failuresOf(call: Call, request: FailuresRequest): Promise<Findings> {
    const { header } = request;
    // The node would say the same again. After a restart, we might not even notice the repeat.
    if (hasUnknownUserOutcome(request)) throw new CallError('ambiguous');
    const ask = (id: Id): Promise<TransactionResult> =>
      resultOf(call, id, request).catch((error: unknown) => {
        this.stoppedAt.set(header.id, id);
        throw error;
      });
    const wanted = textWanted(request);
    const firstId = wanted?.transactionId ?? this.stoppedAt.get(header.id);
    const first = firstId ? await ask(firstId) : undefined;
    if (wanted && !isText(first?.errorMessage ?? '')) throw new CallError('declined');

    const ids = await this.idsIn(call, header);
    const results = await callEach(ids, ask);
    this.stoppedAt.delete(header.id);
    this.namesBlocks ||= results.some(({ blockId }) => blockId);
    if (!this.namesBlocks) await this.listingsBelow(header);

    const entries: Entry[] = [];
    const unknown: UnknownOutcome[] = [];
    const lastIndexes = new Map(ids.map((id, index) => [id, index]));
    for (const [index, transactionId] of ids.entries()) {
      const { failed, errorMessage, blockId } = results[index] as TransactionResult;
      const isOfThisBlock = blockId
        ? blockId === header.id
        : (this.firstHeights.get(transactionId) ?? header.height) === header.height;
      if (isOfThisBlock && lastIndexes.get(transactionId) === index) {
        if (failed) entries.push(entryOf(transactionId, index, errorMessage));
      } else if (failed) {
        // One run's failure proves nothing about another: its sequence number may have been too high or too low.
        unknown.push({ index, transactionId });
      } else {
        // A success uses up the sequence number, so every other run has failed.
        entries.push(placeholderEntry(transactionId, index));
      }
    }
    return findings(entries, [...unknown, { index: ids.length }]);
  }

  private idsIn(call: Call, { id, height }: BlockHeader): Promise<readonly Id[]> {
    const listing = idsToAskFor(this.access, call, id).then((ids) => {
      for (const one of this.namesBlocks ? [] : ids)
        this.firstHeights.set(one, Math.min(height, this.firstHeights.get(one) ?? height));
      return ids;
    });
    this.listings.set(listing, height);
    return listing.finally(() => this.listings.delete(listing));
  }

  /** A repeat is mostly a block or two after the first run, so both blocks are being read at once. */
  private listingsBelow({ height }: BlockHeader): Promise<unknown> {
    return Promise.allSettled([...this.listings].flatMap(([listing, at]) => (at < height ? [listing] : [])));
  }
}

async function resultOf(call: Call, id: Id, { isSealed }: FailuresRequest): Promise<TransactionResult> {
  const result = await getTransactionResult(call, id);
  if ((result.transactionId ?? id) !== id) throw invalidReply('a result is of another transaction');
  checkFinal(result, isSealed);
  return result;
}
