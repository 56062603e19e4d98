import { hasCode, messageOf } from '../base/errors.js';
import {
  clip,
  countHeights,
  heightsIn,
  intersect,
  overlap,
  subtract,
  union,
  type HeightCollector,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { nextBatch } from '../base/time-slices.js';
import { CrossChecker } from '../ingest/cross-checker.js';
import { fillHeight } from '../ingest/fill-height.js';
import { forEachConcurrently } from '../ingest/for-each.js';
import { feedHeaders, type FeedItem } from '../ingest/header-feed.js';
import { rememberNode } from '../ingest/node-heights.js';
import type { IngestParts } from '../ingest/parts.js';
import { sweep } from '../ingest/retry/sweep.js';
import { Rewrite } from '../ingest/rewrite.js';
import type { JobProgress, SporkProgress } from '../model/schema/jobs.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import type { Sources } from '../nodes/sources.js';
import { DatabaseUnavailableError } from '../store/cluster-store.js';
import { wholeHeights, type Coverage } from '../store/coverage.js';
import type { RemovalLog } from '../store/writer/removal-log.js';
import type { BackfillJob } from './backfill-plan.js';
import { retryLeft, type JobRun } from './job-run.js';
import type { NodeOutages } from './node-outages.js';

/** What the sporks of one backfill have in common. */
export interface SharedWork {
  readonly run: JobRun;
  readonly progress: JobProgress;
  readonly filled: HeightCollector;
  /** The heights that are being fetched. Two nodes may have the same ones. */
  readonly inFlight: Set<number>;
  readonly removals: RemovalLog;
  /** Absent if the job has one Access node, whose outage ends it. */
  readonly outages: NodeOutages | undefined;
  unresolved(coverage: Coverage): Ranges;
}

/** The part of a backfill that one spork's nodes do. */
export class SporkBackfill {
  readonly rewrite: Rewrite | undefined;
  whyNoHeader = 'not reached';
  private readonly parts: IngestParts;
  private readonly progress: JobProgress & Partial<SporkProgress>;
  private readonly isStopped = (): boolean =>
    this.shared.run.isStopped() || this.shared.outages?.hasGivenUp(this.node) === true;

  constructor(
    readonly node: Sources,
    private readonly job: BackfillJob,
    private readonly shared: SharedWork,
  ) {
    const hasExecutionNodes = node.executionNodes.all.length > 0;
    this.rewrite = job.rewrite && new Rewrite(hasExecutionNodes, job.rewrite, shared.removals);
    this.parts = { sources: node, store: job.store, writer: job.writer };
    this.progress = shared.outages ? { total: 0, done: 0, isWaiting: false } : shared.progress;
  }

  /** Fails if the store does. A node that fails only leaves heights unresolved. */
  async run(): Promise<void> {
    try {
      // A node that is gone is not waited for if the store has all that it had.
      const { network, failure, heights } = this.node;
      if ((failure || !network) && heights && (await this.count()) === 0) return;
      if (await this.answers()) await this.fill();
    } finally {
      this.shared.outages?.finish(this.node);
    }
  }

  /** The heights of the job whose headers this node has. */
  private get served(): HeightRange {
    return overlap(this.node.heights ?? { from: 0, to: -1 }, this.job.bounds);
  }

  private async fill(): Promise<void> {
    const { isStopped, served } = this;
    const { context } = this.shared.run;
    const { writer, concurrency, crossCheck, fetchesSkipped, startsInBatches } = this.job;
    await rememberNode(this.parts);
    await writer.intend(served);
    if (fetchesSkipped) await writer.unskip(clip([served], served));
    await this.count();
    await forEachConcurrently(this.items(), { concurrency, isStopped }, async (item) => {
      if (startsInBatches) await nextBatch();
      await this.attempt(item, false);
      if (!isStopped()) this.progress.done++;
    });
    // This comes before the retries, because a witness may name a failure whose text is then wanted.
    if (crossCheck) await this.crossCheck();

    const left = async (): Promise<Ranges> =>
      isStopped() ? [] : union(...Object.values(await this.fetchable()));
    await retryLeft(left, concurrency, context, (heights, round) =>
      sweep(heights, { ...round, isStopped }, (height) => this.attempt({ height }, true)),
    );
  }

  /** Shows how many heights there are to fetch, and gives that number. */
  private async count(): Promise<number> {
    const { held, missing } = await this.fetchable();
    const { progress, served, shared } = this;
    progress.total = countHeights(held) + countHeights(missing);
    if (shared.outages && !progress.heights && served.from <= served.to)
      (shared.progress.sporks ??= []).push(Object.assign(progress, { heights: served, isWaiting: false }));
    return progress.total;
  }

  private async answers(): Promise<boolean> {
    const { outages } = this.shared;
    if (!outages) return true;
    if (!this.node.failure && (await this.node.tryToConnect())) return true;
    this.progress.isWaiting = true;
    const isBack = await outages.answers(this.node);
    this.progress.isWaiting = !isBack;
    return isBack;
  }

  /** Goes on for as long as it makes progress. It does not wait for a witness that is slow or failing. */
  private async crossCheck(): Promise<void> {
    const { isStopped } = this;
    const { bounds, concurrency } = this.job;
    const checker = new CrossChecker(this.parts, this.shared.run.context);
    for (let number = 0, before = Infinity; !isStopped(); number++) {
      const heights = clip(await checker.pending(), bounds);
      if (countHeights(heights) >= before) return;
      before = countHeights(heights);
      await checker.round(heights, { number, concurrency, isStopped });
    }
  }

  private async *items(): AsyncGenerator<FeedItem> {
    const { held, missing } = await this.fetchable();
    for (const height of heightsIn(held)) yield { height };
    yield* feedHeaders(this.node.access, missing, this.shared.run.context);
  }

  private async attempt({ height, header }: FeedItem, isRetry: boolean): Promise<boolean> {
    const { nodeIds, crossCheck, indexAccounts } = this.job;
    const { run, filled, inFlight } = this.shared;
    const { signal } = run.context;
    if (!(await this.answers()) || inFlight.has(height)) return false;
    const options = { header, isRetry, rewrite: this.rewrite, nodeIds, crossCheck, indexAccounts, signal };
    inFlight.add(height);
    try {
      const isWhole = await fillHeight(this.parts, height, { ...options, priority: 'background' });
      if (isWhole) filled.add(height);
      return isWhole;
    } catch (error) {
      if (signal.aborted) return false;
      const isOutage = hasCode(error, 'unavailable') && !(error instanceof DatabaseUnavailableError);
      if (!isCallFailure(error) && !isOutage) throw error;
      this.whyNoHeader = `no usable header from the Access node (${messageOf(error)})`;
      return false;
    } finally {
      inFlight.delete(height);
    }
  }

  /**
   * A missing block needs an Access node that has its header. A held one has its own, so the Execution nodes are
   * asked about it even if no Access node serves it.
   */
  private async fetchable(): Promise<{ held: Ranges; missing: Ranges }> {
    const { store, sporks } = this.job;
    const coverage = await store.coverage();
    const todo = this.shared.unresolved(coverage);
    const held = intersect(todo, wholeHeights(coverage));
    const unserved = this.node === sporks.live ? subtract(held, sporks.heights) : [];
    return {
      held: union(clip(held, this.served), unserved),
      missing: clip(subtract(todo, held), this.served),
    };
  }
}
