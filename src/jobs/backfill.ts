import { untilAborted } from '../base/abort.js';
import { forEachConcurrently } from '../ingest/for-each.js';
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
import { feedHeaders, type FeedItem } from '../ingest/header-feed.js';
import type { IngestParts } from '../ingest/parts.js';
import { jobRetries, RetrySweep } from '../ingest/retry/sweep.js';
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
import { gapFindings, whyNotServed } from './gap-findings.js';
import { JobStop, type StallSettings } from './job-stop.js';

export interface BackfillPlan extends StallSettings {
  readonly range: HeightRange;
  /** The heights whose headers the Access node has. */
  readonly served: HeightRange;
  /** Present for a rewrite. */
  readonly rewrite: { readonly isProtected: IsProtected } | undefined;
  readonly crossCheck: boolean;
  /** Also fetch the heights that a limit has skipped. */
  readonly fetchesSkipped: boolean;
  readonly indexAccounts: boolean;
  readonly nodeIds: readonly Id[] | undefined;
  readonly blocksInFlight: number;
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
  const gaps = await gapFindings(todo, coverage, async (height) => (await store?.summary(height))?.cause);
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
  private readonly stop: JobStop;
  private whyNoHeader: string | undefined;

  constructor(
    private readonly plan: BackfillPlan,
    private readonly parts: IngestParts,
    private readonly progress: JobProgress,
    cancellation: AbortSignal,
    private readonly context: Context,
  ) {
    // Removals are logged as warnings, because the command shows nothing less by default.
    this.removals = new RemovalLog(context, 'warn');
    this.rewrite =
      plan.rewrite &&
      new Rewrite(parts.sources.executionNodes.all.length > 0, plan.rewrite.isProtected, this.removals);
    this.stop = new JobStop(plan, () => parts.sources.lastAnswerAt, cancellation, context);
  }

  /** Fails if the store does. A node that fails only leaves heights unresolved. */
  async run(): Promise<ReportBody> {
    const { range, served, fetchesSkipped } = this.plan;
    const { writer } = this.parts;
    await writer.intend(range);
    if (fetchesSkipped) await writer.unskip([overlap(range, served)]);
    try {
      await this.stop.run(() => untilAborted(this.stop.signal, this.fill()));
    } finally {
      await writer.flush();
      this.removals.flush();
    }
    return this.report();
  }

  private async fill(): Promise<void> {
    const { signal, isStopped } = this.stop;
    const concurrency = this.plan.blocksInFlight;
    const { held, missing } = await this.fetchable();
    this.progress.total = countHeights(held) + countHeights(missing);
    await forEachConcurrently(this.items(held, missing), { concurrency, isStopped }, async (item) => {
      await this.attempt(item, false);
      if (!signal.aborted) this.progress.done++;
    });
    // This comes before the retries, because a witness may name a failure whose text is then wanted.
    if (this.plan.crossCheck) await this.crossCheck();

    const sweep = new RetrySweep((height) => this.attempt({ height }, true), concurrency);
    const left = async (): Promise<Ranges> => union(...Object.values(await this.fetchable()));
    for await (const heights of jobRetries(left, this.context.clock, signal))
      await sweep.round(heights, isStopped);
  }

  /** Goes on for as long as it makes progress. It does not wait for a witness that is slow or failing. */
  private async crossCheck(): Promise<void> {
    const { signal, isStopped } = this.stop;
    const { range, blocksInFlight: concurrency } = this.plan;
    const checker = new CrossChecker(this.parts, { concurrency }, { ...this.context, signal });
    for (let before = Infinity; !signal.aborted;) {
      const heights = clip(await checker.pending(), range);
      if (countHeights(heights) >= before) return;
      before = countHeights(heights);
      await checker.round(heights, isStopped);
    }
  }

  private async *items(held: Ranges, missing: Ranges): AsyncGenerator<FeedItem> {
    for (const height of heightsIn(held)) yield { height };
    yield* feedHeaders(this.parts.sources.access, missing, { ...this.context, signal: this.stop.signal });
  }

  private async attempt({ height, header }: FeedItem, isRetry: boolean): Promise<boolean> {
    const { nodeIds, crossCheck, indexAccounts } = this.plan;
    const { signal } = this.stop;
    try {
      const isWhole = await fillHeight(this.parts, height, {
        priority: 'background',
        header,
        isRetry,
        rewrite: this.rewrite,
        nodeIds,
        crossCheck,
        indexAccounts,
        signal,
      });
      if (isWhole) this.filled.add(height);
      return isWhole;
    } catch (error) {
      if (signal.aborted) return false;
      if (
        isCallFailure(error) ||
        (hasCode(error, 'unavailable') && !(error instanceof DatabaseUnavailableError))
      ) {
        this.whyNoHeader = `no usable header from the Access node (${messageOf(error)})`;
      } else {
        this.stop.fail(error);
      }
      return false;
    }
  }

  private unresolved(coverage: Coverage): Ranges {
    const { range, rewrite } = this.plan;
    return rewrite ? subtract([range], this.filled.ranges) : unfilledHeights(coverage, range);
  }

  /** A held block has its header. A missing one needs an Access node that has it. */
  private async fetchable(): Promise<{ held: Ranges; missing: Ranges }> {
    const coverage = await this.parts.store.coverage();
    const todo = this.unresolved(coverage);
    const held = intersect(todo, wholeHeights(coverage));
    return { held, missing: clip(subtract(todo, held), this.plan.served) };
  }

  private async report(): Promise<ReportBody> {
    const { range, served, rewrite } = this.plan;
    const { store } = this.parts;
    const coverage = await store.coverage();
    const unresolved = this.unresolved(coverage);
    const foreign = subtract(subtract(unresolved, [served]), triedHeights(coverage));
    const causeAt = async (height: number): Promise<string | undefined> =>
      (await store.summary(height))?.cause;
    const stopped = this.stop.reason;
    const done = `${rewrite ? 'Rewrote' : 'Filled'} ${counted(countHeights(this.filled.ranges), 'block')}`;
    const heights = `heights ${formatRanges([range])}`;
    const shrunk = this.rewrite?.shrunk.ranges ?? [];
    const protectedHeights = intersect(this.rewrite?.protectedHeights.ranges ?? [], unresolved);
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
        ...(await gapFindings(
          subtract(unresolved, foreign),
          coverage,
          causeAt,
          this.whyNoHeader ?? 'not reached',
        )),
        ...findingOf(
          'kept',
          subtract(intersect(unresolved, coverage.complete), protectedHeights),
          'no answer was good enough to replace it, so the old block stays; to drop a failure takes two witnesses',
        ),
        ...findingOf(
          'kept',
          protectedHeights,
          'a pin or a keep rule protects a failure that would go or change',
        ),
      ],
      notes: [
        ...(stopped && !ok ? [stopped] : []),
        ...(removed.length > 0
          ? [`heights ${formatRanges(removed)} were removed, and only --rewrite fetches them again`]
          : []),
        ...(shrunk.length > 0
          ? [`the rewrite removed stored failures at heights ${formatRanges(shrunk)}`]
          : []),
        ...(unchecked.length > 0
          ? [
              `heights ${formatRanges(unchecked)} rest on one node's word; verify --cross-check --record checks them`,
            ]
          : []),
        ...(elsewhere.length > 0
          ? [`outside this range, the store's heights ${formatRanges(elsewhere)} are not complete`]
          : []),
      ],
    };
  }
}
