import { Semaphore } from '../base/semaphore.js';
import { untilIdle } from '../base/time-slices.js';
import type { BlockRef, Id, TransactionRef } from '../flow/ids.js';
import type { BlockRecord, Failure } from '../store/records.js';
import { bytesOf, PAGE_BYTES, ReadTooLarge, SMALL_BYTES } from '../store/sizes.js';
import type { BlockReader, Finding, Position } from '../store/store.js';

export const MAX_WAITING_READS = 1000;

/**
 * Reads the store for lookups. Small reads go at once. A read that turns out large is given up, and repeated
 * when its turn comes, so that many callers never hold many large answers at the same time.
 */
export class LargeReads {
  private readonly turns = new Semaphore(1, MAX_WAITING_READS, 'large lookups');

  constructor(private readonly store: BlockReader | undefined) {}

  block(ref: BlockRef): Promise<BlockRecord | undefined> | undefined {
    const { store } = this;
    return store?.block(ref, SMALL_BYTES).catch(this.ifTooLarge(() => store.block(ref)));
  }

  find(ref: BlockRef, transaction: TransactionRef): Promise<Finding | undefined> | undefined {
    const { store } = this;
    return store
      ?.find(ref, transaction, SMALL_BYTES)
      .catch(this.ifTooLarge(() => store.find(ref, transaction)));
  }

  /** The list may be cut short, but only after the first failure that `pageOf` leaves out. */
  failuresOf(id: Id, page: { limit: number; after?: Position }): Promise<Failure[]> | undefined {
    const { store } = this;
    if (!store) return undefined;
    const readPage = (): Promise<Failure[]> =>
      store.failuresOf(id, page, PAGE_BYTES).catch((error: unknown) => {
        if (!(error instanceof ReadTooLarge)) throw error;
        return store.failuresOf(id, { ...page, limit: Math.min(page.limit, error.entriesWithin + 2) });
      });
    return store.failuresOf(id, page, SMALL_BYTES).catch(this.ifTooLarge(readPage));
  }

  /** For a block that many callers get at once, from the cache or a node. Each makes its own reply of it. */
  async shared(block: BlockRecord): Promise<BlockRecord> {
    const bytes = block.errors.reduce((sum, entry) => sum + bytesOf(entry), 0);
    return bytes > SMALL_BYTES ? this.inTurn(() => Promise.resolve(block)) : block;
  }

  private ifTooLarge<T>(read: () => Promise<T>): (error: unknown) => Promise<T> {
    return (error) => {
      if (!(error instanceof ReadTooLarge)) throw error;
      return this.inTurn(read);
    };
  }

  private async inTurn<T>(read: () => Promise<T>): Promise<T> {
    const release = await this.turns.acquire(1);
    const startedAt = performance.now();
    // By then the answer has been encoded, and other requests have had their share of the time.
    return read().finally(() => void untilIdle(startedAt).then(release));
  }
}
