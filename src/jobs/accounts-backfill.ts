import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import { clip, countHeights, HeightCollector, heightsIn, intersect, subtract } from '../base/ranges.js';
import type { Ranges } from '../base/ranges.js';
import { counted } from '../base/text.js';
import { ACCOUNTS_CONCURRENCY, fillAccounts, heightsWithoutAccounts } from '../ingest/accounts-filler.js';
import { forEachConcurrently } from '../ingest/for-each.js';
import type { IngestParts } from '../ingest/parts.js';
import { SlowStart } from '../ingest/retry/slow-start.js';
import { findingOf, type JobProgress, type ReportBody } from '../model/schema/jobs.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import type { BackfillPlan } from './backfill.js';
import { whyNotServed } from './gap-findings.js';
import { retryLeft } from './job-run.js';

const FIRST_CALLS = 4;

/**
 * The second half of a backfill. Once the texts are stored, it fetches the accounts that did not come with them, and
 * extends the report of the first half. Fails if the store does.
 */
export async function backfillAccounts(
  plan: BackfillPlan & IngestParts,
  texts: ReportBody,
  progress: JobProgress,
  context: Context,
): Promise<ReportBody> {
  const { store, range, served } = plan;
  const { signal } = context;
  // Only silence gives the node up, because each has cost a long wait. Other errors may be about single blocks.
  const calls = new SlowStart(FIRST_CALLS, plan.concurrency, (error) =>
    isCallFailure(error, 'timeout', 'rate_limited'),
  );
  const asking = childAbortController(signal);
  const failuresUnknown = new HeightCollector();
  let added = 0;

  /** Blocks whose failures are not known are left out: the report names them as placeholders. */
  async function lacking(): Promise<Ranges> {
    const coverage = await store.coverage();
    const unknown = intersect(failuresUnknown.ranges, coverage.placeholder);
    return subtract(heightsWithoutAccounts(coverage, range), unknown);
  }

  /** It goes on after the node was given up, because blocks without failures need no call. */
  function pass(heights: Ranges, isRetry: boolean): Promise<void> {
    const pace = { concurrency: ACCOUNTS_CONCURRENCY, isStopped: () => signal.aborted };
    return forEachConcurrently(heightsIn(heights), pace, async (height) => {
      const outcome = await fillAccounts(plan, height, calls, asking.signal);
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
  const worthRetrying = async (): Promise<Ranges> => (calls.hasGivenUp ? [] : clip(await lacking(), served));
  await retryLeft(worthRetrying, ACCOUNTS_CONCURRENCY, context, (heights) => pass(heights, true));

  const left = await lacking();
  const without = left.length > 0 ? `; ${counted(countHeights(left), 'block')} left without` : '';
  const why =
    calls.lastError && !signal.aborted
      ? `the Access node does not give their transactions (${calls.lastError.message})`
      : 'not reached';
  return {
    ...texts,
    ok: texts.ok && left.length === 0,
    summary: `${texts.summary} Added accounts to ${counted(added, 'stored block')}${without}.`,
    findings: [
      ...texts.findings,
      ...findingOf('no_accounts', clip(left, served), why),
      ...findingOf('no_accounts', subtract(left, [served]), whyNotServed(served)),
    ],
  };
}
