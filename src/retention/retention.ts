import { Wakeup } from '../base/concurrency.js';
import { messageOf } from '../base/errors.js';
import { formatRanges, type HeightRange } from '../base/ranges.js';
import { headOf, missingHeights } from '../store/coverage.js';
import { splitHeld } from '../store/split-held.js';
import type { Coverage } from '../store/store.js';
import { AccountLimit } from './account-limit.js';
import { ChangeFollower } from './changes.js';
import { Disk } from './disk.js';
import { horizonsOf, notWorthFetching, type Horizons, type Limits, type SplitByTime } from './limits.js';
import { currentProtection, isOnDuty, type RetentionParts } from './parts.js';
import { Sweeper } from './sweeper.js';

const TICK_MS = 1000;

/** The one engine behind all limits. It keeps nothing on disk: what is left to do follows from the store. */
export class Retention {
  private readonly sweeper: Sweeper;
  private readonly ageSweeper: Sweeper;
  private readonly disk: Disk;
  private readonly accountLimit: AccountLimit | undefined;
  private readonly wakeup: Wakeup;
  private readonly changes = new ChangeFollower();
  private headSeen = -1;
  /** The head of a tick or two ago. Nothing above it is removed, so that streams at the tip get every block. */
  private heads: { settled: number; latest: number; at: number } | undefined;
  private trouble: string | undefined;

  constructor(
    readonly limits: Limits,
    private readonly parts: RetentionParts,
  ) {
    this.sweeper = new Sweeper(parts);
    this.ageSweeper = new Sweeper(parts, limits.durationMs);
    this.disk = new Disk(limits.bytes ?? Infinity, parts);
    this.accountLimit =
      limits.perAccount === undefined ? undefined : new AccountLimit(limits.perAccount, parts);
    this.wakeup = new Wakeup(parts.context.clock);
    parts.protection.onLoosened = (height) => this.lookAgainFrom(height);
  }

  get hasLimits(): boolean {
    return Object.values(this.limits).some((limit) => limit !== undefined);
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { logger, signal } = this.parts.context;
    for (; !signal.aborted; await this.wakeup.wait(TICK_MS, signal)) {
      try {
        if (isOnDuty(this.parts)) await this.enforce();
        this.trouble = undefined;
      } catch (error) {
        if (this.trouble !== messageOf(error) && !signal.aborted)
          logger.error({ error: messageOf(error) }, 'retention cannot go on for now');
        this.trouble = messageOf(error);
      }
    }
  }

  /** Something may have lost its protection, at this height or above. */
  private lookAgainFrom(height: number): void {
    this.sweeper.lookAgainFrom(height);
    this.ageSweeper.lookAgainFrom(height);
    this.disk.lookAgainFrom(height);
    this.accountLimit?.lookAgain();
    this.wakeup.notify();
  }

  /** One round over all limits. */
  async enforce(): Promise<void> {
    await currentProtection(this.parts);
    const coverage = await (this.hasLimits ? this.catchUp() : this.parts.store.coverage());
    // A lookup can store a block far above the intended range, and must not age the others by that.
    const head = Math.min(headOf(coverage) ?? -1, coverage.intended?.to ?? Infinity);
    const settledHead = this.settle(head);
    const { byCount, byAge } = await horizonsOf(this.limits, head, this.parts.now(), this.split);
    const horizons = { byCount: Math.min(byCount, settledHead + 1), byAge: Math.min(byAge, settledHead + 1) };
    await this.pruneBelow(horizons);
    await this.accountLimit?.enforce(settledHead);
    await this.disk.tend(settledHead, () => this.pruneBelow(horizons));
  }

  /** Before indexing begins: marks the heights of the network that would be fetched only to be pruned. */
  async skipExpired(served: HeightRange, split: SplitByTime): Promise<void> {
    if (this.parts.membership?.isRetentionAgreed === false) return;
    const { byCount, byAge } = await horizonsOf(this.limits, served.to, this.parts.now(), split);
    const skipped = await this.markUseless({ from: served.from, to: Math.max(byCount, byAge) - 1 }, split);
    if (skipped)
      this.parts.context.logger.info(
        { heights: skipped },
        'not fetching history that the limits would remove',
      );
  }

  /** Takes in what has been written since the last round, and gives the coverage as of then. */
  private async catchUp(): Promise<Coverage> {
    const { coverage, written, rewoundTo } = await this.parts.store.readJournal(async (journal) => ({
      coverage: journal.history.coverage,
      ...(await this.changes.read(journal)),
    }));
    for (const sweeper of [this.sweeper, this.ageSweeper]) sweeper.noteWritten(written);
    if (rewoundTo < Infinity) this.lookAgainFrom(rewoundTo + 1);
    const head = headOf(coverage) ?? -1;
    if (written.length > 0 || head !== this.headSeen) this.accountLimit?.lookAgain();
    this.headSeen = head;
    return coverage;
  }

  /** The size limit's horizon is read at the last moment, because a deleted rule lowers it. */
  private async pruneBelow({ byCount, byAge }: Horizons): Promise<void> {
    const coverage = await this.parts.store.coverage();
    if (coverage.intended)
      await this.markUseless(
        { from: coverage.intended.from, to: Math.max(byCount, byAge, this.disk.horizon) - 1 },
        this.split,
      );
    await this.sweeper.sweepBelow(Math.max(byCount, this.disk.horizon));
    await this.ageSweeper.sweepBelow(byAge);
  }

  /** Resolves with the heights that it has marked, for people. */
  private async markUseless(expired: HeightRange, split: SplitByTime): Promise<string | undefined> {
    const { store, writer, protection, now } = this.parts;
    const { rules, pins } = protection;
    const useless = await notWorthFetching(
      missingHeights(await store.coverage(), expired),
      protection,
      now(),
      split,
    );
    if (useless.length === 0) return undefined;
    // A rule or a pin that came meanwhile may want them.
    await currentProtection(this.parts);
    if (protection.rules !== rules || protection.pins !== pins) return this.markUseless(expired, split);
    await writer.markPruned(useless);
    return formatRanges(useless);
  }

  private readonly split: SplitByTime = (isEarly) =>
    this.parts.store.readHistory((history) => splitHeld(history, history.coverage, isEarly));

  private settle(head: number): number {
    const at = this.parts.context.clock.now();
    const { heads = { settled: head, latest: head, at } } = this;
    this.heads = at - heads.at >= TICK_MS ? { settled: heads.latest, latest: head, at } : heads;
    return Math.min(head, this.heads.settled);
  }
}
