import type { Context } from '../base/context.js';
import { ignoreError, messageFor, type Audience } from '../base/errors.js';
import { formatDuration } from '../base/quantities.js';
import { countHeights, heightsIn, overlap, rangesOf, type HeightRange, type Ranges } from '../base/ranges.js';
import type { LeaderTask, IndexerReport, IndexingRange } from '../cluster/member-status.js';
import { blocksInFlight, type CallLimits } from '../nodes/pacer.js';
import { headOf, missingHeights, type Coverage } from '../store/coverage.js';
import { AccountsLoop } from './accounts/loop.js';
import { sporkOf } from './chain-binding.js';
import { keepChecking } from './cross-checker.js';
import type { FeedItem } from './header-feed.js';
import { HistorySteps } from './history-steps.js';
import { keepIntended } from './intent.js';
import { Lane } from './lane.js';
import type { LoopParts } from './parts.js';
import { RateMeter } from './rate-meter.js';
import { RepairLoop } from './repair.js';
import { SealedHeadFollower } from './sealed-head.js';

/** The live lane takes this many of the newest heights; an older backlog is history. */
const LIVE_DEPTH = 256;
const LIVE_STEP = 16;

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

/** Indexes a connected network: the tip first, history behind it, and placeholders again and again. */
export class Ingestion {
  private readonly tip: SealedHeadFollower;
  private readonly live: Lane;
  private readonly history: Lane;
  private readonly claimed = new Set<number>();
  private readonly rate: RateMeter;
  private readonly firstTop: number;
  private readonly steps: HistorySteps;
  /** Since when, by the clock, there has been work without progress. */
  private waitingSince: number;

  constructor(
    private readonly settings: IngestionSettings,
    private readonly parts: LoopParts,
    private readonly context: Context,
  ) {
    const { sources, writer, membership } = parts;
    this.tip = new SealedHeadFollower(
      sources.access.sealedHeight ?? 0,
      sources,
      () => this.wake({ isFreshStart: this.isIdle }),
      context,
    );
    this.firstTop = this.range.to;
    this.rate = new RateMeter(context.clock);
    this.waitingSince = context.clock.now();
    // In a group, blocks are counted as the store shows them, whoever has written them.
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
        blocksInFlight: Math.max(LIVE_STEP, settings.maxInFlight),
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
      to: Math.min(this.tip.height, this.settings.endHeight ?? Infinity),
    };
  }

  /** Why the head is not known at present, if it is not. */
  outage(audience: Audience): string | undefined {
    return this.tip.outage && messageFor(audience, this.tip.outage.error);
  }

  /** What bounds `range` from above: the head, a head from before an outage, or `--end-height`. */
  get end(): IndexingRange['end'] {
    if (this.tip.height >= (this.settings.endHeight ?? Infinity)) return 'fixed';
    return this.tip.outage ? 'outdated' : 'current';
  }

  /** What the others of a group need to know. */
  get work(): IndexerReport['work'] {
    const { network, roster, indexesAccounts } = this.parts.sources;
    const areNodesDown =
      roster.all.length > 0 && roster.all.every(({ health }) => health.standing === 'down');
    const isResting = (height: number): boolean =>
      this.live.resting.has(height) || this.history.resting.has(height);
    const inFlight = rangesOf([...this.claimed].filter((height) => !isResting(height)));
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

  /** The loops. Each runs until shutdown, and fails only if the service cannot go on. */
  async start(): Promise<Promise<void>[]> {
    // The blocks sealed since the last run come before older history.
    this.steps.cursor = headOf(await this.parts.store.coverage()) ?? 0;
    // The writer reports a failure, and the range is widened by every block as well.
    const intended = this.parts.writer.intend(this.range).catch(ignoreError);
    const onDuty = (duty: LeaderTask): LoopParts => ({
      ...this.parts,
      isPaused: () => this.parts.isPaused() || !this.holds(duty),
    });
    const repair = new RepairLoop(onDuty('tip'), this.settings.maxInFlight, this.context);
    const accounts = this.parts.sources.indexesAccounts
      ? [new AccountsLoop(onDuty('accounts'), this.settings.maxInFlight, this.context).run()]
      : [];
    const checks = this.parts.sources.crossChecks
      ? [keepChecking(onDuty('tip'), Math.ceil(blocksInFlight(this.settings) / 3), this.context)]
      : [];
    return [
      intended.then(() => keepIntended(() => this.range, onDuty('tip'), this.context)),
      this.tip.poll(),
      this.tip.subscribe(),
      this.live.run(),
      this.history.run(),
      repair.run(),
      ...accounts,
      ...checks,
    ];
  }

  /** There may be work. On a fresh start, the time before does not count towards a stall. */
  wake({ isFreshStart }: { isFreshStart: boolean }): void {
    if (isFreshStart) this.waitingSince = this.context.clock.now();
    this.live.wake();
    this.history.wake();
  }

  /** Some process of the group has stored this many new heights. */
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
    const { outage } = this.tip;
    const isTooLong = (since: number): boolean => now - since >= this.settings.stallTimeoutMs;
    if (outage && isTooLong(outage.since)) {
      return `indexing has stalled for ${formatDuration(now - outage.since)}: ${messageFor(audience, outage.error)}`;
    }
    const filling = this.filling(coverage);
    if (!filling || !isTooLong(this.waitingSince)) return undefined;
    const trouble = this.live.trouble ?? this.history.trouble;
    const why = trouble && `height ${trouble.height}: ${messageFor(audience, trouble.error)}`;
    return (
      `indexing has stalled: no block was stored for ${formatDuration(now - this.waitingSince)}, and ` +
      `${filling.blocksLeft} up to height ${this.range.to} are missing ` +
      `(${why ?? 'the nodes are slow or limit the rate'})`
    );
  }

  private holds(duty: LeaderTask): boolean {
    return this.parts.membership?.holds(duty) ?? true;
  }

  private get liveFrom(): number {
    return Math.max(this.range.from, this.firstTop, this.range.to - LIVE_DEPTH + 1);
  }

  private get isIdle(): boolean {
    return this.claimed.size === 0 && !this.live.trouble && !this.history.trouble;
  }

  private newest(missing: Ranges): FeedItem[] {
    return [...heightsIn(missing)]
      .slice(-LIVE_STEP)
      .map((height) => ({ height, header: this.tip.recent.get(height) }));
  }
}
