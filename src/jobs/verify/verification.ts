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
import { forEachConcurrently } from '../../ingest/for-each.js';
import { sweep } from '../../ingest/retry/sweep.js';
import type { BlockRecord } from '../../model/records.js';
import { findingOf, type FindingBody, type JobProgress, type ReportBody } from '../../model/schema/jobs.js';
import { rangeBody } from '../../model/schema/ranges.js';
import type { Sporks } from '../../nodes/sporks.js';
import { isAmongRemoved, removedHeights } from '../../store/coverage.js';
import type { Writing } from '../../store/writer/writer.js';
import { gapFindings, noteOn } from '../gap-findings.js';
import { JobRun, retryLeft, type JobLimits } from '../job-run.js';
import { crossCheck, refetch, type NodeCheckResult } from './node-checks.js';
import { HeightSample } from './sample.js';
import { inspectLocally, type VerifiedStore } from './verified-store.js';

const AGREES: NodeCheckResult = { kind: 'agrees' };
const NOT_SERVED: NodeCheckResult = {
  kind: 'unproven',
  detail: 'no Access node that answers has them; add one of their spork to --historical-access-addr',
};

export interface VerifyPlan extends JobLimits {
  readonly range: HeightRange;
  /** True if the user has named no range. Then what retention has removed is no fault. */
  readonly excusesRemoved: boolean;
  readonly sample: number;
  /** Compare every block that was not cross-checked when it was stored. */
  readonly crossCheck: boolean;
  readonly target: VerifiedStore;
  /** Connected. Needed for a sample or a cross-check. */
  readonly sporks?: Sporks;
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
  private readonly job: JobRun;
  private readonly counts = { read: 0, failures: 0, crossChecked: 0, crossCheckedBefore: 0, sampled: 0 };
  private lastResultAt = -Infinity;

  constructor(
    private readonly plan: VerifyPlan,
    private readonly progress: JobProgress,
    context: Context,
  ) {
    this.sample = new HeightSample(plan.sample);
    // A check that asks no node cannot stall.
    this.job = new JobRun(context, plan.maxWaitMs, () =>
      Math.max(plan.sporks?.lastAnswerAt ?? Infinity, plan.lastWaitedAt(), this.lastResultAt),
    );
  }

  run(): Promise<ReportBody> {
    return this.job.until(this.checkAll());
  }

  private async checkAll(): Promise<ReportBody> {
    const { target, range, sample } = this.plan;
    const coverage = await target.coverage();
    const complete = clip(coverage.complete, range);
    this.progress.total = countHeights(complete) + Math.min(sample, countHeights(complete));
    await this.pass(complete, (height, isRetry) => this.check(height, isRetry));
    const sampled = rangesOf(this.sample.heights());
    await this.pass(sampled, (height) => this.checkSampled(height));
    if (sample > 0 && sampled.length === 0 && this.faults.size === 0) {
      this.addFinding('unproven', complete, 'no Access node has any of these heights, so none was sampled');
    }

    await this.checkPartial(clip(coverage.partial ?? [], range));
    // Retention goes on during the check.
    const removedNow = clip(removedHeights(await target.coverage()), range);
    const excused = this.plan.excusesRemoved ? removedNow : [];
    const gaps = [
      ...(await gapFindings(subtract(subtract([range], complete), excused), coverage, target.local)),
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
      notes: [
        ...noteOn(
          this.wordedDifferently.ranges,
          (list) =>
            `the nodes now word a failure differently at heights ${list}; texts are outside consensus, so that is no fault`,
        ),
        ...noteOn(excused, (list) => `heights ${list} were removed in whole or in part, or skipped`),
      ],
    };
  }

  /** Reads the blocks that retention has left in part. No node is asked, since they are no whole answers. */
  private async checkPartial(ranges: Ranges): Promise<void> {
    const store = this.plan.target.local;
    if (!store) return;
    for (const { from, to } of ranges) {
      for (let next = from; next <= to;) {
        if (this.job.isStopped())
          return this.addFinding('unproven', clip(ranges, { from: next, to: Infinity }), 'stopped');
        await shareEventLoop();
        let height = next;
        try {
          height = (await store.summaryFrom(next))?.height ?? Infinity;
          const inspect = (): Promise<BlockRecord | undefined> => inspectLocally(store, height);
          // A block that retention changes meanwhile looks damaged, but not twice.
          const block = height > to ? undefined : await inspect().catch(inspect);
          this.counts.read += block ? 1 : 0;
          this.counts.failures += block?.errors.length ?? 0;
          this.lastResultAt = this.job.context.clock.now();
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
    const { context, isStopped } = this.job;
    const { concurrency } = this.plan;
    const settled = new HeightCollector();
    let silence: string | undefined;
    const attempt = async (height: number, isRetry: boolean): Promise<boolean> => {
      const result = await check(height, isRetry).catch((error: unknown) =>
        this.resultOfError(height, error),
      );
      if (isStopped()) return false;
      if (!isRetry) this.progress.done++;
      if (result.kind === 'unanswered') {
        silence ??= result.detail;
        return false;
      }
      this.lastResultAt = this.job.context.clock.now();
      settled.add(height);
      if (result.kind !== 'agrees') this.addFinding(result.kind, height, result.detail);
      else if (result.isWordedDifferently) this.wordedDifferently.add(height);
      return true;
    };

    await forEachConcurrently(heightsIn(heights), { concurrency, isStopped }, (height) =>
      attempt(height, false),
    );
    const left = (): Ranges => subtract(heights, settled.ranges);
    await retryLeft(left, concurrency, context, (again, round) =>
      sweep(again, round, (height) => attempt(height, true)),
    );
    if (left().length > 0)
      this.addFinding('unproven', left(), [silence, this.job.stopReason].filter(Boolean).join('; '));
  }

  /** Rethrows an error that ends the whole job. */
  private async resultOfError(height: number, error: unknown): Promise<NodeCheckResult> {
    const mayBeRemoved = hasCode(error, 'store_unreadable', 'out_of_range');
    if (mayBeRemoved && isAmongRemoved(await this.plan.target.coverage(), height)) {
      this.removedMeanwhile.add(height);
      return AGREES;
    }
    if (hasCode(error, 'store_unreadable')) return { kind: 'damaged', detail: error.message };
    if (this.job.isStopped()) return { kind: 'unanswered', detail: 'stopped' };
    throw error;
  }

  private async check(height: number, isRetry: boolean): Promise<NodeCheckResult> {
    const { target, sporks, writer } = this.plan;
    const sources = sporks?.at(height);
    const block = await target.inspect(height);
    if (!isRetry) {
      this.counts.read++;
      this.counts.failures += block.errors.length;
      if (sources) this.sample.offer(height, block.errors.length > 0);
    }
    if (!sporks || !this.plan.crossCheck) return AGREES;
    if (block.crossChecked) {
      this.counts.crossCheckedBefore++;
      return AGREES;
    }
    if (!sources) return NOT_SERVED;
    const result = await crossCheck(block, { sources, writer }, this.job.context.signal);
    if (result.kind === 'agrees') this.counts.crossChecked++;
    return result;
  }

  private async checkSampled(height: number): Promise<NodeCheckResult> {
    const { target, sporks } = this.plan;
    const sources = sporks?.at(height);
    if (!sources) return NOT_SERVED;
    const result = await refetch(await target.inspect(height), sources, this.job.context.signal);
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
}
