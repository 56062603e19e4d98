import type { Database, ReadKey } from './batch.js';
import type { TableGuard } from './files/table-guard.js';
import type { KeyRange } from './keys.js';

/** A scan reads more at a time the longer it goes on. */
const RECORDS_PER_READ = { first: 16, most: 512 };

/**
 * The keys of a database at one moment. Even two synchronous reads need a snapshot, because batches land on another
 * thread.
 */
export class Snapshot {
  readonly #options;
  readonly #readsUnderWay = new Set<Promise<unknown>>();

  constructor(
    readonly db: Database,
    readonly guard: TableGuard,
  ) {
    this.#options = { snapshot: db.snapshot(), keyEncoding: 'buffer', valueEncoding: 'buffer' } as const;
  }

  /** Lets the reads under way finish. None may start afterwards. */
  async release(): Promise<void> {
    await Promise.allSettled(this.#readsUnderWay);
    await this.#options.snapshot.close();
  }

  /** Makes `release` wait for a read that takes more than one turn. */
  hold<T>(read: Promise<T>): Promise<T> {
    this.#readsUnderWay.add(read);
    return read.finally(() => this.#readsUnderWay.delete(read));
  }

  readonly get: ReadKey = (key) => {
    this.guard.checkKeys(key, key);
    return this.db.getSync(key, this.#options);
  };

  /**
   * Reads on another thread, and bypasses the table guard. It is only for the ids of new blocks, which are too many to
   * check.
   */
  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.db.getMany(keys, this.#options);
  }

  async *scan(range: KeyRange, reverse: boolean, values = true): AsyncGenerator<[Buffer, Buffer]> {
    const iterator = this.db.iterator({ ...range, reverse, values, snapshot: this.#options.snapshot });
    let reached = reverse ? range.lte : range.gte;
    try {
      for (let size = RECORDS_PER_READ.first; ; size = Math.min(2 * size, RECORDS_PER_READ.most)) {
        const records = await iterator.nextv(size);
        const key = records.at(-1)?.[0] ?? (reverse ? range.gte : range.lte);
        this.guard.checkKeys(reverse ? key : reached, reverse ? reached : key);
        reached = key;
        if (records.length === 0) return;
        yield* records;
      }
    } finally {
      // An iterator skips what it cannot read, and reports that only at its end. So it is always run to its end.
      iterator.seek(reverse ? range.gte : range.lte);
      await iterator.all().finally(() => iterator.close());
    }
  }
}
