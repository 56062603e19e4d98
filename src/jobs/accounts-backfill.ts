import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import { countHeights, HeightCollector, heightsIn, intersect, subtract, union } from '../base/ranges.js';
import type { Ranges } from '../base/ranges.js';
import { counted } from '../base/text.js';
import { ACCOUNTS_CONCURRENCY, fillAccounts, heightsWithoutAccounts } from '../ingest/accounts-filler.js';
import { forEachConcurrently } from '../ingest/for-each.js';
import { SlowStart } from '../ingest/retry/slow-start.js';
import { findingOf, type FindingBody, type JobProgress, type ReportBody } from '../model/schema/jobs.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import type { Sources } from '../nodes/sources.js';
import { currentRange, type BackfillJob } from './backfill-plan.js';
import { whyNotServed } from './gap-findings.js';
import { retryLeft } from './job-run.js';

const FIRST_CALLS = 4;

/** What adding accounts came to on one spork's nodes. */
interface Outcome {
  readonly added: number;
  readonly left: Ranges;
  readonly findings: FindingBody[];
}

/**
 * The second half of a backfill. Once the texts are stored, it fetches the accounts that did not come with them, and
 * extends the report of the first half. Fails if the store does.
 */
export async function backfillAccounts(
  job: BackfillJob,
  texts: ReportBody,
  progress: JobProgress,
  context: Context,
): Promise<ReportBody> {
  // Of two nodes with the same heights, one that answers gets them.
  const nodes = job.sporks.all.toSorted((a, b) => Number(Boolean(a.failure)) - Number(Boolean(b.failure)));
  let unassigned: Ranges = [currentRange(job)];
  const outcomes = await Promise.all(
    nodes.map((node, position) => {
      // Blocks without failures need no node, so the last one also takes the heights that none serves.
      const share = position === nodes.length - 1 ? unassigned : intersect(unassigned, servedBy(node));
      unassigned = subtract(unassigned, share);
      return addAccounts(job, node, share, progress, context);
    }),
  );
  const added = outcomes.reduce((sum, outcome) => sum + outcome.added, 0);
  const left = union(...outcomes.map((outcome) => outcome.left));
  const without = left.length > 0 ? `; ${counted(countHeights(left), 'block')} left without` : '';
  return {
    ...texts,
    ok: texts.ok && left.length === 0,
    summary: `${texts.summary} Added accounts to ${counted(added, 'stored block')}${without}.`,
    findings: [...texts.findings, ...outcomes.flatMap((outcome) => outcome.findings)],
  };
}

function servedBy({ heights }: Sources): Ranges {
  return heights ? [heights] : [];
}

async function addAccounts(
  job: BackfillJob,
  sources: Sources,
  share: Ranges,
  progress: JobProgress,
  context: Context,
): Promise<Outcome> {
  const { signal } = context;
  // Only silence gives the node up, because each has cost a long wait. Other errors may be about single blocks.
  const calls = new SlowStart(FIRST_CALLS, job.concurrency, (error) =>
    isCallFailure(error, 'timeout', 'rate_limited'),
  );
  const asking = childAbortController(signal);
  const failuresUnknown = new HeightCollector();
  let added = 0;

  /** Blocks whose failures are not known are left out: the report names them as placeholders. */
  async function lacking(): Promise<Ranges> {
    const coverage = await job.store.coverage();
    const unknown = intersect(failuresUnknown.ranges, coverage.placeholder);
    return subtract(
      share.flatMap((range) => heightsWithoutAccounts(coverage, range)),
      unknown,
    );
  }

  /** It goes on after the node was given up, because blocks without failures need no call. */
  function pass(heights: Ranges, isRetry: boolean): Promise<void> {
    const pace = { concurrency: ACCOUNTS_CONCURRENCY, isStopped: () => signal.aborted };
    return forEachConcurrently(heightsIn(heights), pace, async (height) => {
      const outcome = await fillAccounts({ ...job, sources }, height, calls, asking.signal);
      // Each call that is still queued would cost another timeout.
      if (calls.hasGivenUp) asking.abort();
      if (outcome === 'added') added++;
      if (outcome === 'failures_unknown') failuresUnknown.add(height);
      if (!isRetry && !signal.aborted) progress.done++;
    });
  }

  const todo = await lacking();
  progress.total += countHeights(todo);
  await pass(todo, false);
  const worthRetrying = async (): Promise<Ranges> =>
    calls.hasGivenUp ? [] : intersect(await lacking(), servedBy(sources));
  await retryLeft(worthRetrying, ACCOUNTS_CONCURRENCY, context, (heights) => pass(heights, true));

  const left = await lacking();
  const why =
    calls.lastError && !signal.aborted
      ? `the Access node does not give their transactions (${calls.lastError.message})`
      : (sources.failure?.message ?? 'not reached');
  const foreign = subtract(left, job.sporks.heights);
  const findings = [
    ...findingOf('no_accounts', subtract(left, foreign), why),
    ...findingOf('no_accounts', foreign, whyNotServed(job.sporks)),
  ];
  return { added, left, findings };
}
