import { hull, type HeightRange } from '../../base/ranges.js';
import type { IndexingRange } from '../../cluster/member-status.js';
import type { ClusterWatcher } from '../../cluster/watcher.js';
import type { Chain } from '../../model/chains.js';
import type { IndexerLink, IndexerProgress } from '../../read/indexer-link.js';
import { headOf, type Coverage } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';

/** Which heights are being filled, by this process's indexer and by the rest of its cluster. */
export class IndexingView {
  /** As of the indexer's last commit, or the last `refresh`. */
  own: IndexerProgress = {};

  constructor(
    private readonly indexer: IndexerLink | undefined,
    private readonly cluster: ClusterWatcher | undefined,
  ) {
    indexer?.subscribe((event) => {
      if (event.type === 'progress') this.own = event.progress;
    });
  }

  /** The head moves without a commit, so call this before an answer that names the missing heights. */
  async refresh(): Promise<void> {
    if (this.indexer) this.own = await this.indexer.progress();
  }

  /** Undefined if no process indexes. */
  get current(): IndexingRange | undefined {
    const [own, others] = [this.own.indexing, this.cluster?.indexingWithout(this.own.memberId)];
    if (!own || !others) return own ?? others;
    const end = own.end === 'current' || others.end === 'fixed' ? own.end : others.end;
    return { range: hull([own.range, others.range]), end };
  }

  /** The heights that streams should wait for, unsealed ones included. */
  get heightsBeingFilled(): HeightRange | undefined {
    return hull([this.own.goal, this.cluster?.heightsBeingFilled]);
  }

  /**
   * Like `current`, for an answer that must name what it lacks. Until an indexer has reached its Access node, the
   * store may hold no more than one backfill, so the range reaches down to the lowest possible start height.
   */
  over(coverage: Coverage, chain: Chain | undefined): IndexingRange | undefined {
    const indexing = this.current;
    if (!indexing || indexing.range) return indexing;
    const root = chain?.sporks.at(-1)?.rootHeight ?? Infinity;
    const from = Math.max(root, this.heightsBeingFilled?.from ?? Infinity);
    const to = coverage.intended?.to ?? headOf(coverage) ?? -1;
    return from <= to ? { ...indexing, range: { from, to } } : indexing;
  }

  /** The range of `over`. It reads the chain only when it has to, because that can be a round trip. */
  async rangeBeingFilled(
    coverage: Coverage,
    store: BlockReader | undefined,
  ): Promise<HeightRange | undefined> {
    await this.refresh();
    const indexing = this.current;
    if (!indexing || indexing.range) return indexing?.range;
    return this.over(coverage, await store?.chain())?.range;
  }
}
