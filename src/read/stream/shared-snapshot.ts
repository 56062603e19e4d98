import { getOrAdd } from '../../base/collections.js';
import type { Position } from '../../model/ids.js';
import type { Criteria } from '../../model/query/filter.js';
import { ALL_TIMES } from '../../model/query/range.js';
import { headOf, type Coverage } from '../../store/coverage.js';
import { bytesOf } from '../../store/sizes.js';
import type { FailurePage, StreamSnapshot } from '../../store/stream-snapshot.js';
import { blockItem, entryItem, type Item } from './items.js';
import type { Subscription } from './request.js';

const BLOCKS_PER_PAGE = 512;
/** Over fewer heights than this, reading every entry is cheap, and streams can share the read. */
const WORTH_THE_INDEX = 4096;
/** The budget allows about 800,000 characters of messages. */
const SCAN = { order: 'asc', limit: 256, budget: 50_000 } as const;

/** Once this much is cached, a page is shared only by the streams that ask while it is being read. */
const MAX_CACHED_BYTES = 8 * 2 ** 20;

interface Page {
  readonly items: readonly Item[];
  /** The first position that was not looked at. */
  readonly next: Position;
}

/** A snapshot with a cache, for all streams that take a step at the same time. What one reads, the others reuse. */
export class SharedSnapshot {
  readonly coverage: Coverage;
  /** The head is -1 in an empty store. */
  readonly head: number;
  readonly change = cached((number) => this.snapshot.change(number));
  readonly tag = cached((number) => this.snapshot.tag(number));
  readonly removedBy = cached((number) => this.snapshot.removedBy(number));
  readonly revision = cached((height) => this.snapshot.revision(height));
  private readonly pages = new Map<string, Promise<Page>>();
  private cachedBytes = 0;

  constructor(readonly snapshot: StreamSnapshot) {
    this.coverage = snapshot.coverage;
    this.head = headOf(this.coverage) ?? -1;
  }

  /** Gives the first items from a position up to a height. It may leave out those that the filters refuse. */
  page({ subject, filters: { criteria } }: Subscription, from: Position, to: number): Promise<Page> {
    const { unindexedUpTo = -1 } = this.snapshot;
    const usesIndex =
      to - from.height >= WORTH_THE_INDEX && from.height > unindexedUpTo && Object.keys(criteria).length > 0;
    if (usesIndex) return this.search(from, to, criteria).then(entryPage);
    const key = `${subject} ${from.height} ${from.index} ${to}`;
    return getOrAdd(this.pages, key, async () => {
      if (subject === 'blocks') return this.blocks(from.index > 0 ? from.height + 1 : from.height, to);
      const page = await this.snapshot.failures(from, to);
      if (this.cachedBytes > MAX_CACHED_BYTES) this.pages.delete(key);
      for (const failure of page.failures) this.cachedBytes += bytesOf(failure);
      return entryPage(page);
    });
  }

  private async blocks(from: number, to: number): Promise<Page> {
    const last = Math.min(to, from + BLOCKS_PER_PAGE - 1);
    const blocks = await this.snapshot.summaries({ from, to: last });
    return { items: blocks.map(blockItem), next: { height: last + 1, index: 0 } };
  }

  private async search(from: Position, to: number, criteria: Criteria): Promise<FailurePage> {
    const filter = { ...criteria, heights: { from: from.height, to }, times: ALL_TIMES };
    const after = from.index > 0 ? { ...from, index: from.index - 1 } : undefined;
    const { failures, next } = await this.snapshot.scan(filter, { ...SCAN, after });
    return { failures, next: next ? { ...next, index: next.index + 1 } : { height: to + 1, index: 0 } };
  }
}

function entryPage({ failures, next }: FailurePage): Page {
  return { items: failures.map(entryItem), next };
}

function cached<T>(read: (key: number) => T): (key: number) => T {
  const results = new Map<number, T>();
  return (key) => getOrAdd(results, key, () => read(key));
}
