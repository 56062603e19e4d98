import { getOrAdd } from '../base/collections.js';
import { formatRanges, intersect, subtract, type HeightRange, type Ranges } from '../base/ranges.js';
import { findingOf, type FindingBody } from '../model/schema/jobs.js';
import type { Sources } from '../nodes/sources.js';
import type { Sporks } from '../nodes/sporks.js';
import { triedHeights, type Coverage } from '../store/coverage.js';
import type { BlockReader } from '../store/store.js';

/** Why each of `heights` is not complete. Placeholders are grouped by the cause at each range's start. */
export async function gapFindings(
  heights: Ranges,
  coverage: Coverage,
  /** Without it, no causes are given. */
  store: Pick<BlockReader, 'summary'> | undefined,
  whyMissing?: string,
): Promise<FindingBody[]> {
  const byCause = new Map<string | undefined, HeightRange[]>();
  for (const range of intersect(heights, coverage.placeholder)) {
    getOrAdd(byCause, (await store?.summary(range.from))?.cause, () => []).push(range);
  }
  return [
    ...findingOf('missing', subtract(heights, triedHeights(coverage)), whyMissing),
    ...[...byCause].flatMap(([cause, ranges]) => findingOf('placeholder', ranges, cause)),
    ...findingOf('partial', intersect(heights, coverage.partial ?? []), 'some entries were removed'),
    ...findingOf('pruned', intersect(heights, coverage.pruned ?? []), 'removed, or skipped for a limit'),
  ];
}

/** Why a job has left the heights that no node serves as they were. */
export function whyNotServed({ heights, unknown }: Sporks): string {
  return unknown.length > 0
    ? 'no Access node that answers has these heights'
    : `the Access nodes serve heights ${formatRanges(heights)} only; add one of that spork to --historical-access-addr`;
}

export function whyNotKnown({ failure, access }: Sources): string {
  const why = failure?.message ?? `the Access node at ${access.client.address} has not answered yet`;
  return `${why}; its heights are not known`;
}

/** A finding that concerns no particular height. */
export function unproven(detail: string): FindingBody {
  return { kind: 'unproven', blocks: 0, ranges: [], detail };
}

/** Gives a list of one note about the heights, or an empty list if there are none. */
export function noteOn(heights: Ranges, note: (formatted: string) => string): string[] {
  return heights.length > 0 ? [note(formatRanges(heights))] : [];
}
