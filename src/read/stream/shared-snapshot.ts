import { getOrAdd } from '../../base/collections.js';
import type { Position } from '../../model/ids.js';
import type { Criteria } from '../../model/query/filter.js';
import { ALL_TIMES } from '../../model/query/range.js';
import { headOf, type Coverage } from '../../store/coverage.js';
import { bytesOf } from '../../store/sizes.js';
import type {
  FailurePage,
  StreamSnapshot,
  LoggedChange,
  RemovedBlock,
  Revision,
} from '../../store/stream-snapshot.js';
import { BlockItem, EntryItem, type Item } from './items.js';

const BLOCKS_PER_PAGE = 512;
/** Over fewer heights than this, reading every entry is cheap, and streams can share the read. */
const WORTH_THE_INDEX = 4096;
/** The budget allows about 800,000 characters of messages. */
const SCAN = { order: 'asc', limit: 256, budget: 50_000 } as const;

/** Once this much is cached, a page is shared only by the streams that ask while it is being read. */
const MAX_CACHED_BYTES = 8 * 2 ** 20;

export interface Page<Of extends Item> {
  readonly items: readonly Of[];
  /** The first position that was not looked at. */
  readonly next: Position;
}

/** A snapshot with a cache, for all streams that take a step at the same time. What one reads, the others reuse. */
export class SharedSnapshot {
  readonly coverage: Coverage;
  /** The head is -1 in an empty store. */
  readonly head: number;
  private readonly cache = new Map<string, Promise<unknown>>();
  private cachedBytes = 0;

  constructor(readonly snapshot: StreamSnapshot) {
    this.coverage = snapshot.coverage;
    this.head = headOf(this.coverage) ?? -1;
  }

  change(number: number): Promise<LoggedChange> {
    return this.cached(`change ${number}`, () => this.snapshot.change(number));
  }

  tag(number: number): Promise<string> {
    return this.cached(`tag ${number}`, () => this.snapshot.tag(number));
  }

  removedBy(number: number): Promise<RemovedBlock[] | undefined> {
    return this.cached(`removed ${number}`, () => this.snapshot.removedBy(number));
  }

  revision(height: number): Promise<Revision> {
    return this.cached(`revision ${height}`, () => this.snapshot.revision(height));
  }

  /** The page may leave out entries that do not meet `criteria`. */
  entries(from: Position, to: number, criteria: Criteria): Promise<Page<EntryItem>> {
    const { unindexedUpTo = -1 } = this.snapshot;
    const usesIndex =
      to - from.height >= WORTH_THE_INDEX && from.height > unindexedUpTo && Object.keys(criteria).length > 0;
    if (usesIndex) return this.search(from, to, criteria).then(entryPage);
    const key = `entries ${from.height} ${from.index} ${to}`;
    return this.cached(key, async () => {
      const page = await this.snapshot.failures(from, to);
      if (this.cachedBytes > MAX_CACHED_BYTES) this.cache.delete(key);
      for (const failure of page.failures) this.cachedBytes += bytesOf(failure);
      return entryPage(page);
    });
  }

  blocks({ height, index }: Position, to: number): Promise<Page<BlockItem>> {
    const from = index > 0 ? height + 1 : height;
    const last = Math.min(to, from + BLOCKS_PER_PAGE - 1);
    return this.cached(`blocks ${from} ${last}`, async () => ({
      items: (await this.snapshot.summaries({ from, to: last })).map((block) => new BlockItem(block)),
      next: { height: last + 1, index: 0 },
    }));
  }

  private cached<T>(key: string, read: () => Promise<T>): Promise<T> {
    return getOrAdd(this.cache, key, read) as Promise<T>;
  }

  private async search(from: Position, to: number, criteria: Criteria): Promise<FailurePage> {
    const filter = { ...criteria, heights: { from: from.height, to }, times: ALL_TIMES };
    const after = from.index > 0 ? { ...from, index: from.index - 1 } : undefined;
    const { failures, next } = await this.snapshot.scan(filter, { ...SCAN, after });
    return { failures, next: next ? { ...next, index: next.index + 1 } : { height: to + 1, index: 0 } };
  }
}

function entryPage({ failures, next }: FailurePage): Page<EntryItem> {
  return { items: failures.map((failure) => new EntryItem(failure)), next };
}
