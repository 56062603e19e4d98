import { clip, intersect, subtract, union, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { StatusBody } from '../../client/index.js';
import { rangesIn } from '../../model/schema/ranges.js';
import type { Feed, Row } from './feed.js';

export interface GapLine extends HeightRange {
  readonly isRemoved: boolean;
}

export type Line = Row | GapLine;

export const keyOf = (line: Line): string =>
  'entry' in line ? `${line.height} ${line.index}` : `gap ${line.from}`;

/** A stream may start below the store, where nothing will ever be fetched. The list begins above that. */
export function firstHeightOf(
  { floor, rows }: Feed,
  { intended_range: intended, ranges }: StatusBody,
): number {
  const [lowest] = rangesIn([...(intended ? [intended] : []), ...ranges.complete, ...ranges.placeholder]);
  return Math.max(floor?.height ?? 0, Math.min(lowest?.from ?? 0, rows.at(-1)?.height ?? Infinity));
}

/**
 * Gives the lines, newest first. A gap stands above the placeholders in it. `removedInStore` comes from the status,
 * because the stream does not report that a gap was pruned later.
 */
export function linesOf({ rows, gaps, removed }: Feed, firstHeight: number, removedInStore: Ranges): Line[] {
  const shown = clip(gaps, { from: firstHeight, to: Infinity });
  const gone = intersect(shown, union(removed, removedInStore));
  const topOf = (line: Line): number => ('entry' in line ? line.height : line.to);
  return [
    ...subtract(shown, gone).map((gap) => ({ ...gap, isRemoved: false })),
    ...gone.map((gap) => ({ ...gap, isRemoved: true })),
    ...rows,
  ].sort((a, b) => topOf(b) - topOf(a));
}

/** Gives the label of the button that updates a held list, or undefined if nothing has changed. */
export function updateLabel(shown: Feed, latest: Feed): string | undefined {
  const known = new Set(shown.rows.map(keyOf));
  const arrivals = latest.rows.filter((row) => !known.has(keyOf(row))).length;
  if (arrivals > 0)
    return `Show ${arrivals}${latest.isTrimmed && arrivals === latest.rows.length ? '+' : ''} new`;
  const isSame =
    shown.rows.length === latest.rows.length &&
    shown.rows.every((row, position) => row === latest.rows[position]) &&
    JSON.stringify(shown.gaps) === JSON.stringify(latest.gaps);
  return isSame ? undefined : 'Show changes';
}
