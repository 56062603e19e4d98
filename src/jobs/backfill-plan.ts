import { clip, countHeights, formatRanges, hull, intersect, subtract, union } from '../base/ranges.js';
import type { HeightRange } from '../base/ranges.js';
import { counted } from '../base/text.js';
import { heightsWithoutAccounts } from '../ingest/accounts-filler.js';
import type { IngestParts } from '../ingest/parts.js';
import type { IsProtected } from '../ingest/rewrite.js';
import type { Id } from '../model/ids.js';
import { findingOf, type ReportBody } from '../model/schema/jobs.js';
import { rangeBody } from '../model/schema/ranges.js';
import type { Sporks } from '../nodes/sporks.js';
import { triedHeights, unfilledHeights, type Coverage } from '../store/coverage.js';
import type { BlockReader } from '../store/store.js';
import { gapFindings, whyNotKnown, whyNotServed } from './gap-findings.js';
import type { JobLimits } from './job-run.js';

export interface BackfillPlan extends JobLimits {
  readonly sporks: Sporks;
  /** The heights to fill, as far as the nodes that have answered show them. */
  readonly range: HeightRange;
  /** `range`, but open at an end that the user has left open and that a node which answers later may move. */
  readonly bounds: HeightRange;
  /** Present for a rewrite, to say which failures it must keep. */
  readonly rewrite: IsProtected | undefined;
  readonly crossCheck: boolean;
  /** Also fetch the heights that a limit has skipped. */
  readonly fetchesSkipped: boolean;
  readonly indexAccounts: boolean;
  readonly nodeIds: readonly Id[] | undefined;
  /** That is faster, but would delay the lookups of a service. */
  readonly startsInBatches: boolean;
}

export type BackfillJob = BackfillPlan & Omit<IngestParts, 'sources'>;

/** The heights that the job answers for, by what is known of the nodes now. */
export function currentRange({ sporks, range, bounds }: BackfillPlan): HeightRange {
  return hull([range, sporks.span(bounds)]) ?? range;
}

/** What a backfill would ask about. It asks nothing and writes nothing. */
export async function dryRun(
  plan: BackfillPlan,
  coverage: Coverage,
  store: BlockReader | undefined,
): Promise<ReportBody> {
  const { sporks, range, rewrite, fetchesSkipped, indexAccounts } = plan;
  const skipped = fetchesSkipped ? clip(coverage.skipped ?? [], range) : [];
  const wanted = rewrite ? [range] : union(unfilledHeights(coverage, range), skipped);
  const unserved = subtract(subtract(wanted, sporks.heights), triedHeights(coverage));
  const todo = subtract(wanted, unserved);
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
    findings: [
      ...gaps,
      ...findingOf('missing', unserved, whyNotServed(sporks)),
      ...findingOf('no_accounts', noAccounts),
    ],
    notes: [
      ...(rewritten > 0 ? [`${counted(rewritten, 'complete block')} would be replaced`] : []),
      ...sporks.past.flatMap(({ access, heights }) =>
        heights ? `${access.client.address} has heights ${formatRanges([heights])}` : [],
      ),
      ...sporks.unknown.map(whyNotKnown),
    ],
  };
}
