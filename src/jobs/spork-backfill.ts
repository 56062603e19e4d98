import { sleep } from '../base/clock.js';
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

const RETRY_MS = 1000;
/** A node that has yet to answer gets this many tries even if no other has work, so that a hiccup needs no second run. */
const FEWEST_TRIES = 3;
const MOST_PROBE_WAITS = 5;

/** What the sporks of one backfill have in common. */
export interface SharedWork {
  readonly run: JobRun;
  readonly progress: JobProgress;
  readonly filled: HeightCollector;
  /** The heights that are being fetched. Two nodes may have the same ones. */
  readonly inFlight: Set<number>;
  readonly removals: RemovalLog;
  /** The nodes that have answered, and whose share has not ended. */
  readonly working: Set<Sources>;
  unresolved(coverage: Coverage): Ranges;
}

/** The part of a backfill that one spork's nodes do. */
export class SporkBackfill {
  readonly rewrite: Rewrite | undefined;
  whyNoHeader = 'not reached';
  private readonly parts: IngestParts;
  private readonly progress: JobProgress & Partial<SporkProgress>;
  /** A job's only node is not waited for, and has no progress apart from the job's. */
  private readonly isAlone: boolean;
  private waiting: Promise<boolean> | undefined;

  constructor(
    readonly node: Sources,
    private readonly job: BackfillJob,
    private readonly shared: SharedWork,
  ) {
    const hasExecutionNodes = node.executionNodes.all.length > 0;
    this.rewrite = job.rewrite && new Rewrite(hasExecutionNodes, job.rewrite, shared.removals);
    this.parts = { sources: node, store: job.store, writer: job.writer };
    this.isAlone = job.sporks.past.length === 0;
    this.progress = this.isAlone ? shared.progress : { total: 0, done: 0, isWaiting: false };
  }

  /** Fails if the store does. A node that fails only leaves heights unresolved. */
  async run(): Promise<void> {
    const { node, shared } = this;
    // A node that is gone is not waited for if the store has all that it had.
    if ((node.failure || !node.network) && node.heights && (await this.count()) === 0) return;
    if (!(await this.answers())) return;
    shared.working.add(node);
    await this.fill().finally(() => shared.working.delete(node));
  }

  /** Why this node, as one of several, has left its share undone, if it is down or has hung. */
  get outage(): string | undefined {
    const { failure, access } = this.node;
    if (this.isAlone) return undefined;
    const hasHung = this.shared.run.hasStalled && this.progress.done < this.progress.total;
    return (
      failure?.message ??
      (hasHung ? `the Access node at ${access.client.address} does not answer` : undefined)
    );
  }

  /** The heights of the job whose headers this node has. */
  private get served(): HeightRange {
    return overlap(this.node.heights ?? { from: 0, to: -1 }, this.job.bounds);
  }

  private async fill(): Promise<void> {
    const { served } = this;
    const { context, isStopped } = this.shared.run;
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

    const left = async (): Promise<Ranges> => union(...Object.values(await this.fetchable()));
    await retryLeft(left, concurrency, context, (heights, round) =>
      sweep(heights, round, (height) => this.attempt({ height }, true)),
    );
  }

  /** Shows how many heights there are to fetch, and gives that number. */
  private async count(): Promise<number> {
    const { held, missing } = await this.fetchable();
    const { progress, served, shared } = this;
    progress.total = countHeights(held) + countHeights(missing);
    if (!this.isAlone && !progress.heights && served.from <= served.to)
      (shared.progress.sporks ??= []).push(Object.assign(progress, { heights: served, isWaiting: false }));
    return progress.total;
  }

  private async answers(): Promise<boolean> {
    if (this.isAlone || (!this.node.failure && (await this.node.tryToConnect()))) return true;
    return (this.waiting ??= this.waitForNode().finally(() => (this.waiting = undefined)));
  }

  /**
   * Waits for as long as any node has work. That may be this one, so a node that goes down in mid-run is waited for
   * until the whole job has stalled.
   */
  private async waitForNode(): Promise<boolean> {
    const { node, progress, shared } = this;
    const { clock, logger, signal } = shared.run.context;
    for (let tries = 1; !(await node.tryToConnect()); tries++) {
      progress.isWaiting = true;
      if (signal.aborted || (tries >= FEWEST_TRIES && shared.working.size === 0)) return false;
      if (tries === 1) logger.warn({ error: node.failure?.message }, 'a node is left out until it answers');
      await sleep(clock, RETRY_MS, signal);
    }
    // Until a probe has found that the node gives results again, each block would become a placeholder at once.
    for (let waits = 0; waits < MOST_PROBE_WAITS && node.accessResults.health.state === 'down'; waits++)
      await sleep(clock, RETRY_MS, signal);
    progress.isWaiting = false;
    return true;
  }

  /** Goes on for as long as it makes progress. It does not wait for a witness that is slow or failing. */
  private async crossCheck(): Promise<void> {
    const { isStopped } = this.shared.run;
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
