import { untilAborted } from '../base/abort.js';
import type { Context } from '../base/context.js';
import {
  clip,
  countHeights,
  formatRanges,
  HeightCollector,
  hull,
  intersect,
  overlap,
  subtract,
  union,
  type Ranges,
} from '../base/ranges.js';
import { counted } from '../base/text.js';
import type { Rewrite } from '../ingest/rewrite.js';
import { findingOf, type FindingBody, type JobProgress, type ReportBody } from '../model/schema/jobs.js';
import { rangeBody } from '../model/schema/ranges.js';
import {
  removedHeights,
  triedHeights,
  uncheckedHeights,
  unfilledHeights,
  type Coverage,
} from '../store/coverage.js';
import { RemovalLog } from '../store/writer/removal-log.js';
import { currentRange, type BackfillJob } from './backfill-plan.js';
import { gapFindings, noteOn, unproven, whyNotKnown, whyNotServed } from './gap-findings.js';
import { JobRun } from './job-run.js';
import { SporkBackfill, type SharedWork } from './spork-backfill.js';

const NOT_REPLACED =
  'no answer was good enough to replace it, so the old block stays; to drop a failure takes two witnesses';

/** One run over a range, on all its sporks at once. It keeps no checkpoint: the next run starts from what the store still lacks. */
export class Backfill {
  private readonly shared: SharedWork;
  private readonly parts: SporkBackfill[];

  constructor(
    private readonly job: BackfillJob,
    progress: JobProgress,
    context: Context,
  ) {
    const { sporks, maxWaitMs, lastWaitedAt } = job;
    const run = new JobRun(context, maxWaitMs, () => Math.max(sporks.lastAnswerAt, lastWaitedAt()));
    this.shared = {
      run,
      progress,
      filled: new HeightCollector(),
      inFlight: new Set(),
      // Removals are logged as warnings, because the command shows nothing less by default.
      removals: new RemovalLog(context, 'warn'),
      working: new Set(),
      unresolved: (coverage) => this.unresolved(coverage),
    };
    this.parts = sporks.all.map((node) => new SporkBackfill(node, job, this.shared));
  }

  /** Fails if the store does. A node that fails only leaves heights unresolved. */
  async run(): Promise<ReportBody> {
    const { store, writer, sporks, range } = this.job;
    const { run, removals } = this.shared;
    // The store's range never shrinks, so an end that only a silent node could confirm is left out of it.
    const known = hull([...sporks.heights, ...triedHeights(await store.coverage())]);
    if (known) await writer.intend(overlap(range, known));
    try {
      await run.until(untilAborted(run.context.signal, Promise.all(this.parts.map((part) => part.run()))));
    } finally {
      await writer.flush();
      removals.flush();
    }
    return this.report();
  }

  private unresolved(coverage: Coverage): Ranges {
    const range = currentRange(this.job);
    return this.job.rewrite ? subtract([range], this.shared.filled.ranges) : unfilledHeights(coverage, range);
  }

  /** Says why each of these heights is unresolved, by the node that has it. */
  private async gaps(unresolved: Ranges, coverage: Coverage): Promise<FindingBody[]> {
    const { store, sporks } = this.job;
    const foreign = subtract(subtract(unresolved, sporks.heights), triedHeights(coverage));
    const findings = findingOf('missing', foreign, whyNotServed(sporks));
    let left = subtract(unresolved, foreign);
    const explain = async (heights: Ranges, outage?: string, whyMissing?: string): Promise<void> => {
      findings.push(
        ...(await gapFindings(heights, coverage, store, outage ?? whyMissing)),
        ...findingOf('kept', intersect(heights, coverage.complete), outage ?? NOT_REPLACED),
      );
      left = subtract(left, heights);
    };
    for (const { node, outage, whyNoHeader } of this.parts)
      if (node.heights) await explain(clip(left, node.heights), outage, whyNoHeader);
    await explain(left);
    return findings;
  }

  private async report(): Promise<ReportBody> {
    const { store, sporks, bounds, rewrite, crossCheck } = this.job;
    const { run, filled } = this.shared;
    const range = currentRange(this.job);
    const coverage = await store.coverage();
    const unresolved = this.unresolved(coverage);
    const done = `${rewrite ? 'Rewrote' : 'Filled'} ${counted(countHeights(filled.ranges), 'block')}`;
    const heights = `heights ${formatRanges([range])}`;
    const ofRewrites = (pick: (rewrite: Rewrite) => HeightCollector): Ranges =>
      union(...this.parts.map((part) => (part.rewrite ? pick(part.rewrite).ranges : [])));
    const shrunk = ofRewrites(({ shrunk }) => shrunk);
    const guarded = intersect(
      ofRewrites(({ protectedHeights }) => protectedHeights),
      unresolved,
    );
    const unchecked = crossCheck ? clip(uncheckedHeights(coverage), range) : [];
    const elsewhere = subtract(unfilledHeights(coverage, coverage.intended), [range]);
    const removed = rewrite ? [] : clip(removedHeights(coverage), range);
    // A node that never answered may have more heights, unless the user has named both ends and all are there.
    const isOpen = bounds.from === 0 || bounds.to === Infinity;
    const silent = isOpen || unresolved.length > 0 ? sporks.unknown : [];
    const ok = unresolved.length + silent.length === 0;
    const lacks = [
      unresolved.length > 0 && `${counted(countHeights(unresolved), 'block')} unresolved`,
      silent.length > 0 && `${counted(silent.length, 'Access node')} not reached`,
    ];
    return {
      ok,
      range: rangeBody(range),
      summary: ok
        ? `${done}; ${heights} are complete${removed.length > 0 ? ' or removed' : ''}.`
        : `${done} of ${heights}; ${lacks.filter(Boolean).join(', and ')}.`,
      findings: [
        ...(await this.gaps(subtract(unresolved, intersect(guarded, coverage.complete)), coverage)),
        ...silent.map((node) => unproven(whyNotKnown(node))),
        ...findingOf('kept', guarded, 'a pin or a keep rule protects a failure that would go or change'),
      ],
      notes: [
        ...(run.stopReason && !ok ? [run.stopReason] : []),
        ...noteOn(removed, (list) => `heights ${list} were removed, and only --rewrite fetches them again`),
        ...noteOn(shrunk, (list) => `the rewrite removed stored failures at heights ${list}`),
        ...noteOn(
          unchecked,
          (list) => `heights ${list} rest on one node's word; verify --cross-check --record checks them`,
        ),
        ...noteOn(elsewhere, (list) => `outside this range, the store's heights ${list} are not complete`),
      ],
    };
  }
}
