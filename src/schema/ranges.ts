import { countHeights, formatRanges, type HeightRange, type Ranges } from '../base/ranges.js';
import type { RangeBody } from './bodies.js';
import type { FindingBody } from './jobs.js';

export function rangeBody({ from, to }: HeightRange): RangeBody {
  return { start_height: String(from), end_height: String(to) };
}

export function rangeIn(body: RangeBody): HeightRange {
  return { from: Number(body.start_height), to: Number(body.end_height) };
}

export function formatRangeBodies(bodies: readonly RangeBody[], most?: number): string {
  return formatRanges(bodies.map(rangeIn), most);
}

/** No finding if there are no heights. */
export function findingOf(kind: FindingBody['kind'], ranges: Ranges, detail?: string): FindingBody[] {
  if (ranges.length === 0) return [];
  return [{ kind, blocks: countHeights(ranges), ranges: ranges.map(rangeBody), detail: detail ?? null }];
}

export function formatFinding({ kind, ranges, detail }: FindingBody, mostRanges?: number): string {
  return `${kind}${ranges.length > 0 ? ` ${formatRangeBodies(ranges, mostRanges)}` : ''}${detail ? `: ${detail}` : ''}`;
}
