import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { ignoreError, messageFor, messageOf, type Audience, type TxErrorsError } from '../base/errors.js';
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
import type { StatusBody } from '../model/schema/bodies.js';
import { blocksInFlight, type CallLimits } from '../nodes/pacer.js';
import { headOf, missingHeights, triedHeights, type Coverage } from '../store/coverage.js';
import { ACCOUNTS_CONCURRENCY, fillAccounts, heightsWithoutAccounts } from './accounts-filler.js';
import { sporkOf } from './chain-binding.js';
import { CrossChecker } from './cross-checker.js';
import { fillHeight } from './fill-height.js';
import type { FeedItem } from './header-feed.js';
import { HistorySteps } from './history-steps.js';
import { Lane, type Claims, type LanePolicy } from './lane.js';
import { servedHeights, type LoopParts } from './parts.js';
import { RetryLoop, type Backlog } from './retry/loop.js';
import { cautiousRound, type SlowStart } from './retry/slow-start.js';
import { sweep } from './retry/sweep.js';
import { SealedHeadFollower } from './sealed-head.js';

/** The live lane takes this many of the newest heights. The history lane takes those below. */
const LIVE_DEPTH = 256;
const LIVE_STEP = 16;
/** New blocks pass history in the witness's queue. With more of them at once, history would time out there. */
const MAX_LIVE_BLOCKS = 64;
const COVERAGE_CHECK_MS = 1000;
/** The rate of filling is measured over this many checks of the coverage. */
const RATE_SAMPLES = 15;
const MAX_RETRY_WAIT_MS = { repair: 300_000, accounts: 300_000, crossCheck: 5000 };
/** This is well within the Access node's timeout. Two timeouts in a row would cost the connection. */
const WITNESS_WAIT_MS = 10_000;

/** The flags of these names. `startHeight` has been resolved. */
export interface IngestionSettings extends CallLimits {
  readonly startHeight: number;
  readonly endHeight?: number;
  readonly stallTimeout: number;
  readonly maxDbSize?: number;
}

/** Indexes a connected network. New blocks come first and history second, and what is lacking is retried. */
export class Ingestion {
  private readonly head: SealedHeadFollower;
  private readonly live: Lane;
  private readonly history: Lane;
  private readonly claims: Claims = new Map();
  /** How many heights the store had at the last checks, oldest first. In a cluster, all members add to them. */
  private readonly samples: { at: number; heights: number }[] = [];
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
    const { sources } = this.parts;
    const loops = [this.live, this.history, this.repairLoop()];
    if (sources.indexesAccounts) loops.push(this.accountsLoop());
    if (sources.crossChecks) loops.push(this.crossCheckLoop());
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

  filling(coverage: Coverage): StatusBody['filling'] {
    const blocksLeft = countHeights(missingHeights(coverage, this.range));
    if (blocksLeft === 0) return null;
    const { at = 0, heights = Infinity } = this.samples[0] ?? {};
    const gained = Math.max(0, countTried(coverage) - heights);
    const perSecond = (gained * 1000) / Math.max(1, this.context.clock.now() - at);
    return {
      blocks_left: blocksLeft,
      blocks_per_second: Math.round(perSecond * 10) / 10,
      seconds_left: gained > 0 ? Math.ceil(blocksLeft / perSecond) : null,
    };
  }

  /** Why indexing has stalled, if it has. */
  stall(coverage: Coverage, audience: Audience): string | undefined {
    const now = this.context.clock.now();
    const { outage } = this.head;
    const isTooLong = (since: number): boolean => now - since >= this.settings.stallTimeout;
    if (outage && isTooLong(outage.since)) {
      return `indexing has stalled for ${formatDuration(now - outage.since)}: ${messageFor(audience, outage.error)}`;
    }
    const filling = this.filling(coverage);
    const hasGrown = countTried(coverage) !== this.samples.at(-1)?.heights;
    if (!filling || hasGrown || !isTooLong(this.waitingSince)) return undefined;
    const failure = this.live.lastFailure ?? this.history.lastFailure;
    const why = failure && `height ${failure.height}: ${messageFor(audience, failure.error)}`;
    return (
      `indexing has stalled: no block was stored for ${formatDuration(now - this.waitingSince)}, and ` +
      `${filling.blocks_left} up to height ${this.range.to} are missing ` +
      `(${why ?? 'the nodes are slow or limit the rate'})`
    );
  }

  /** Asks the nodes again for the blocks that are stored as placeholders. */
  private repairLoop(): RetryLoop {
    const { logger, signal } = this.context;
    const repair = (height: number): Promise<boolean> =>
      fillHeight(this.parts, height, { priority: 'background', isRetry: true }).catch((error: unknown) => {
        if (!signal.aborted) logger.debug({ height, error: messageOf(error) }, 'cannot repair a block yet');
        return false;
      });
    return this.retryLoop('tip', {
      maxWaitMs: MAX_RETRY_WAIT_MS.repair,
      concurrency: this.settings.maxInFlight,
      pending: async () => clip((await this.parts.store.coverage()).placeholder, servedHeights(this.parts)),
      round: (heights, round) => sweep(heights, round, repair),
    });
  }

  private accountsLoop(): RetryLoop {
    const { parts, context } = this;
    const fill = (height: number, calls: SlowStart): Promise<unknown> =>
      fillAccounts(parts, height, calls, context.signal);
    const loop = this.retryLoop('accounts', {
      maxWaitMs: MAX_RETRY_WAIT_MS.accounts,
      concurrency: ACCOUNTS_CONCURRENCY,
      warning: 'cannot add accounts to some blocks yet',
      pending: async () => heightsWithoutAccounts(await parts.store.coverage(), servedHeights(parts)),
      round: (heights, round) => cautiousRound(heights, round, fill, this.settings.maxInFlight),
    });
    parts.sources.accounts.onRecovery = () => loop.restart();
    return loop;
  }

  private crossCheckLoop(): RetryLoop {
    const checker = new CrossChecker(this.parts, this.context, WITNESS_WAIT_MS);
    return this.retryLoop('tip', {
      maxWaitMs: MAX_RETRY_WAIT_MS.crossCheck,
      concurrency: Math.ceil(blocksInFlight(this.settings) / 3),
      warning: "some blocks rest on one node's word, until a witness answers",
      pending: () => checker.pending(),
      round: (heights, round) => checker.round(heights, round),
    });
  }

  private retryLoop(task: LeaderTask, backlog: Backlog): RetryLoop {
    const loop = new RetryLoop(backlog, () => this.parts.isPaused() || !this.holds(task), this.context);
    this.parts.sources.onRecovery(() => loop.restart());
    return loop;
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
    const sample = { at: this.context.clock.now(), heights: countTried(coverage) };
    if (sample.heights !== this.samples.at(-1)?.heights) this.waitingSince = sample.at;
    if (this.samples.push(sample) > RATE_SAMPLES) this.samples.shift();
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

function countTried(coverage: Coverage): number {
  return countHeights(triedHeights(coverage));
}
