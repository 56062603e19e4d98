import { Wakeup } from '../base/concurrency.js';
import { hasCode, messageOf } from '../base/errors.js';
import {
  clip,
  formatRanges,
  overlap,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { ALL_HEIGHTS } from '../model/query/range.js';
import { headOf, missingHeights, type Coverage } from '../store/coverage.js';
import { splitHeld } from '../store/split-held.js';
import { AccountLimit } from './account-limit.js';
import { ChangeFollower } from './changes.js';
import { DiskReclaimer } from './disk-reclaimer.js';
import { addNewRules, admitLimits, type StartSettings } from './guard.js';
import { horizonsOf, notWorthFetching, textOfLimits, type Horizons, type SplitByTime } from './limits.js';
import type { ReferenceBlock } from './newest.js';
import { currentProtection, hasOtherLimits, isEnforcing, type RetentionParts } from './parts.js';
import { Pruner } from './pruner.js';
import { mistakeIn } from './rules.js';

const TICK_MS = 1000;

/** Enforces all limits, once a second. It stores no progress: what is left to do follows from the store. */
export class Retention {
  private readonly pruner: Pruner;
  private readonly agePruner: Pruner;
  private readonly disk: DiskReclaimer;
  private readonly accountLimit: AccountLimit | undefined;
  private readonly wakeup: Wakeup;
  private readonly changes = new ChangeFollower();
  private headSeen = -1;
  /** `settled` is the head of a tick or two ago. Nothing above it goes, so streams at the tip get every block. */
  private heads: { settled: number; latest: number; at: number } | undefined;
  private lastError: string | undefined;
  private isOverruled = false;
  private admitting: Promise<boolean> | undefined;
  /** Undefined until this start has been admitted. */
  private hasNewLimits: boolean | undefined;

  constructor(
    private readonly start: StartSettings,
    private readonly parts: RetentionParts,
  ) {
    const { limits } = parts;
    this.pruner = new Pruner(parts);
    this.agePruner = new Pruner(parts, limits.durationMs);
    this.disk = new DiskReclaimer(limits.bytes ?? Infinity, parts);
    this.accountLimit =
      limits.perAccount === undefined ? undefined : new AccountLimit(limits.perAccount, parts);
    this.wakeup = new Wakeup(parts.context.clock);
    parts.protection.onLoosened = (height) => this.lookAgainFrom(height);
  }

  get hasLimits(): boolean {
    return textOfLimits(this.parts.limits) !== undefined;
  }

  /** Whether this process has limits, and they are the ones that the store remembers. */
  get appliesLimits(): boolean {
    return this.hasLimits && !hasOtherLimits(this.parts);
  }

  /**
   * An indexer cannot `admit` until its Access node has answered. If it must serve before that, this lets its new rules
   * protect meanwhile. A start that is being checked is waited for, so that a refused one stores nothing.
   */
  async protectUntilAdmitted(): Promise<void> {
    await this.admitting?.catch((error: unknown) => {
      if (hasCode(error, 'invalid_argument')) throw error;
    });
    if (this.hasNewLimits === undefined) await addNewRules(this.start, this.parts);
  }

  /** Lets the limits and rules of this start take effect, or fails. See `admitLimits`. Only one success counts. */
  async admit(head?: ReferenceBlock): Promise<void> {
    this.hasNewLimits ??= await (this.admitting = admitLimits(this.start, this.parts, head));
  }

  /** Earlier releases stored rules that are refused today. */
  async warnOfMistakes(): Promise<void> {
    for (const flaw of (await currentProtection(this.parts)).rules.map(mistakeIn))
      if (flaw) this.parts.context.logger.warn({ flaw }, 'replace this keep rule');
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { log, context } = this.parts;
    const { logger, signal } = context;
    for (; !signal.aborted; await this.wakeup.wait(TICK_MS, signal)) {
      try {
        if (this.hasLimits) await this.warnIfOverruled();
        if (isEnforcing(this.parts)) await this.enforce();
        this.lastError = undefined;
      } catch (error) {
        if (this.lastError !== messageOf(error) && !signal.aborted)
          logger.error({ error: messageOf(error) }, 'retention cannot go on for now');
        this.lastError = messageOf(error);
      }
      log.flushIfDue();
    }
    log.flush();
  }

  private async warnIfOverruled(): Promise<void> {
    await currentProtection(this.parts);
    if (!this.appliesLimits && !this.isOverruled)
      this.parts.context.logger.warn(
        { applies_limits: false },
        'another process was started with other limits or fewer rules, so this one removes nothing; restart it with the same',
      );
    this.isOverruled = !this.appliesLimits;
  }

  /** Makes each limit look again from a height at which something may have lost its protection. */
  private lookAgainFrom(height: number): void {
    for (const pruner of [this.pruner, this.agePruner]) pruner.revisit([{ ...ALL_HEIGHTS, from: height }]);
    this.disk.lookAgainFrom(height);
    this.accountLimit?.lookAgain();
    this.wakeup.notify();
  }

  /** Applies each limit once. */
  async enforce(): Promise<void> {
    await currentProtection(this.parts);
    const coverage = await (this.hasLimits ? this.catchUp() : this.parts.store.coverage());
    const settledHead = this.settle(Math.min(headOf(coverage) ?? -1, coverage.intended?.to ?? Infinity));
    if (this.hasLimits) await this.parts.newest.update();
    const { byCount, byAge } = await horizonsOf(this.parts.limits, this.parts.newest.origin(), this.split);
    const horizons = { byCount: Math.min(byCount, settledHead + 1), byAge: Math.min(byAge, settledHead + 1) };
    await this.pruneBelow(horizons);
    await this.accountLimit?.enforce(settledHead);
    await this.disk.enforce(settledHead, () => this.pruneBelow(horizons));
  }

  /**
   * Call it before a spork's `served` heights are indexed. It skips the heights that would be fetched only to be pruned, and from
   * `startHeight` on it takes back what earlier limits have skipped. It may trust the reported `head`, because it
   * removes nothing.
   */
  async skipExpired(
    served: HeightRange,
    startHeight: number,
    head: ReferenceBlock,
    split: SplitByTime,
  ): Promise<void> {
    const { store, writer, limits, newest, context } = this.parts;
    if (hasOtherLimits(this.parts)) return;
    let isCutShort = false as boolean;
    const wholeSplit: SplitByTime = async (isEarly) => {
      const found = await split(isEarly);
      isCutShort ||= found.isCutShort === true;
      return found;
    };
    const origin = (await newest.update()).origin(head);
    const { byCount, byAge } = await horizonsOf(limits, { ...origin, height: head.height }, wholeSplit);
    const expired = overlap(served, { from: 0, to: Math.max(byCount, byAge) - 1 });
    const coverage = await store.coverage();
    const skipped = clip(coverage.skipped ?? [], served);
    const unfetched = union(missingHeights(coverage, expired), clip(skipped, expired));
    const unwanted = await this.notWorthFetchingAmong(unfetched, origin.time, wholeSplit);
    // How much fits under a size limit is known only once the store is full.
    const keepsSkipped = isCutShort || (limits.bytes !== undefined && !this.hasNewLimits);
    const skip = subtract(unwanted, skipped);
    const unskip = keepsSkipped
      ? []
      : clip(subtract(skipped, unwanted), { from: startHeight, to: head.height });
    if (skip.length + unskip.length > 0) await writer.run({ type: 'mark', skip, unskip });
    const tell = (heights: Ranges, message: string): void =>
      context.logger.info({ heights: formatRanges(heights) }, message);
    if (skip.length > 0) tell(skip, 'not fetching history that the limits would remove');
    if (unskip.length > 0) tell(unskip, 'history that earlier limits skipped is wanted again');
  }

  /** Tells the limits what any process has written since the last round, and gives the coverage as of that moment. */
  private async catchUp(): Promise<Coverage> {
    const { coverage, written, rewoundTo } = await this.parts.store.readForStreams(async (snapshot) => ({
      coverage: snapshot.coverage,
      ...(await this.changes.read(snapshot)),
    }));
    for (const pruner of [this.pruner, this.agePruner]) pruner.revisit(written);
    if (rewoundTo < Infinity) this.lookAgainFrom(rewoundTo + 1);
    const head = headOf(coverage) ?? -1;
    if (written.length > 0 || head !== this.headSeen) this.accountLimit?.lookAgain();
    this.headSeen = head;
    return coverage;
  }

  /** The size limit's horizon is read at the last moment, because deleting a rule lowers it. */
  private async pruneBelow({ byCount, byAge }: Horizons): Promise<void> {
    const { store, writer, newest } = this.parts;
    const coverage = await store.coverage();
    const to = Math.max(byCount, byAge, this.disk.horizon) - 1;
    const expired = coverage.intended && { from: coverage.intended.from, to };
    const unfetched = missingHeights(coverage, expired);
    const unwanted = await this.notWorthFetchingAmong(unfetched, newest.now, this.split);
    if (unwanted.length > 0) await writer.run({ type: 'mark', skip: unwanted });
    const reason = this.disk.horizon > byCount ? '--max-db-size' : '--retain-blocks';
    await this.pruner.sweepBelow(Math.max(byCount, this.disk.horizon), reason);
    await this.agePruner.sweepBelow(byAge, '--retain-duration');
  }

  private async notWorthFetchingAmong(expired: Ranges, now: number, split: SplitByTime): Promise<Ranges> {
    const protection = this.parts.protection.latest;
    const unwanted = await notWorthFetching(expired, protection, now, split);
    if (unwanted.length === 0) return unwanted;
    // A rule or a pin that was added during the search may protect some of these heights.
    const isUnchanged = (await currentProtection(this.parts)) === protection;
    return isUnchanged ? unwanted : this.notWorthFetchingAmong(expired, now, split);
  }

  private readonly split: SplitByTime = (isEarly) =>
    this.parts.store.readForSearch((snapshot) => splitHeld(snapshot, snapshot.coverage, isEarly));

  private settle(head: number): number {
    const at = this.parts.context.clock.now();
    const { heads = { settled: head, latest: head, at } } = this;
    this.heads = at - heads.at >= TICK_MS ? { settled: heads.latest, latest: head, at } : heads;
    return Math.min(head, this.heads.settled);
  }
}
