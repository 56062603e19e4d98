import { Semaphore } from '../../base/semaphore.js';
import { untilIdle } from '../../base/time-slices.js';
import type { BlockRef, Id, TransactionRef, Position } from '../../model/ids.js';
import type { BlockRecord, Entry, Failure } from '../../model/records.js';
import { bytesOf, PAGE_BYTES, ReadTooLarge, SMALL_BYTES } from '../../store/sizes.js';
import type { BlockReader, BlockAndEntry } from '../../store/store.js';

const MAX_WAITING_READS = 1000;

/** Blocks that were read in a queue, the reader's or the indexer's. Their lookups need not wait again. */
const readInQueue = new WeakSet<BlockRecord>();

/**
 * Reads the store for lookups. Small reads run at once. A read that turns out large is given up, and repeated
 * in a queue, so that many callers never hold many large answers at the same time.
 */
export class LargeReads {
  private readonly queue = new Semaphore(1, MAX_WAITING_READS, 'large lookups');
  private readonly queued = new Set<{ readonly block: BlockRef | undefined }>();

  constructor(private readonly store: BlockReader | undefined) {}

  block(ref: BlockRef): Promise<BlockRecord | undefined> | undefined {
    const { store } = this;
    const readWhole = async (): Promise<BlockRecord | undefined> => {
      const block = await store?.block(ref);
      if (block) readInQueue.add(block);
      return block;
    };
    return store?.block(ref, SMALL_BYTES).catch(this.ifTooLarge(readWhole, ref));
  }

  find(ref: BlockRef, transaction: TransactionRef): Promise<BlockAndEntry | undefined> | undefined {
    const { store } = this;
    return store
      ?.find(ref, transaction, SMALL_BYTES)
      .catch(this.ifTooLarge(() => store.find(ref, transaction), ref));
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

  /**
   * Passes through the queue if `entries` are large. Many callers can get one block at the same time
   * from the cache or a node, and each would encode its own reply.
   */
  waitIfLarge(ref: BlockRef, block: BlockRecord, entries: readonly Entry[]): Promise<void> | undefined {
    if (readInQueue.has(block)) return undefined;
    let bytes = 0;
    const isLarge = entries.some((entry) => (bytes += bytesOf(entry)) > SMALL_BYTES);
    return isLarge ? this.enqueue(() => Promise.resolve(), ref) : undefined;
  }

  /** Whether a lookup of this block is in the queue. */
  isQueued(ref: BlockRef): boolean {
    return [...this.queued].some(({ block }) => block === ref);
  }

  private ifTooLarge<T>(read: () => Promise<T>, block?: BlockRef): (error: unknown) => Promise<T> {
    return (error) => {
      if (!(error instanceof ReadTooLarge)) throw error;
      return this.enqueue(read, block);
    };
  }

  private async enqueue<T>(read: () => Promise<T>, block: BlockRef | undefined): Promise<T> {
    const waiter = { block };
    this.queued.add(waiter);
    try {
      const release = await this.queue.acquire(1);
      const startedAt = performance.now();
      // The next read starts once this answer has been encoded, and other requests have had their share of the time.
      return await read().finally(() => void untilIdle(startedAt).then(release));
    } finally {
      this.queued.delete(waiter);
    }
  }
}
