import type { Context } from '../base/context.js';
import { formatDuration } from '../base/quantities.js';
import { clip, countHeights, heightsIn, type HeightRange, type Ranges } from '../base/ranges.js';
import { headOf, missingHeights } from '../store/coverage.js';
import type { Coverage } from '../store/store.js';
import { AccountsLoop } from './accounts/loop.js';
import { feedHeaders, type FeedItem } from './header-feed.js';
import type { LoopParts } from './indexer.js';
import { Lane } from './lane.js';
import { RateMeter } from './rate-meter.js';
import { RepairLoop } from './repair.js';
import { Tip } from './tip.js';

/** The live lane takes this many of the newest heights; an older backlog is history. */
const LIVE_DEPTH = 256;
const LIVE_STEP = 16;
const HISTORY_STEP = 50_000;

export interface IngestionSettings {
  readonly startHeight: number;
  readonly endHeight: number | undefined;
  readonly maxInFlight: number;
  readonly stallTimeoutMs: number;
  /** Where only so much fits, the oldest blocks would be fetched in vain. */
  readonly fillsNewestFirst: boolean;
}

export interface Filling {
  readonly blocksLeft: number;
  readonly blocksPerSecond: number;
}

/** Indexes a connected network: the tip first, history behind it, and placeholders again and again. */
export class Ingestion {
  private readonly tip: Tip;
  private readonly live: Lane;
  private readonly history: Lane;
  private readonly claimed = new Set<number>();
  private readonly rate: RateMeter;
  private readonly firstTop: number;
  private historyCursor = 0;
  private lowestBegun = Infinity;
  /** Since when, by the clock, there has been work without progress. */
  private waitingSince: number;

  constructor(
    private readonly settings: IngestionSettings,
    private readonly parts: LoopParts,
    private readonly context: Context,
  ) {
    const { sources, writer } = parts;
    this.tip = new Tip(
      sources.access.sealedHeight ?? 0,
      sources,
      () => this.wake({ isFreshStart: this.isIdle }),
      context,
    );
    this.firstTop = this.range.to;
    this.rate = new RateMeter(context.clock);
    this.waitingSince = context.clock.now();
    writer.onChange((_block, { isProgress }) => {
      if (!isProgress) return;
      this.rate.count();
      this.waitingSince = context.clock.now();
    });
    this.live = new Lane(
      {
        priority: 'tip',
        blocksInFlight: Math.max(LIVE_STEP, settings.maxInFlight),
        bounds: () => ({ from: this.liveFrom, to: this.range.to }),
        choose: (missing) => this.newest(missing),
      },
      this.claimed,
      parts,
      context,
    );
    this.history = new Lane(
      {
        priority: 'background',
        // More than the nodes are sent, so that calls go on while a commit is being synced.
        blocksInFlight: 3 * settings.maxInFlight,
        bounds: () => ({ from: this.range.from, to: Math.min(this.range.to, this.liveFrom - 1) }),
        choose: (missing) =>
          settings.fillsNewestFirst ? this.nextDownwards(missing) : this.nextUpwards(missing),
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
  get outage(): string | undefined {
    return this.tip.outage?.reason;
  }

  /** What bounds `range` from above: the head, a head from before an outage, or `--end-height`. */
  get end(): 'current' | 'outdated' | 'fixed' {
    if (this.tip.height >= (this.settings.endHeight ?? Infinity)) return 'fixed';
    return this.tip.outage ? 'outdated' : 'current';
  }

  /** The loops. Each runs until shutdown, and fails only if the service cannot go on. */
  async start(): Promise<Promise<void>[]> {
    // The blocks sealed since the last run come before older history.
    this.historyCursor = headOf(await this.parts.store.coverage()) ?? 0;
    // The writer reports a failure, and the range is widened by every block as well.
    const intended = this.parts.writer.intend(this.range).catch(() => undefined);
    const repair = new RepairLoop(this.parts, this.settings.maxInFlight, this.context);
    const accounts = this.parts.sources.indexesAccounts
      ? [new AccountsLoop(this.parts, this.settings.maxInFlight, this.context).run()]
      : [];
    return [
      intended,
      this.tip.poll(),
      this.tip.subscribe(),
      this.live.run(),
      this.history.run(),
      repair.run(),
      ...accounts,
    ];
  }

  /** There may be work. On a fresh start, the time before does not count towards a stall. */
  wake({ isFreshStart }: { isFreshStart: boolean }): void {
    if (isFreshStart) this.waitingSince = this.context.clock.now();
    this.live.wake();
    this.history.wake();
  }

  filling(coverage: Coverage): Filling | undefined {
    const blocksLeft = countHeights(missingHeights(coverage, this.range));
    return blocksLeft > 0 ? { blocksLeft, blocksPerSecond: this.rate.perSecond } : undefined;
  }

  /** Why indexing has stalled, if it has. */
  stall(coverage: Coverage): string | undefined {
    const now = this.context.clock.now();
    const { outage } = this.tip;
    const isTooLong = (since: number): boolean => now - since >= this.settings.stallTimeoutMs;
    if (outage && isTooLong(outage.since)) {
      return `indexing has stalled for ${formatDuration(now - outage.since)}: ${outage.reason}`;
    }
    const filling = this.filling(coverage);
    if (!filling || !isTooLong(this.waitingSince)) return undefined;
    return (
      `indexing has stalled: no block was stored for ${formatDuration(now - this.waitingSince)}, and ` +
      `${filling.blocksLeft} up to height ${this.range.to} are missing ` +
      `(${this.live.trouble ?? this.history.trouble ?? 'the nodes are slow or limit the rate'})`
    );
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

  /**
   * Upwards, because a node's answer for one height vouches for its empty lists above it. The cursor
   * wraps, so that heights which cannot be had do not starve those above them.
   */
  private async *nextUpwards(missing: Ranges): AsyncGenerator<FeedItem> {
    const first = clip(missing, { from: this.historyCursor, to: Infinity })[0] ?? missing[0];
    if (!first) return;
    const step = clip(missing, { from: first.from, to: first.from + HISTORY_STEP - 1 });
    for await (const item of feedHeaders(this.parts.sources.access, step, this.context)) {
      this.historyCursor = item.height + 1;
      yield item;
    }
  }

  /** In steps that grow with what is behind them, each of them upwards. It wraps, as `nextUpwards` does. */
  private nextDownwards(missing: Ranges): AsyncIterable<FeedItem> {
    const top = (clip(missing, { from: 0, to: this.lowestBegun - 1 }).at(-1) ?? missing.at(-1))?.to ?? 0;
    const length = Math.min(HISTORY_STEP, Math.max(LIVE_DEPTH, Math.floor((this.range.to - top) / 8)));
    this.lowestBegun = top - length + 1;
    return feedHeaders(
      this.parts.sources.access,
      clip(missing, { from: this.lowestBegun, to: top }),
      this.context,
    );
  }
}
