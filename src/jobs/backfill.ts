import { untilAborted } from '../base/abort.js';
import type { Context } from '../base/context.js';
import { hasCode, messageOf } from '../base/errors.js';
import {
  clip,
  countHeights,
  formatRanges,
  HeightCollector,
  heightsIn,
  intersect,
  overlap,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { counted } from '../base/text.js';
import { heightsWithoutAccounts } from '../ingest/accounts-filler.js';
import { CrossChecker } from '../ingest/cross-checker.js';
import { fillHeight } from '../ingest/fill-height.js';
import { forEachConcurrently } from '../ingest/for-each.js';
import { feedHeaders, type FeedItem } from '../ingest/header-feed.js';
import type { IngestParts } from '../ingest/parts.js';
import { sweep } from '../ingest/retry/sweep.js';
import { Rewrite, type IsProtected } from '../ingest/rewrite.js';
import type { Id } from '../model/ids.js';
import { findingOf, type JobProgress, type ReportBody } from '../model/schema/jobs.js';
import { rangeBody } from '../model/schema/ranges.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import { DatabaseUnavailableError } from '../store/cluster-store.js';
import {
  removedHeights,
  triedHeights,
  uncheckedHeights,
  unfilledHeights,
  wholeHeights,
  type Coverage,
} from '../store/coverage.js';
import type { BlockReader } from '../store/store.js';
import { RemovalLog } from '../store/writer/removal-log.js';
import { gapFindings, noteOn, whyNotServed } from './gap-findings.js';
import { JobRun, retryLeft, type JobLimits } from './job-run.js';

export interface BackfillPlan extends JobLimits {
  readonly range: HeightRange;
  /** The heights whose headers the Access node has. */
  readonly served: HeightRange;
  /** Present for a rewrite, to say which failures it must keep. */
  readonly rewrite: IsProtected | undefined;
  readonly crossCheck: boolean;
  /** Also fetch the heights that a limit has skipped. */
  readonly fetchesSkipped: boolean;
  readonly indexAccounts: boolean;
  readonly nodeIds: readonly Id[] | undefined;
}

/** What a backfill would ask about. It asks nothing and writes nothing. */
export async function dryRun(
  { range, rewrite, fetchesSkipped, indexAccounts }: BackfillPlan,
  coverage: Coverage,
  store: BlockReader | undefined,
): Promise<ReportBody> {
  const skipped = fetchesSkipped ? clip(coverage.skipped ?? [], range) : [];
  const todo = rewrite ? [range] : union(unfilledHeights(coverage, range), skipped);
  const rewritten = rewrite ? countHeights(clip(coverage.complete, range)) : 0;
  // Blocks that are not complete get their accounts with their texts.
  const noAccounts = indexAccounts
    ? intersect(heightsWithoutAccounts(coverage, range), coverage.complete)
    : [];
  const accounts = ` Accounts would be added to ${counted(countHeights(noAccounts), 'stored block')}.`;
  const gaps = await gapFindings(todo, coverage, store);
  return {
    ok: true,
    range: rangeBody(range),
    summary: `Dry run: ${counted(countHeights(todo), 'block')} of heights ${formatRanges([range])} would be fetched.${indexAccounts ? accounts : ''}`,
    findings: [...gaps, ...findingOf('no_accounts', noAccounts)],
    notes: rewritten > 0 ? [`${counted(rewritten, 'complete block')} would be replaced`] : [],
  };
}

/** One run over a range. It keeps no checkpoint: the next run starts from what the store still lacks. */
export class Backfill {
  private readonly filled = new HeightCollector();
  private readonly removals: RemovalLog;
  private readonly rewrite: Rewrite | undefined;
  private readonly job: JobRun;
  private whyNoHeader = 'not reached';

  constructor(
    private readonly plan: BackfillPlan & IngestParts,
    private readonly progress: JobProgress,
    context: Context,
  ) {
    const { sources, rewrite, maxWaitMs, lastWaitedAt } = plan;
    // Removals are logged as warnings, because the command shows nothing less by default.
    this.removals = new RemovalLog(context, 'warn');
    this.rewrite = rewrite && new Rewrite(sources.executionNodes.all.length > 0, rewrite, this.removals);
    this.job = new JobRun(context, maxWaitMs, () => Math.max(sources.lastAnswerAt, lastWaitedAt()));
  }

  /** Fails if the store does. A node that fails only leaves heights unresolved. */
  async run(): Promise<ReportBody> {
    const { writer, range, served, fetchesSkipped } = this.plan;
    await writer.intend(range);
    if (fetchesSkipped) await writer.unskip([overlap(range, served)]);
    try {
      await this.job.until(untilAborted(this.job.context.signal, this.fill()));
    } finally {
      await writer.flush();
      this.removals.flush();
    }
    return this.report();
  }

  private async fill(): Promise<void> {
    const { context, isStopped } = this.job;
    const { concurrency } = this.plan;
    const { held, missing } = await this.fetchable();
    this.progress.total = countHeights(held) + countHeights(missing);
    await forEachConcurrently(this.items(held, missing), { concurrency, isStopped }, async (item) => {
      await this.attempt(item, false);
      if (!isStopped()) this.progress.done++;
    });
    // This comes before the retries, because a witness may name a failure whose text is then wanted.
    if (this.plan.crossCheck) await this.crossCheck();

    const left = async (): Promise<Ranges> => union(...Object.values(await this.fetchable()));
    await retryLeft(left, concurrency, context, (heights, round) =>
      sweep(heights, round, (height) => this.attempt({ height }, true)),
    );
  }

  /** Goes on for as long as it makes progress. It does not wait for a witness that is slow or failing. */
  private async crossCheck(): Promise<void> {
    const { context, isStopped } = this.job;
    const { range, concurrency } = this.plan;
    const checker = new CrossChecker(this.plan, context);
    for (let number = 0, before = Infinity; !isStopped(); number++) {
      const heights = clip(await checker.pending(), range);
      if (countHeights(heights) >= before) return;
      before = countHeights(heights);
      await checker.round(heights, { number, concurrency, isStopped });
    }
  }

  private async *items(held: Ranges, missing: Ranges): AsyncGenerator<FeedItem> {
    for (const height of heightsIn(held)) yield { height };
    yield* feedHeaders(this.plan.sources.access, missing, this.job.context);
  }

  private async attempt({ height, header }: FeedItem, isRetry: boolean): Promise<boolean> {
    const { nodeIds, crossCheck, indexAccounts } = this.plan;
    const { signal } = this.job.context;
    const options = { header, isRetry, rewrite: this.rewrite, nodeIds, crossCheck, indexAccounts, signal };
    try {
      const isWhole = await fillHeight(this.plan, height, { ...options, priority: 'background' });
      if (isWhole) this.filled.add(height);
      return isWhole;
    } catch (error) {
      if (signal.aborted) return false;
      const isOutage = hasCode(error, 'unavailable') && !(error instanceof DatabaseUnavailableError);
      if (!isCallFailure(error) && !isOutage) throw error;
      this.whyNoHeader = `no usable header from the Access node (${messageOf(error)})`;
      return false;
    }
  }

  private unresolved(coverage: Coverage): Ranges {
    const { range, rewrite } = this.plan;
    return rewrite ? subtract([range], this.filled.ranges) : unfilledHeights(coverage, range);
  }

  /** A held block has its header. A missing one needs an Access node that has it. */
  private async fetchable(): Promise<{ held: Ranges; missing: Ranges }> {
    const coverage = await this.plan.store.coverage();
    const todo = this.unresolved(coverage);
    const held = intersect(todo, wholeHeights(coverage));
    return { held, missing: clip(subtract(todo, held), this.plan.served) };
  }

  private async report(): Promise<ReportBody> {
    const { store, range, served, rewrite } = this.plan;
    const coverage = await store.coverage();
    const unresolved = this.unresolved(coverage);
    const foreign = subtract(subtract(unresolved, [served]), triedHeights(coverage));
    const { stopReason } = this.job;
    const done = `${rewrite ? 'Rewrote' : 'Filled'} ${counted(countHeights(this.filled.ranges), 'block')}`;
    const heights = `heights ${formatRanges([range])}`;
    const shrunk = this.rewrite?.shrunk.ranges ?? [];
    const guarded = intersect(this.rewrite?.protectedHeights.ranges ?? [], unresolved);
    const unchecked = this.plan.crossCheck ? clip(uncheckedHeights(coverage), range) : [];
    const elsewhere = subtract(unfilledHeights(coverage, coverage.intended), [range]);
    const removed = rewrite ? [] : clip(removedHeights(coverage), range);
    const ok = unresolved.length === 0;
    return {
      ok,
      range: rangeBody(range),
      summary: ok
        ? `${done}; ${heights} are complete${removed.length > 0 ? ' or removed' : ''}.`
        : `${done} of ${heights}; ${counted(countHeights(unresolved), 'block')} unresolved.`,
      findings: [
        ...findingOf('missing', foreign, whyNotServed(served)),
        ...(await gapFindings(subtract(unresolved, foreign), coverage, store, this.whyNoHeader)),
        ...findingOf(
          'kept',
          subtract(intersect(unresolved, coverage.complete), guarded),
          'no answer was good enough to replace it, so the old block stays; to drop a failure takes two witnesses',
        ),
        ...findingOf('kept', guarded, 'a pin or a keep rule protects a failure that would go or change'),
      ],
      notes: [
        ...(stopReason && !ok ? [stopReason] : []),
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
