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
/** Over fewer heights than this, reading every entry is cheap, and can be shared. */
const WORTH_THE_INDEX = 4096;
/** The budget is about 800,000 characters of messages. */
const SCAN = { order: 'asc', limit: 256, budget: 50_000 } as const;

/** Past this, a page is shared only by the streams that ask while it is being read. */
const MAX_KEPT_BYTES = 8 * 2 ** 20;

export interface Page<Of extends Item> {
  readonly items: readonly Of[];
  /** The first position that was not looked at. */
  readonly next: Position;
}

/** One state of the store, for all streams that take a step at the same time. What one reads, the others reuse. */
export class Round {
  readonly coverage: Coverage;
  /** -1 for an empty store. */
  readonly head: number;
  /** Each height from here up to the head is complete. */
  readonly completeFrom: number;
  private keptBytes = 0;
  private readonly changes = new Map<number, Promise<LoggedChange>>();
  private readonly tags = new Map<number, Promise<string>>();
  private readonly removals = new Map<number, Promise<RemovedBlock[] | undefined>>();
  private readonly revisions = new Map<number, Promise<Revision>>();
  private readonly entryPages = new Map<string, Promise<Page<EntryItem>>>();
  private readonly blockPages = new Map<string, Promise<Page<BlockItem>>>();

  constructor(readonly journal: StreamSnapshot) {
    this.coverage = journal.coverage;
    this.head = headOf(this.coverage) ?? -1;
    const highest = this.coverage.complete.at(-1);
    this.completeFrom = highest?.to === this.head ? highest.from : this.head + 1;
  }

  change(number: number): Promise<LoggedChange> {
    return getOrAdd(this.changes, number, () => this.journal.change(number));
  }

  tag(number: number): Promise<string> {
    return getOrAdd(this.tags, number, () => this.journal.tag(number));
  }

  removedBy(number: number): Promise<RemovedBlock[] | undefined> {
    return getOrAdd(this.removals, number, () => this.journal.removedBy(number));
  }

  revision(height: number): Promise<Revision> {
    return getOrAdd(this.revisions, height, () => this.journal.revision(height));
  }

  /** It may leave out entries that do not meet `criteria`. */
  entries(from: Position, to: number, criteria: Criteria): Promise<Page<EntryItem>> {
    const { unindexedUpTo = -1 } = this.journal;
    const usesIndex =
      to - from.height >= WORTH_THE_INDEX && from.height > unindexedUpTo && Object.keys(criteria).length > 0;
    if (usesIndex) return this.search(from, to, criteria).then(entryPage);
    const key = `${from.height} ${from.index} ${to}`;
    return getOrAdd(this.entryPages, key, async () => {
      const page = await this.journal.failures(from, to);
      if (this.keptBytes > MAX_KEPT_BYTES) this.entryPages.delete(key);
      for (const failure of page.failures) this.keptBytes += bytesOf(failure);
      return entryPage(page);
    });
  }

  blocks({ height, index }: Position, to: number): Promise<Page<BlockItem>> {
    const from = index > 0 ? height + 1 : height;
    const last = Math.min(to, from + BLOCKS_PER_PAGE - 1);
    return getOrAdd(this.blockPages, `${from} ${last}`, async () => ({
      items: (await this.journal.summaries({ from, to: last })).map((block) => new BlockItem(block)),
      next: { height: last + 1, index: 0 },
    }));
  }

  private async search(from: Position, to: number, criteria: Criteria): Promise<FailurePage> {
    const filter = { ...criteria, heights: { from: from.height, to }, times: ALL_TIMES };
    const after = from.index > 0 ? { ...from, index: from.index - 1 } : undefined;
    const { failures, next } = await this.journal.scan(filter, { ...SCAN, after });
    return { failures, next: next ? { ...next, index: next.index + 1 } : { height: to + 1, index: 0 } };
  }
}

function entryPage({ failures, next }: FailurePage): Page<EntryItem> {
  return { items: failures.map((failure) => new EntryItem(failure)), next };
}
