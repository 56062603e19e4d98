import type { Context } from '../base/context.js';
import {
  clip,
  countHeights,
  HeightCollector,
  heightsIn,
  intersect,
  subtract,
  type Ranges,
} from '../base/ranges.js';
import { counted } from '../base/text.js';
import { ACCOUNTS_CONCURRENCY, AccountsFiller, heightsWithoutAccounts } from '../ingest/accounts-filler.js';
import type { IngestParts } from '../ingest/parts.js';
import { forEachConcurrently } from '../ingest/for-each.js';
import { SlowStart } from '../ingest/retry/slow-start.js';
import { jobRetries } from '../ingest/retry/sweep.js';
import { findingOf, type JobProgress, type ReportBody } from '../model/schema/jobs.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import type { BackfillPlan } from './backfill.js';
import { whyNotServed } from './gap-findings.js';

const FIRST_CALLS = 4;

/** The second half of a backfill. Once the texts are stored, it fetches the accounts that did not come with them. */
export class AccountsBackfill {
  private readonly failuresUnknown = new HeightCollector();
  /** Only silence ends the job, because each has cost a long wait. Other errors may be about single blocks. */
  private readonly calls = new SlowStart(FIRST_CALLS, (error) =>
    isCallFailure(error, 'timeout', 'rate_limited'),
  );
  private added = 0;

  constructor(
    private readonly plan: BackfillPlan,
    private readonly parts: IngestParts,
    private readonly progress: JobProgress,
    private readonly signal: AbortSignal,
    private readonly context: Context,
  ) {}

  /** Extends the report of the first half. Fails if the store does. */
  async run(texts: ReportBody): Promise<ReportBody> {
    const lacking = await this.lacking();
    this.progress.total += countHeights(lacking);
    await this.pass(lacking, () => this.progress.done++);
    const left = async (): Promise<Ranges> =>
      this.calls.hasGivenUp ? [] : clip(await this.lacking(), this.plan.served);
    for await (const heights of jobRetries(left, this.context.clock, this.signal)) await this.pass(heights);
    return this.report(texts, await this.lacking());
  }

  /** It goes on after the node was given up, because blocks without failures need no call. */
  private pass(heights: Ranges, onDone?: () => void): Promise<void> {
    const filler = new AccountsFiller(this.parts, this.signal);
    const pace = { concurrency: ACCOUNTS_CONCURRENCY, isStopped: () => this.signal.aborted };
    return forEachConcurrently(heightsIn(heights), pace, async (height) => {
      const outcome = await filler.add(height, this.calls);
      if (outcome === 'added') this.added++;
      if (outcome === 'failures_unknown') this.failuresUnknown.add(height);
      if (!this.signal.aborted) onDone?.();
    });
  }

  /** Blocks whose failures are not known are left out: the report names them as placeholders. */
  private async lacking(): Promise<Ranges> {
    const coverage = await this.parts.store.coverage();
    return subtract(
      heightsWithoutAccounts(coverage, this.plan.range),
      intersect(this.failuresUnknown.ranges, coverage.placeholder),
    );
  }

  private report(texts: ReportBody, lacking: Ranges): ReportBody {
    const { served } = this.plan;
    const added = `Added accounts to ${counted(this.added, 'stored block')}`;
    const left = lacking.length > 0 ? `; ${counted(countHeights(lacking), 'block')} left without` : '';
    const why =
      this.calls.lastError && !this.signal.aborted
        ? `the Access node does not give their transactions (${this.calls.lastError.message})`
        : 'not reached';
    return {
      ...texts,
      ok: texts.ok && lacking.length === 0,
      summary: `${texts.summary} ${added}${left}.`,
      findings: [
        ...texts.findings,
        ...findingOf('no_accounts', clip(lacking, served), why),
        ...findingOf('no_accounts', subtract(lacking, [served]), whyNotServed(served)),
      ],
    };
  }
}
