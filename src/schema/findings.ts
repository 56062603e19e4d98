import { countHeights, type Ranges } from '../base/ranges.js';
import type { FindingBody } from './jobs.js';
import { coveringBodies, formatRangeBodies } from './ranges.js';

/** No finding if there are no heights. */
export function findingOf(kind: FindingBody['kind'], ranges: Ranges, detail?: string): FindingBody[] {
  if (ranges.length === 0) return [];
  return [{ kind, blocks: countHeights(ranges), ranges: coveringBodies(ranges), detail: detail ?? null }];
}

export function formatFinding({ kind, ranges, detail }: FindingBody, mostRanges?: number): string {
  return `${kind}${ranges.length > 0 ? ` ${formatRangeBodies(ranges, mostRanges)}` : ''}${detail ? `: ${detail}` : ''}`;
}
