import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { ignoreError, messageFor, type Audience, type TxErrorsError } from '../base/errors.js';
import { formatDuration } from '../base/quantities.js';
import {
  clip,
  hull,
  countHeights,
  heightsIn,
  overlap,
  rangesOf,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import type { LeaderTask, IndexerReport, IndexingRange } from '../cluster/member-status.js';
import { blocksInFlight, type CallLimits } from '../nodes/pacer.js';
import { headOf, missingHeights, triedHeights, type Coverage } from '../store/coverage.js';
import { backlogsOf, retryLoops, type Backlogs } from './backlogs.js';
import { sporkOf } from './chain-binding.js';
import type { FeedItem } from './header-feed.js';
import { HistorySteps } from './history-steps.js';
import { Lane, type Claims, type LanePolicy } from './lane.js';
import type { LoopParts } from './parts.js';
import { SealedHeadFollower } from './sealed-head.js';

/** The live lane takes this many of the newest heights. The history lane takes those below. */
const LIVE_DEPTH = 256;
const LIVE_STEP = 16;
/** New blocks pass history in the witness's queue. With more of them at once, history would time out there. */
const MAX_LIVE_BLOCKS = 64;
const COVERAGE_CHECK_MS = 1000;

/** The flags of these names. `startHeight` has been resolved. */
export interface IngestionSettings extends CallLimits {
  readonly startHeight: number;
  readonly endHeight?: number;
  readonly stallTimeout: number;
  readonly maxDbSize?: number;
}

/** Indexes the spork of `--access-node`. New blocks come first and history second, and what is lacking is retried. */
export class Ingestion {
  private readonly head: SealedHeadFollower;
  private readonly live: Lane;
  private readonly history: Lane;
  private readonly claims: Claims = new Map();
  /** How many heights of `range` the store had at the last check. In a cluster, all members add to them. */
  private triedAtLastCheck = 0;
  private readonly headAtStart: number;
  private readonly steps: HistorySteps;
  /** The clock's time since which there has been work without progress. */
  private waitingSince: number;

  constructor(
    private readonly settings: IngestionSettings,
    private readonly parts: LoopParts,
    private readonly context: Context,
  ) {
    const { sources } = parts;
    this.head = new SealedHeadFollower(
      sources.access.sealedHeight ?? 0,
      sources,
      () => this.wake({ isFreshStart: this.isIdle }),
      context,
    );
    this.headAtStart = this.range.to;
    this.waitingSince = context.clock.now();
    const fillsNewestFirst = settings.maxDbSize !== undefined;
    this.steps = new HistorySteps(parts, fillsNewestFirst, context);
    const live: LanePolicy = {
      priority: 'tip',
      blocksInFlight: Math.max(LIVE_STEP, Math.min(MAX_LIVE_BLOCKS, settings.maxInFlight)),
      bounds: () => (this.holds('tip') ? { from: this.liveFrom, to: this.range.to } : undefined),
      choose: (missing) => this.newest(missing),
    };
    const history: LanePolicy = {
      priority: 'background',
      blocksInFlight: blocksInFlight(settings),
      bounds: () => overlap(this.range, { from: 0, to: this.holds('tip') ? this.liveFrom - 1 : Infinity }),
      choose: (missing) => this.steps.next(missing, this.range.to),
    };
    this.live = new Lane(live, this.claims, parts, context);
    this.history = new Lane(history, this.claims, parts, context);
  }

  /** The sealed heights that this process is to fill. Empty until the chain reaches the start. */
  get range(): HeightRange {
    return {
      from: Math.max(this.settings.startHeight, this.parts.sources.network?.firstHeight ?? 0),
      to: Math.min(this.head.height, this.settings.endHeight ?? Infinity),
    };
  }

  /** Why the head is not known at present, if it is not. */
  get outage(): TxErrorsError | undefined {
    return this.head.outage?.error;
  }

  /** What bounds `range` from above: the head, a head from before an outage, or `--end-height`. */
  get end(): IndexingRange['end'] {
    if (this.head.height >= (this.settings.endHeight ?? Infinity)) return 'fixed';
    return this.head.outage ? 'outdated' : 'current';
  }

  /** What the other members of a cluster need to know. */
  get work(): IndexerReport['work'] {
    const { network, executionNodes, indexesAccounts } = this.parts.sources;
    const nodes = executionNodes.all;
    const areNodesDown = nodes.length > 0 && nodes.every(({ health }) => health.state === 'down');
    const inFlight = rangesOf(
      [...this.claims].flatMap(([height, state]) => (state === 'fetching' ? height : [])),
    );
    return (
      network && {
        sporkRoot: sporkOf(network).rootHeight,
        tipFrom: this.liveFrom,
        inFlight,
        areNodesDown,
        indexesAccounts,
      }
    );
  }

  /** Starts the loops. Each runs until shutdown, and fails only if the service cannot go on. */
  async start(): Promise<Promise<void>[]> {
    // The blocks sealed since the last run come before older history.
    const coverage = await this.parts.store.coverage();
    this.steps.cursor = headOf(coverage) ?? 0;
    this.sample(coverage);
    // The writer reports a failure, and the range is widened by every block as well.
    const intended = this.parts.writer.intend(this.range).catch(ignoreError);
    const { parts, settings, context } = this;
    const isPaused = (kind: keyof Backlogs): boolean =>
      parts.isPaused() || !this.holds(kind === 'accounts' ? 'accounts' : 'tip');
    const retries = retryLoops(backlogsOf(parts, settings, context), parts, isPaused, context);
    const loops = [this.live, this.history, ...retries];
    return [
      intended.then(() => this.watchCoverage()),
      this.head.poll(),
      this.head.subscribe(),
      ...loops.map((loop) => loop.run()),
    ];
  }

  /** Makes the lanes look for work. With `isFreshStart`, the time before does not count towards a stall. */
  wake({ isFreshStart }: { isFreshStart: boolean }): void {
    if (isFreshStart) this.waitingSince = this.context.clock.now();
    this.live.wake();
    this.history.wake();
  }

  /** Why indexing has stalled, if it has. */
  stall(coverage: Coverage, audience: Audience): string | undefined {
    const now = this.context.clock.now();
    const { outage } = this.head;
    const isTooLong = (since: number): boolean => now - since >= this.settings.stallTimeout;
    if (outage && isTooLong(outage.since)) {
      return `indexing has stalled for ${formatDuration(now - outage.since)}: ${messageFor(audience, outage.error)}`;
    }
    const blocksLeft = countHeights(missingHeights(coverage, this.range));
    const hasGrown = this.countTried(coverage) !== this.triedAtLastCheck;
    if (blocksLeft === 0 || hasGrown || !isTooLong(this.waitingSince)) return undefined;
    const failure = this.live.lastFailure ?? this.history.lastFailure;
    const why = failure && `height ${failure.height}: ${messageFor(audience, failure.error)}`;
    return (
      `indexing has stalled: no block was stored for ${formatDuration(now - this.waitingSince)}, and ` +
      `${blocksLeft} up to height ${this.range.to} are missing ` +
      `(${why ?? 'the nodes are slow or limit the rate'})`
    );
  }

  /** Measures progress by the coverage, and keeps the store's intended range up to date. */
  private async watchCoverage(): Promise<void> {
    const { clock, signal } = this.context;
    const { store, writer } = this.parts;
    for (; !signal.aborted; await sleep(clock, COVERAGE_CHECK_MS, signal)) {
      const coverage = await store.coverage();
      this.sample(coverage);
      if (this.parts.isPaused() || !this.holds('tip')) continue;
      // A lookup or an import stores blocks without widening the range, and indexing then skips them. Retention
      // counts from the end of the range, so it must include them.
      const filled = hull(clip(triedHeights(coverage), this.range));
      const { from = Infinity, to = -Infinity } = coverage.intended ?? {};
      // The writer reports a failure, and the next turn tries again.
      if (filled && (filled.from < from || filled.to > to)) await writer.intend(filled).catch(ignoreError);
    }
  }

  private sample(coverage: Coverage): void {
    const tried = this.countTried(coverage);
    if (tried !== this.triedAtLastCheck) this.waitingSince = this.context.clock.now();
    this.triedAtLastCheck = tried;
  }

  /** The progress of past sporks does not count, since it would hide a stall of this one. */
  private countTried(coverage: Coverage): number {
    return countHeights(clip(triedHeights(coverage), { ...this.range, to: Infinity }));
  }

  private holds(task: LeaderTask): boolean {
    return this.parts.membership?.holds(task) ?? true;
  }

  private get liveFrom(): number {
    return Math.max(this.range.from, this.headAtStart, this.range.to - LIVE_DEPTH + 1);
  }

  private get isIdle(): boolean {
    return this.claims.size === 0 && !this.live.lastFailure && !this.history.lastFailure;
  }

  private newest(missing: Ranges): FeedItem[] {
    return [...heightsIn(missing)]
      .slice(-LIVE_STEP)
      .map((height) => ({ height, header: this.head.recent.get(height) }));
  }
}
