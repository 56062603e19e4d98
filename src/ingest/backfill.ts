import { untilAborted } from '../base/abort.js';
import { TaskWindow } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { hasCode, messageOf } from '../base/errors.js';
import {
  clip,
  countHeights,
  formatRanges,
  HeightCollector,
  heightsIn,
  intersect,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { counted } from '../base/text.js';
import { isCallFailure } from '../flow/call-error.js';
import type { BlockHeader, Id } from '../flow/ids.js';
import type { Progress, ReportBody } from '../schema/jobs.js';
import { findingOf } from '../schema/findings.js';
import { rangeBody } from '../schema/ranges.js';
import { removedHeights, triedHeights, unfilledHeights, wholeHeights } from '../store/coverage.js';
import type { BlockRecord } from '../store/records.js';
import { StoreAway } from '../store/sharing.js';
import type { BlockReader, Coverage } from '../store/store.js';
import { fillHeight } from './fill-height.js';
import { gapFindings, whyNotServed } from './gap-findings.js';
import { feedHeaders, type FeedItem } from './header-feed.js';
import type { IngestParts } from './parts.js';
import { Patience } from './patience.js';
import { Sweep } from './sweep.js';

export interface BackfillPlan {
  readonly range: HeightRange;
  /** The heights whose headers the Access node has. */
  readonly served: HeightRange;
  readonly rewrite: boolean;
  readonly crossCheck: boolean;
  readonly indexAccounts: boolean;
  readonly nodeIds: readonly Id[] | undefined;
  readonly blocksInFlight: number;
  readonly patienceMs: number;
  /** When the job last waited for the database. Such time does not count against the nodes. */
  readonly lastWaitedAt: () => number;
}

/** What a backfill would ask about. It asks nothing and writes nothing. */
export async function dryRun(
  { range, rewrite }: BackfillPlan,
  coverage: Coverage,
  store: BlockReader | undefined,
): Promise<ReportBody> {
  const todo = rewrite ? [range] : unfilledHeights(coverage, range);
  const rewritten = rewrite ? countHeights(clip(coverage.complete, range)) : 0;
  return {
    ok: true,
    range: rangeBody(range),
    summary: `Dry run: ${counted(countHeights(todo), 'block')} of heights ${formatRanges([range])} would be fetched.`,
    findings: await gapFindings(todo, coverage, async (height) => (await store?.summary(height))?.cause),
    notes: rewritten > 0 ? [`${counted(rewritten, 'complete block')} would be replaced`] : [],
  };
}

/** One run over a range. It keeps no checkpoint: the next run starts from what the store still lacks. */
export class Backfill {
  private readonly filled = new HeightCollector();
  private readonly shrunk = new HeightCollector();
  private readonly patience: Patience;
  private headerTrouble: string | undefined;
  private fault: { error: unknown } | undefined;

  constructor(
    private readonly plan: BackfillPlan,
    private readonly parts: IngestParts,
    private readonly progress: Progress,
    private readonly cancellation: AbortSignal,
    private readonly context: Context,
  ) {
    this.patience = new Patience(
      () => Math.max(parts.sources.lastAnswerAt, plan.lastWaitedAt()),
      plan.patienceMs,
      cancellation,
      context,
    );
  }

  /** Fails if the store does. A node that fails only leaves heights unresolved. */
  async run(): Promise<ReportBody> {
    const { signal } = this.patience;
    try {
      await this.parts.writer.intend(this.plan.range);
      await untilAborted(signal, this.fill());
    } finally {
      this.patience.end();
    }
    await this.parts.writer.flush();
    if (this.fault) throw this.fault.error;
    return this.report();
  }

  private async fill(): Promise<void> {
    const { signal } = this.patience;
    const { held, missing } = await this.askable();
    this.progress.total = countHeights(held) + countHeights(missing);
    const window = new TaskWindow(this.plan.blocksInFlight);
    for await (const { height, header } of this.items(held, missing)) {
      if (signal.aborted) break;
      await window.start(async () => {
        await this.attempt(height, false, header);
        if (!signal.aborted) this.progress.done++;
      });
    }
    await window.drain();

    const sweep = new Sweep(
      (height) => this.attempt(height, true),
      this.plan.blocksInFlight,
      () => signal.aborted,
    );
    await sweep.retry(async () => union(...Object.values(await this.askable())), this.context.clock, signal);
  }

  private async *items(held: Ranges, missing: Ranges): AsyncGenerator<FeedItem> {
    for (const height of heightsIn(held)) yield { height };
    yield* feedHeaders(this.parts.sources.access, missing, { ...this.context, signal: this.patience.signal });
  }

  private async attempt(height: number, isRetry: boolean, header?: BlockHeader): Promise<boolean> {
    const { rewrite, nodeIds, crossCheck, indexAccounts } = this.plan;
    const { signal } = this.patience;
    try {
      const isWhole = await fillHeight(this.parts, height, {
        priority: 'background',
        header,
        isRetry,
        rewrite,
        nodeIds,
        crossCheck,
        indexAccounts,
        signal,
        onReplace: (held, outcome) => this.noteRemovals(held, outcome),
      });
      if (isWhole) this.filled.add(height);
      return isWhole;
    } catch (error) {
      if (signal.aborted) return false;
      if (isCallFailure(error) || (hasCode(error, 'unavailable') && !(error instanceof StoreAway))) {
        this.headerTrouble = `no usable header from the Access node (${messageOf(error)})`;
      } else {
        this.fault = { error };
        this.patience.end();
      }
      return false;
    }
  }

  private noteRemovals(held: BlockRecord, outcome: BlockRecord): void {
    const kept = new Set(outcome.errors.map(({ index }) => index));
    if (held.errors.some(({ index }) => !kept.has(index))) this.shrunk.add(held.height);
  }

  private unresolved(coverage: Coverage): Ranges {
    const { range, rewrite } = this.plan;
    return rewrite ? subtract([range], this.filled.ranges) : unfilledHeights(coverage, range);
  }

  /** A held block has its header. A missing one needs an Access node that has it. */
  private async askable(): Promise<{ held: Ranges; missing: Ranges }> {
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
    const stopped = this.patience.complaint ?? (this.cancellation.aborted ? 'stopped on request' : undefined);
    const done = `${rewrite ? 'Rewrote' : 'Filled'} ${counted(countHeights(this.filled.ranges), 'block')}`;
    const heights = `heights ${formatRanges([range])}`;
    const shrunk = this.shrunk.ranges;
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
          this.headerTrouble ?? 'not reached',
        )),
        ...findingOf(
          'kept',
          intersect(unresolved, coverage.complete),
          'no answer was good enough to replace it, so the old block stays',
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
        ...(elsewhere.length > 0
          ? [`outside this range, the store's heights ${formatRanges(elsewhere)} are not complete`]
          : []),
      ],
    };
  }
}
