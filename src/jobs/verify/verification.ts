import { TaskWindow } from '../../base/concurrency.js';
import type { Context } from '../../base/context.js';
import { hasCode } from '../../base/errors.js';
import {
  clip,
  countHeights,
  formatRanges,
  HeightCollector,
  heightsIn,
  rangesOf,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import { shareEventLoop } from '../../base/time-slices.js';
import { RetrySweep } from '../../ingest/retry-sweep.js';
import { findingOf } from '../../model/schema/findings.js';
import type { FindingBody, JobProgress, ReportBody } from '../../model/schema/jobs.js';
import { rangeBody } from '../../model/schema/ranges.js';
import type { Sources } from '../../nodes/sources.js';
import { isAmongRemoved, removedHeights } from '../../store/coverage.js';
import type { Writing } from '../../store/writer/revocable-writer.js';
import { gapFindings } from '../gap-findings.js';
import { StallTimeout } from '../stall-timeout.js';
import { crossCheck, refetch, type NodeCheckResult } from './node-checks.js';
import { HeightSample } from './sample.js';
import type { VerifiedStore } from './verified-store.js';

const AGREES: NodeCheckResult = { kind: 'agrees' };

export interface VerifyPlan {
  readonly range: HeightRange;
  /** What retention has removed is no fault, because the user has named no range. */
  readonly excusesRemoved: boolean;
  readonly sample: number;
  /** Compare every block that was not cross-checked when it was stored. */
  readonly crossCheck: boolean;
  readonly blocksInFlight: number;
  readonly maxWaitMs: number;
  /** As in `BackfillPlan`. */
  readonly lastWaitedAt: () => number;
}

export interface VerifyParts {
  readonly subject: VerifiedStore;
  /** Connected. Needed for a sample or a cross-check. */
  readonly sources?: Sources;
  /** Given only if what the witnesses say is to be recorded. */
  readonly writer?: Writing;
}

type Check = (height: number, isRetry: boolean) => Promise<NodeCheckResult>;

/** One check of a range. A height counts as proved only when its check has ended in agreement. */
export class Verification {
  private readonly faults = new Map<
    FindingBody['kind'],
    { ranges: Ranges; more: HeightCollector; detail: string }
  >();
  private readonly wordedDifferently = new HeightCollector();
  private readonly removedMeanwhile = new HeightCollector();
  private readonly sample: HeightSample;
  private readonly patience: StallTimeout;
  private readonly counts = { read: 0, failures: 0, crossChecked: 0, crossCheckedBefore: 0, sampled: 0 };
  private lastVerdictAt = -Infinity;
  private fatal: { error: unknown } | undefined;

  constructor(
    private readonly plan: VerifyPlan,
    private readonly parts: VerifyParts,
    private readonly progress: JobProgress,
    cancellation: AbortSignal,
    private readonly context: Context,
  ) {
    this.sample = new HeightSample(plan.sample);
    const lastSignOfLife = (): number =>
      parts.sources ? Math.max(parts.sources.lastAnswerAt, this.lastVerdictAt) : Infinity;
    this.patience = new StallTimeout(
      () => Math.max(lastSignOfLife(), plan.lastWaitedAt()),
      plan.maxWaitMs,
      cancellation,
      context,
    );
  }

  async run(): Promise<ReportBody> {
    try {
      return await this.checkAll();
    } finally {
      this.patience.end();
    }
  }

  private async checkAll(): Promise<ReportBody> {
    const { range, sample } = this.plan;
    const { subject } = this.parts;
    const coverage = await subject.coverage();
    const complete = clip(coverage.complete, range);
    this.progress.total = countHeights(complete) + Math.min(sample, countHeights(complete));
    await this.pass(complete, (height, isRetry) => this.check(height, isRetry));
    const sampled = rangesOf(this.sample.heights());
    await this.pass(sampled, (height) => this.checkSampled(height));
    if (sample > 0 && sampled.length === 0 && this.faults.size === 0) {
      this.note('unproven', complete, 'the Access node has none of these heights, so none was sampled');
    }

    await this.checkRemains(clip(coverage.partial ?? [], range));
    // Retention goes on during the check.
    const removedNow = clip(removedHeights(await subject.coverage()), range);
    const excused = this.plan.excusesRemoved ? removedNow : [];
    const gaps = [
      ...(await gapFindings(subtract(subtract([range], complete), excused), coverage, (height) =>
        subject.causeAt(height),
      )),
      ...findingOf('pruned', subtract(this.removedMeanwhile.ranges, excused), 'removed during the check'),
    ];
    const faults = [...this.faults].flatMap(([kind, { ranges, more, detail }]) =>
      findingOf(kind, union(ranges, more.ranges), detail),
    );
    const findings = [...gaps, ...faults];
    const ok = findings.length === 0;
    return {
      ok,
      range: rangeBody(range),
      summary: this.summary(ok, excused),
      findings,
      notes: this.notes(excused),
    };
  }

  /** What rules and limits have left is read too. No node is asked, as it is no whole answer. */
  private async checkRemains(ranges: Ranges): Promise<void> {
    const { remains } = this.parts.subject;
    if (!remains) return;
    for (const { from, to } of ranges) {
      for (let next = from; next <= to;) {
        if (this.patience.signal.aborted)
          return this.note('unproven', clip(ranges, { from: next, to: Infinity }), 'stopped');
        await shareEventLoop();
        let height = next;
        try {
          height = (await remains.next(next)) ?? Infinity;
          // A block that retention changes meanwhile looks damaged, but not twice.
          const block =
            height > to ? undefined : await remains.inspect(height).catch(() => remains.inspect(height));
          this.counts.read += block ? 1 : 0;
          this.counts.failures += block?.errors.length ?? 0;
          this.lastVerdictAt = this.context.clock.now();
        } catch (error) {
          if (!hasCode(error, 'store_unreadable')) throw error;
          this.note('damaged', height, error.message);
        }
        next = height + 1;
      }
    }
  }

  /** Checks each height, and again where no node answered. What is left after that is unproven. */
  private async pass(heights: Ranges, check: Check): Promise<void> {
    const { signal } = this.patience;
    const settled = new HeightCollector();
    let silence: string | undefined;
    const attempt = async (height: number, isRetry: boolean): Promise<boolean> => {
      const verdict = await this.verdictOf(height, check(height, isRetry));
      if (!verdict || signal.aborted) return false;
      if (!isRetry) this.progress.done++;
      if (verdict.kind === 'unanswered') {
        silence ??= verdict.detail;
        return false;
      }
      this.lastVerdictAt = this.context.clock.now();
      settled.add(height);
      if (verdict.kind !== 'agrees') this.note(verdict.kind, height, verdict.detail);
      else if (verdict.isWordedDifferently) this.wordedDifferently.add(height);
      return true;
    };

    const window = new TaskWindow(this.plan.blocksInFlight);
    for (const height of heightsIn(heights)) {
      if (signal.aborted) break;
      await window.start(async () => void (await attempt(height, false)));
    }
    await window.drain();
    const left = (): Ranges => subtract(heights, settled.ranges);
    await new RetrySweep(
      (height) => attempt(height, true),
      this.plan.blocksInFlight,
      () => signal.aborted,
    ).retry(left, this.context.clock, signal);
    if (this.fatal) throw this.fatal.error;
    const stopped = signal.aborted ? (this.patience.complaint ?? 'stopped on request') : undefined;
    if (left().length > 0) this.note('unproven', left(), [silence, stopped].filter(Boolean).join('; '));
  }

  /** Undefined after an error that ends the whole check. */
  private async verdictOf(
    height: number,
    checking: Promise<NodeCheckResult>,
  ): Promise<NodeCheckResult | undefined> {
    try {
      return await checking;
    } catch (error) {
      if (
        hasCode(error, 'store_unreadable', 'out_of_range') &&
        isAmongRemoved(await this.parts.subject.coverage(), height)
      ) {
        this.removedMeanwhile.add(height);
        return AGREES;
      }
      if (hasCode(error, 'store_unreadable')) return { kind: 'damaged', detail: error.message };
      if (!this.patience.signal.aborted) this.fatal = { error };
      this.patience.end();
      return undefined;
    }
  }

  private async check(height: number, isRetry: boolean): Promise<NodeCheckResult> {
    const { subject, sources, writer } = this.parts;
    const block = await subject.inspect(height);
    if (!isRetry) {
      this.counts.read++;
      this.counts.failures += block.errors.length;
      if (sources?.serves(height)) this.sample.offer(height, block.errors.length > 0);
    }
    if (!sources || !this.plan.crossCheck) return AGREES;
    if (block.crossChecked) {
      this.counts.crossCheckedBefore++;
      return AGREES;
    }
    const verdict = await crossCheck(block, { sources, writer }, this.patience.signal);
    if (verdict.kind === 'agrees') this.counts.crossChecked++;
    return verdict;
  }

  private async checkSampled(height: number): Promise<NodeCheckResult> {
    const { subject, sources } = this.parts;
    if (!sources) return { kind: 'unproven', detail: 'there is no node to compare with' };
    const verdict = await refetch(await subject.inspect(height), sources, this.patience.signal);
    if (verdict.kind === 'agrees') this.counts.sampled++;
    return verdict;
  }

  private note(kind: FindingBody['kind'], heights: number | Ranges, detail: string): void {
    const fault = this.faults.get(kind) ?? { ranges: [], more: new HeightCollector(), detail };
    this.faults.set(kind, fault);
    if (typeof heights === 'number') fault.more.add(heights);
    else fault.ranges = union(fault.ranges, heights);
  }

  private summary(ok: boolean, excused: Ranges): string {
    const { read, failures, crossChecked, crossCheckedBefore, sampled } = this.counts;
    const facts = [
      `read ${counted(read, 'block')} with ${counted(failures, 'failure')}`,
      this.plan.crossCheck &&
        `${crossChecked.toLocaleString('en-US')} cross-checked now and ${crossCheckedBefore.toLocaleString('en-US')} before`,
      this.plan.sample > 0 && `${counted(sampled, 'sampled block')} as the nodes have them`,
    ];
    const verdict = ok
      ? `are complete${excused.length > 0 ? ' or removed' : ''}, and the indexes agree`
      : 'are NOT verified';
    return `Heights ${formatRanges([this.plan.range])} ${verdict}: ${facts.filter(Boolean).join('; ')}.`;
  }

  private notes(excused: Ranges): string[] {
    const { ranges } = this.wordedDifferently;
    return [
      ranges.length > 0 &&
        `the nodes now word a failure differently at heights ${formatRanges(ranges)}; texts are outside consensus, so that is no fault`,
      excused.length > 0 && `heights ${formatRanges(excused)} were removed in whole or in part, or skipped`,
    ].filter((note) => note !== false);
  }
}
