import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { ignoreError, messageFor, type Audience } from '../base/errors.js';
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
import { sporkOf } from './chain-binding.js';
import type { FeedItem } from './header-feed.js';
import { HistorySteps } from './history-steps.js';
import { Lane } from './lane.js';
import type { LoopParts } from './parts.js';
import { AccountsFiller } from './accounts-filler.js';
import { CrossChecker } from './cross-checker.js';
import { PlaceholderRepair } from './placeholders.js';
import { RetryLoop, type Backlog } from './retry/loop.js';
import { RateMeter } from './rate-meter.js';
import { SealedHeadFollower } from './sealed-head.js';

/** The live lane takes this many of the newest heights. The history lane takes those below. */
const LIVE_DEPTH = 256;
const LIVE_STEP = 16;
/** New blocks pass history in the witness's queue. With more of them at once, history would time out there. */
const MAX_LIVE_BLOCKS = 64;
const INTENDED_RANGE_CHECK_MS = 1000;
/** This is well within the Access node's timeout. Two timeouts in a row would cost the connection. */
const WITNESS_WAIT_MS = 10_000;

export interface IngestionSettings extends CallLimits {
  readonly startHeight: number;
  readonly endHeight: number | undefined;
  readonly stallTimeoutMs: number;
  readonly fillsNewestFirst: boolean;
}

export interface FillProgress {
  readonly blocksLeft: number;
  readonly blocksPerSecond: number;
}

/** Indexes a connected network. New blocks come first and history second, and what is lacking is retried. */
export class Ingestion {
  private readonly head: SealedHeadFollower;
  private readonly live: Lane;
  private readonly history: Lane;
  private readonly claimed = new Set<number>();
  private readonly rate: RateMeter;
  private readonly headAtStart: number;
  private readonly steps: HistorySteps;
  /** The clock's time since which there has been work without progress. */
  private waitingSince: number;

  constructor(
    private readonly settings: IngestionSettings,
    private readonly parts: LoopParts,
    private readonly context: Context,
  ) {
    const { sources, writer, membership } = parts;
    this.head = new SealedHeadFollower(
      sources.access.sealedHeight ?? 0,
      sources,
      () => this.wake({ isFreshStart: this.isIdle }),
      context,
    );
    this.headAtStart = this.range.to;
    this.rate = new RateMeter(context.clock);
    this.waitingSince = context.clock.now();
    // In a cluster, `noteProgress` counts the blocks of all members instead.
    writer.onChange((_block, { isProgress }) => {
      if (!isProgress) return;
      if (!membership) this.rate.count(1);
      this.waitingSince = context.clock.now();
    });
    const { fillsNewestFirst } = settings;
    this.steps = new HistorySteps(
      { access: sources.access, membership, fillsNewestFirst, head: () => this.range.to },
      context,
    );
    this.live = new Lane(
      {
        priority: 'tip',
        blocksInFlight: Math.max(LIVE_STEP, Math.min(MAX_LIVE_BLOCKS, settings.maxInFlight)),
        bounds: () => (this.holds('tip') ? { from: this.liveFrom, to: this.range.to } : undefined),
        choose: (missing) => this.newest(missing),
      },
      this.claimed,
      parts,
      context,
    );
    this.history = new Lane(
      {
        priority: 'background',
        blocksInFlight: blocksInFlight(settings),
        bounds: () => overlap(this.range, { from: 0, to: this.holds('tip') ? this.liveFrom - 1 : Infinity }),
        choose: (missing) => this.steps.next(missing),
      },
      this.claimed,
      parts,
      context,
    );
  }

  /** The sealed heights that this process is to fill. Empty until the chain reaches the start. */
  get range(): HeightRange {
    return {
      from: Math.max(this.settings.startHeight, this.parts.sources.network?.firstHeight ?? 0),
      to: Math.min(this.head.height, this.settings.endHeight ?? Infinity),
    };
  }

  /** Why the head is not known at present, if it is not. */
  outage(audience: Audience): string | undefined {
    return this.head.outage && messageFor(audience, this.head.outage.error);
  }

  /** What bounds `range` from above: the head, a head from before an outage, or `--end-height`. */
  get end(): IndexingRange['end'] {
    if (this.head.height >= (this.settings.endHeight ?? Infinity)) return 'fixed';
    return this.head.outage ? 'outdated' : 'current';
  }

  /** What the other members of a cluster need to know. */
  get work(): IndexerReport['work'] {
    const { network, executionNodes: roster, indexesAccounts } = this.parts.sources;
    const areNodesDown = roster.all.length > 0 && roster.all.every(({ health }) => health.state === 'down');
    const isBackingOff = (height: number): boolean =>
      this.live.backingOff.has(height) || this.history.backingOff.has(height);
    const inFlight = rangesOf([...this.claimed].filter((height) => !isBackingOff(height)));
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
    this.steps.cursor = headOf(await this.parts.store.coverage()) ?? 0;
    // The writer reports a failure, and the range is widened by every block as well.
    const intended = this.parts.writer.intend(this.range).catch(ignoreError);
    const { sources } = this.parts;
    const { context, settings } = this;
    const repair = this.retryLoop(new PlaceholderRepair(this.parts, settings.maxInFlight, context), 'tip');
    const loops: (Lane | RetryLoop)[] = [this.live, this.history, repair];
    if (sources.indexesAccounts) {
      const accounts = this.retryLoop(new AccountsFiller(this.parts, context.signal), 'accounts');
      sources.accounts.onRecovery = () => accounts.restart();
      loops.push(accounts);
    }
    if (sources.crossChecks) {
      const checks = { concurrency: Math.ceil(blocksInFlight(settings) / 3), witnessWaitMs: WITNESS_WAIT_MS };
      loops.push(this.retryLoop(new CrossChecker(this.parts, checks, context), 'tip'));
    }
    return [
      intended.then(() => this.keepRangeIntended()),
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

  /** Some member of the cluster has stored this many new heights. */
  noteProgress(heights: number): void {
    if (heights === 0) return;
    this.rate.count(heights);
    this.waitingSince = this.context.clock.now();
  }

  filling(coverage: Coverage): FillProgress | undefined {
    const blocksLeft = countHeights(missingHeights(coverage, this.range));
    return blocksLeft > 0 ? { blocksLeft, blocksPerSecond: this.rate.perSecond } : undefined;
  }

  /** Why indexing has stalled, if it has. */
  stall(coverage: Coverage, audience: Audience): string | undefined {
    const now = this.context.clock.now();
    const { outage } = this.head;
    const isTooLong = (since: number): boolean => now - since >= this.settings.stallTimeoutMs;
    if (outage && isTooLong(outage.since)) {
      return `indexing has stalled for ${formatDuration(now - outage.since)}: ${messageFor(audience, outage.error)}`;
    }
    const filling = this.filling(coverage);
    if (!filling || !isTooLong(this.waitingSince)) return undefined;
    const failure = this.live.lastFailure ?? this.history.lastFailure;
    const why = failure && `height ${failure.height}: ${messageFor(audience, failure.error)}`;
    return (
      `indexing has stalled: no block was stored for ${formatDuration(now - this.waitingSince)}, and ` +
      `${filling.blocksLeft} up to height ${this.range.to} are missing ` +
      `(${why ?? 'the nodes are slow or limit the rate'})`
    );
  }

  private retryLoop(backlog: Backlog, task: LeaderTask): RetryLoop {
    const loop = new RetryLoop(backlog, () => this.parts.isPaused() || !this.holds(task), this.context);
    this.parts.sources.onRecovery(() => loop.restart());
    return loop;
  }

  /**
   * A lookup or an import stores blocks without widening the store's intended range, and indexing then skips
   * them. Retention counts from the end of that range, so this loop widens it to them.
   */
  private async keepRangeIntended(): Promise<void> {
    const { clock, signal } = this.context;
    const { store, writer } = this.parts;
    for (; !signal.aborted; await sleep(clock, INTENDED_RANGE_CHECK_MS, signal)) {
      if (this.parts.isPaused() || !this.holds('tip')) continue;
      const coverage = await store.coverage();
      const filled = hull(clip(triedHeights(coverage), this.range));
      const { from = Infinity, to = -Infinity } = coverage.intended ?? {};
      // The writer reports a failure, and the next turn tries again.
      if (filled && (filled.from < from || filled.to > to)) await writer.intend(filled).catch(ignoreError);
    }
  }

  private holds(task: LeaderTask): boolean {
    return this.parts.membership?.holds(task) ?? true;
  }

  private get liveFrom(): number {
    return Math.max(this.range.from, this.headAtStart, this.range.to - LIVE_DEPTH + 1);
  }

  private get isIdle(): boolean {
    return this.claimed.size === 0 && !this.live.lastFailure && !this.history.lastFailure;
  }

  private newest(missing: Ranges): FeedItem[] {
    return [...heightsIn(missing)]
      .slice(-LIVE_STEP)
      .map((height) => ({ height, header: this.head.recent.get(height) }));
  }
}
