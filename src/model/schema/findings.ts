import { countHeights, type Ranges } from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import type { FindingBody } from './jobs.js';
import { coveringBodies, formatRangeBodies } from './ranges.js';

/** No finding if there are no heights. */
export function findingOf(kind: FindingBody['kind'], ranges: Ranges, detail?: string): FindingBody[] {
  if (ranges.length === 0) return [];
  return [{ kind, blocks: countHeights(ranges), ranges: coveringBodies(ranges), detail: detail ?? null }];
}

export function formatFinding({ kind, blocks, ranges, detail }: FindingBody, mostRanges?: number): string {
  const count = ranges.some(({ joined }) => joined) ? `${counted(blocks, 'block')} ` : '';
  return `${kind}${ranges.length > 0 ? ` ${count}${formatRangeBodies(ranges, mostRanges)}` : ''}${detail ? `: ${detail}` : ''}`;
}
