import type { Audience } from '../../base/errors.js';
import { formatDuration } from '../../base/quantities.js';
import { hull, type HeightRange } from '../../base/ranges.js';
import {
  isAlive,
  type IndexerReport,
  type IndexingRange,
  type MemberStatus,
} from '../../cluster/member-status.js';
import type { ClusterWatcher } from '../../cluster/watcher.js';
import type { Chain } from '../../model/chains.js';
import type { IndexerLink, IndexerProgress } from '../../read/indexer-link.js';
import type { Member } from '../../store/cluster-store.js';
import { headOf, type Coverage } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';

const RESTART_MS = 30_000;

export type IndexingMember = Member<MemberStatus> & {
  readonly report: IndexerReport;
  readonly isAlive: boolean;
};

/** Which heights are being filled, by this process's indexer and by the rest of its cluster. */
export class IndexingView {
  /** As of the indexer's last commit, or the last `refresh`. */
  own: IndexerProgress = {};

  constructor(
    private readonly indexer: IndexerLink | undefined,
    /** Present on a shared store. */
    readonly cluster: ClusterWatcher | undefined,
  ) {
    indexer?.subscribe((event) => {
      if (event.type === 'progress') this.own = event.progress;
    });
  }

  /** The head moves without a commit, so call this before an answer that names the missing heights. */
  async refresh(): Promise<void> {
    if (this.indexer) this.own = await this.indexer.progress();
  }

  /** The indexers of a shared store. Dead ones stay until a member evicts them. On a replica that lags, all seem dead. */
  get members(): IndexingMember[] {
    return (this.cluster?.snapshot?.members ?? []).flatMap((member) => {
      const report = member.status.indexer;
      return report && !member.status.hasLeft ? { ...member, report, isAlive: isAlive(member) } : [];
    });
  }

  /** How far all indexers together have come. It is undefined if no process indexes. */
  get current(): IndexingRange | undefined {
    // This process knows its own range better than the status that it last published, as after a rewind.
    const others = this.members.filter(({ id }) => id !== this.own.memberId);
    const all = this.own.report ? [...others, { report: this.own.report, isAlive: true }] : others;
    if (all.length === 0) return undefined;
    const isCurrent = all.some(({ isAlive, report }) => isAlive && report.end === 'current');
    const isFixed = all.every(({ report }) => report.end === 'fixed');
    const end = isCurrent ? 'current' : isFixed ? 'fixed' : 'outdated';
    return { range: hull(all.map(({ report }) => report.range)), end };
  }

  /** A process that does not index is paused if all that do are. */
  get isPaused(): boolean {
    const { members } = this;
    return (
      this.own.report?.isPaused ?? (members.length > 0 && members.every(({ report }) => report.isPaused))
    );
  }

  /**
   * The heights that streams should wait for, unsealed ones included. A dead indexer counts, and for a while
   * one that has left, because another is about to take over.
   */
  get heightsBeingFilled(): HeightRange | undefined {
    const published = (this.cluster?.snapshot?.members ?? [])
      .filter(({ status, silentForMs }) => !status.hasLeft || silentForMs < RESTART_MS)
      .map(({ status }) => status.indexer);
    return hull(
      [this.own.report, ...published].map((report) => (report?.isPaused ? undefined : report?.goal)),
    );
  }

  /** For a process that does not index: says why no other one follows the chain, if one should. */
  outageOfOthers(audience: Audience): string | undefined {
    if (this.current?.end !== 'outdated') return undefined;
    const { members } = this;
    const living = members.find(({ isAlive, report }) => isAlive && report.end === 'outdated')?.report;
    if (living)
      return (
        living[audience === 'operator' ? 'outage' : 'publicOutage'] ??
        'no indexer has reached its Access node yet'
      );
    const silentForMs = Math.min(
      ...members.map((member) => (member.isAlive ? Infinity : member.silentForMs)),
    );
    return `no indexer has been heard from for ${formatDuration(silentForMs)}; it has died, or this is a replica that lags`;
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
