import { forEachConcurrently } from '../../ingest/for-each.js';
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
import { jobRetries, RetrySweep } from '../../ingest/retry/sweep.js';
import { findingOf, type FindingBody, type JobProgress, type ReportBody } from '../../model/schema/jobs.js';
import { rangeBody } from '../../model/schema/ranges.js';
import type { Sources } from '../../nodes/sources.js';
import { isAmongRemoved, removedHeights } from '../../store/coverage.js';
import type { Writing } from '../../store/writer/writer.js';
import { gapFindings } from '../gap-findings.js';
import { JobStop, type StallSettings } from '../job-stop.js';
import { crossCheck, refetch, type NodeCheckResult } from './node-checks.js';
import { HeightSample } from './sample.js';
import type { VerifiedStore } from './verified-store.js';

const AGREES: NodeCheckResult = { kind: 'agrees' };

export interface VerifyPlan extends StallSettings {
  readonly range: HeightRange;
  /** True if the user has named no range. Then what retention has removed is no fault. */
  readonly excusesRemoved: boolean;
  readonly sample: number;
  /** Compare every block that was not cross-checked when it was stored. */
  readonly crossCheck: boolean;
  readonly blocksInFlight: number;
}

export interface VerifyParts {
  readonly target: VerifiedStore;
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
  private readonly stop: JobStop;
  private readonly counts = { read: 0, failures: 0, crossChecked: 0, crossCheckedBefore: 0, sampled: 0 };
  private lastResultAt = -Infinity;

  constructor(
    private readonly plan: VerifyPlan,
    private readonly parts: VerifyParts,
    private readonly progress: JobProgress,
    cancellation: AbortSignal,
    private readonly context: Context,
  ) {
    this.sample = new HeightSample(plan.sample);
    const lastSignOfLife = (): number =>
      parts.sources ? Math.max(parts.sources.lastAnswerAt, this.lastResultAt) : Infinity;
    this.stop = new JobStop(plan, lastSignOfLife, cancellation, context);
  }

  run(): Promise<ReportBody> {
    return this.stop.run(() => this.checkAll());
  }

  private async checkAll(): Promise<ReportBody> {
    const { range, sample } = this.plan;
    const { target } = this.parts;
    const coverage = await target.coverage();
    const complete = clip(coverage.complete, range);
    this.progress.total = countHeights(complete) + Math.min(sample, countHeights(complete));
    await this.pass(complete, (height, isRetry) => this.check(height, isRetry));
    const sampled = rangesOf(this.sample.heights());
    await this.pass(sampled, (height) => this.checkSampled(height));
    if (sample > 0 && sampled.length === 0 && this.faults.size === 0) {
      this.addFinding('unproven', complete, 'the Access node has none of these heights, so none was sampled');
    }

    await this.checkPartial(clip(coverage.partial ?? [], range));
    // Retention goes on during the check.
    const removedNow = clip(removedHeights(await target.coverage()), range);
    const excused = this.plan.excusesRemoved ? removedNow : [];
    const gaps = [
      ...(await gapFindings(subtract(subtract([range], complete), excused), coverage, (height) =>
        target.causeAt(height),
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

  /** Reads the blocks that retention has left in part. No node is asked, since they are no whole answers. */
  private async checkPartial(ranges: Ranges): Promise<void> {
    const { partial } = this.parts.target;
    if (!partial) return;
    for (const { from, to } of ranges) {
      for (let next = from; next <= to;) {
        if (this.stop.signal.aborted)
          return this.addFinding('unproven', clip(ranges, { from: next, to: Infinity }), 'stopped');
        await shareEventLoop();
        let height = next;
        try {
          height = (await partial.next(next)) ?? Infinity;
          // A block that retention changes meanwhile looks damaged, but not twice.
          const block =
            height > to ? undefined : await partial.inspect(height).catch(() => partial.inspect(height));
          this.counts.read += block ? 1 : 0;
          this.counts.failures += block?.errors.length ?? 0;
          this.lastResultAt = this.context.clock.now();
        } catch (error) {
          if (!hasCode(error, 'store_unreadable')) throw error;
          this.addFinding('damaged', height, error.message);
        }
        next = height + 1;
      }
    }
  }

  /** Checks each height, and again where no node answered. What is left after that is unproven. */
  private async pass(heights: Ranges, check: Check): Promise<void> {
    const { signal, isStopped } = this.stop;
    const settled = new HeightCollector();
    let silence: string | undefined;
    const attempt = async (height: number, isRetry: boolean): Promise<boolean> => {
      const result = await this.resultOf(height, check(height, isRetry));
      if (!result || signal.aborted) return false;
      if (!isRetry) this.progress.done++;
      if (result.kind === 'unanswered') {
        silence ??= result.detail;
        return false;
      }
      this.lastResultAt = this.context.clock.now();
      settled.add(height);
      if (result.kind !== 'agrees') this.addFinding(result.kind, height, result.detail);
      else if (result.isWordedDifferently) this.wordedDifferently.add(height);
      return true;
    };

    const concurrency = this.plan.blocksInFlight;
    await forEachConcurrently(heightsIn(heights), { concurrency, isStopped }, (height) =>
      attempt(height, false),
    );
    const left = (): Ranges => subtract(heights, settled.ranges);
    const sweep = new RetrySweep((height) => attempt(height, true), concurrency);
    for await (const again of jobRetries(left, this.context.clock, signal))
      await sweep.round(again, isStopped);
    if (left().length > 0)
      this.addFinding('unproven', left(), [silence, this.stop.reason].filter(Boolean).join('; '));
  }

  /** Gives undefined after an error that ends the whole job. */
  private async resultOf(
    height: number,
    checking: Promise<NodeCheckResult>,
  ): Promise<NodeCheckResult | undefined> {
    try {
      return await checking;
    } catch (error) {
      if (
        hasCode(error, 'store_unreadable', 'out_of_range') &&
        isAmongRemoved(await this.parts.target.coverage(), height)
      ) {
        this.removedMeanwhile.add(height);
        return AGREES;
      }
      if (hasCode(error, 'store_unreadable')) return { kind: 'damaged', detail: error.message };
      this.stop.fail(error);
      return undefined;
    }
  }

  private async check(height: number, isRetry: boolean): Promise<NodeCheckResult> {
    const { target, sources, writer } = this.parts;
    const block = await target.inspect(height);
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
    const result = await crossCheck(block, { sources, writer }, this.stop.signal);
    if (result.kind === 'agrees') this.counts.crossChecked++;
    return result;
  }

  private async checkSampled(height: number): Promise<NodeCheckResult> {
    const { target, sources } = this.parts;
    if (!sources) return { kind: 'unproven', detail: 'there is no node to compare with' };
    const result = await refetch(await target.inspect(height), sources, this.stop.signal);
    if (result.kind === 'agrees') this.counts.sampled++;
    return result;
  }

  private addFinding(kind: FindingBody['kind'], heights: number | Ranges, detail: string): void {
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
    const outcome = ok
      ? `are complete${excused.length > 0 ? ' or removed' : ''}, and the indexes agree`
      : 'are NOT verified';
    return `Heights ${formatRanges([this.plan.range])} ${outcome}: ${facts.filter(Boolean).join('; ')}.`;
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
