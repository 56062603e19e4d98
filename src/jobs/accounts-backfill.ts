import { childAbortController } from '../base/abort.js';
import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { clip, countHeights, HeightCollector, intersect, subtract, type Ranges } from '../base/ranges.js';
import { counted } from '../base/text.js';
import { AccountsFiller, heightsWithoutAccounts, type AccountsOutcome } from '../ingest/accounts/filler.js';
import type { IngestParts } from '../ingest/parts.js';
import { RETRY_PAUSES_MS } from '../ingest/retry-sweep.js';
import { findingOf } from '../model/schema/findings.js';
import type { JobProgress, ReportBody } from '../model/schema/jobs.js';
import { CallError, isCallFailure } from '../nodes/rpc/call-error.js';
import type { Coverage } from '../store/coverage.js';
import type { BackfillPlan } from './backfill.js';
import { whyNotServed } from './gap-findings.js';

/** Each of these has cost a long wait, so after this many in a row the node is asked no more. */
const SILENCES_THAT_END_ASKING = 4;

/** Adds the complete blocks that lack accounts to a dry run's report. It counts the others already. */
export function dryRunWithAccounts(
  report: ReportBody,
  { range }: BackfillPlan,
  coverage: Coverage,
): ReportBody {
  const lacking = intersect(heightsWithoutAccounts(coverage, range), coverage.complete);
  return {
    ...report,
    summary: `${report.summary} Accounts would be added to ${counted(countHeights(lacking), 'stored block')}.`,
    findings: [...report.findings, ...findingOf('no_accounts', lacking)],
  };
}

/** The second half of a backfill: once the texts are safe, the accounts that did not come with them. */
export class AccountsBackfill {
  private readonly notKnown = new HeightCollector();
  private readonly asking: AbortController;
  private added = 0;
  private silencesInARow = 0;
  private trouble: CallError | undefined;

  constructor(
    private readonly plan: BackfillPlan,
    private readonly parts: IngestParts,
    private readonly progress: JobProgress,
    private readonly signal: AbortSignal,
    private readonly context: Context,
  ) {
    this.asking = childAbortController(signal);
  }

  /** Extends the report of the first half. Fails if the store does. */
  async run(texts: ReportBody): Promise<ReportBody> {
    try {
      await this.fill();
    } finally {
      this.asking.abort();
    }
    return this.report(texts, await this.lacking());
  }

  private async fill(): Promise<void> {
    const { signal, progress } = this;
    const asking = this.asking.signal;
    const filler = new AccountsFiller(this.parts, this.plan.blocksInFlight);
    const lacking = await this.lacking();
    progress.total += countHeights(lacking);
    await filler.pass(lacking, {
      asking,
      mayGoOn: () => !signal.aborted,
      onOutcome: (height, outcome) => {
        if (!signal.aborted) progress.done++;
        this.note(height, outcome);
      },
    });
    for (const pauseMs of RETRY_PAUSES_MS) {
      const left = clip(await this.lacking(), this.plan.served);
      if (left.length === 0) return;
      await sleep(this.context.clock, pauseMs, asking);
      await filler.pass(left, { asking, mayGoOn: () => !asking.aborted, onOutcome: this.note.bind(this) });
    }
  }

  private note(height: number, outcome: AccountsOutcome): void {
    if (outcome === 'not_known') this.notKnown.add(height);
    if (outcome === 'fetched' || outcome === 'clean') this.added++;
    if (outcome === 'fetched') this.silencesInARow = 0;
    if (!(outcome instanceof CallError)) return;
    this.trouble = outcome;
    const isSilence = isCallFailure(outcome, 'timeout', 'rate_limited');
    this.silencesInARow = isSilence ? this.silencesInARow + 1 : 0;
    if (this.silencesInARow >= SILENCES_THAT_END_ASKING) this.asking.abort();
  }

  /** Blocks whose failures are not known are left out: the report names them as placeholders. */
  private async lacking(): Promise<Ranges> {
    const coverage = await this.parts.store.coverage();
    return subtract(
      heightsWithoutAccounts(coverage, this.plan.range),
      intersect(this.notKnown.ranges, coverage.placeholder),
    );
  }

  private report(texts: ReportBody, lacking: Ranges): ReportBody {
    const { served } = this.plan;
    const added = `Added accounts to ${counted(this.added, 'stored block')}`;
    const left = lacking.length > 0 ? `; ${counted(countHeights(lacking), 'block')} left without` : '';
    const why =
      this.trouble && !this.signal.aborted
        ? `the Access node does not give their transactions (${this.trouble.message})`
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
