import { setImmediate as nextTurn } from 'node:timers/promises';
import { TaskWindow } from '../../base/concurrency.js';
import type { Context } from '../../base/context.js';
import { hasCode } from '../../base/errors.js';
import {
  clip,
  countHeights,
  formatRanges,
  HeightCollector,
  heightsIn,
  subtract,
  type HeightRange,
  type Ranges,
} from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import type { FindingBody, Progress, ReportBody } from '../../schema/jobs.js';
import { findingOf, rangeBody } from '../../schema/ranges.js';
import type { Sources } from '../../sources/sources.js';
import type { BlockRecord } from '../../store/records.js';
import type { Writer } from '../../writer/writer.js';
import { gapFindings } from '../gap-findings.js';
import { crossCheck, refetch, type Verdict } from './node-checks.js';
import { Sample } from './sample.js';
import type { Subject } from './subject.js';

/** Local reads never wait, so a scan makes room for other work this often. */
const BLOCKS_PER_TURN = 128;

export interface VerifyPlan {
  readonly range: HeightRange;
  readonly sample: number;
  /** Compare every block that was not cross-checked when it was stored. */
  readonly crossCheck: boolean;
  readonly blocksInFlight: number;
}

export interface VerifyParts {
  readonly subject: Subject;
  /** Connected. Needed for a sample or a cross-check. */
  readonly sources?: Sources;
  /** Given only if agreement is to be recorded. */
  readonly writer?: Writer;
}

/** One check of a range. A height counts as proved only when its check has run to the end. */
export class Verification {
  private readonly faults = new Map<FindingBody['kind'], { heights: HeightCollector; detail: string }>();
  private readonly wordedDifferently = new HeightCollector();
  private readonly sample: Sample;
  private readonly counts = { failures: 0, crossChecked: 0, crossCheckedBefore: 0, sampled: 0 };
  private fatal: { error: unknown } | undefined;

  constructor(
    private readonly plan: VerifyPlan,
    private readonly parts: VerifyParts,
    private readonly progress: Progress,
    private readonly context: Pick<Context, 'signal'>,
  ) {
    this.sample = new Sample(plan.sample);
  }

  async run(): Promise<ReportBody> {
    const { range, sample } = this.plan;
    const { subject } = this.parts;
    const coverage = await subject.coverage();
    const complete = clip(coverage.complete, range);
    const gaps = await gapFindings(subtract([range], complete), coverage, (height) =>
      subject.causeAt(height),
    );
    this.progress.total = countHeights(complete) + Math.min(sample, countHeights(complete));
    const unchecked = subtract(
      complete,
      await this.forEach(heightsIn(complete), (height) => this.check(height)),
    );
    const sampled = this.sample.heights();
    const isSampleDone =
      countHeights(await this.forEach(sampled, (height) => this.checkSampled(height))) === sampled.length;

    const findings = [
      ...gaps,
      ...[...this.faults].flatMap(([kind, { heights, detail }]) => findingOf(kind, heights.ranges, detail)),
      ...findingOf(
        'unproven',
        unchecked.length > 0 || isSampleDone ? unchecked : complete,
        'stopped on request',
      ),
    ];
    if (sample > 0 && sampled.length === 0 && findings.length === 0) {
      findings.push(
        ...findingOf('unproven', complete, 'the Access node has none of these heights, so none was sampled'),
      );
    }
    const ok = findings.length === 0;
    return {
      ok,
      range: rangeBody(range),
      summary: this.summary(ok, complete),
      findings,
      notes: this.notes(),
    };
  }

  /** Resolves with the heights whose check ended. */
  private async forEach(
    heights: Iterable<number>,
    check: (height: number) => Promise<void>,
  ): Promise<Ranges> {
    const { signal } = this.context;
    const window = new TaskWindow(this.plan.blocksInFlight);
    const ended = new HeightCollector();
    let started = 0;
    for (const height of heights) {
      if (++started % BLOCKS_PER_TURN === 0) await nextTurn();
      if (signal.aborted || this.fatal) break;
      await window.start(async () => {
        try {
          await check(height);
        } catch (error) {
          if (hasCode(error, 'store_unreadable')) this.note('damaged', height, error.message);
          else if (!signal.aborted) this.fatal ??= { error };
        }
        if (signal.aborted) return;
        ended.add(height);
        this.progress.done++;
      });
    }
    await window.drain();
    if (this.fatal) throw this.fatal.error;
    return ended.ranges;
  }

  private async check(height: number): Promise<void> {
    const { subject, sources, writer } = this.parts;
    const block = await subject.inspect(height);
    this.counts.failures += block.errors.length;
    if (!sources) return;
    const isServed =
      height >= (sources.network?.firstHeight ?? 0) && height <= (sources.access.sealedHeight ?? 0);
    if (isServed) this.sample.offer(height, block.errors.length > 0);
    if (!this.plan.crossCheck) return;
    if (block.crossChecked) return void this.counts.crossCheckedBefore++;
    if (!this.accept(block, await crossCheck(block, sources, this.context.signal))) return;
    this.counts.crossChecked++;
    await writer?.write({ ...block, crossChecked: true }, { isIntended: false });
  }

  private async checkSampled(height: number): Promise<void> {
    const { subject, sources } = this.parts;
    const block = await subject.inspect(height);
    if (sources && this.accept(block, await refetch(block, sources, this.context.signal)))
      this.counts.sampled++;
  }

  private accept({ height }: BlockRecord, verdict: Verdict): boolean {
    if (verdict.kind === 'agrees') {
      if (verdict.isWordedDifferently) this.wordedDifferently.add(height);
    } else if (!this.context.signal.aborted) {
      this.note(verdict.kind, height, verdict.detail);
    }
    return verdict.kind === 'agrees';
  }

  private note(kind: FindingBody['kind'], height: number, detail: string): void {
    const fault = this.faults.get(kind) ?? { heights: new HeightCollector(), detail };
    this.faults.set(kind, fault);
    fault.heights.add(height);
  }

  private summary(ok: boolean, complete: Ranges): string {
    const { failures, crossChecked, crossCheckedBefore, sampled } = this.counts;
    const facts = [
      `${counted(countHeights(complete), 'complete block')} with ${counted(failures, 'failure')}`,
      this.plan.crossCheck &&
        `${crossChecked.toLocaleString('en-US')} cross-checked now and ${crossCheckedBefore.toLocaleString('en-US')} before`,
      this.plan.sample > 0 && `${counted(sampled, 'sampled block')} as the nodes have them`,
    ];
    const verdict = ok ? 'are complete, and the indexes agree' : 'are NOT verified';
    return `Heights ${formatRanges([this.plan.range])} ${verdict}: ${facts.filter(Boolean).join('; ')}.`;
  }

  private notes(): string[] {
    const { ranges } = this.wordedDifferently;
    if (ranges.length === 0) return [];
    return [
      `the nodes now word a failure differently at heights ${formatRanges(ranges)}; texts are outside consensus, so that is no fault`,
    ];
  }
}
