import { invalidArgument } from './errors.js';
import type { HeightRange } from './ranges.js';

/** The heights that a job is asked for. A negative start is counted back from the last available height. */
export interface RangeRequest {
  readonly startHeight?: number;
  readonly endHeight?: number;
}

/** Fills open ends from `own`, the span of the store or the archive. A given height may lie outside that span. */
export function requestedRange({ startHeight, endHeight }: RangeRequest, own: HeightRange): HeightRange {
  const isOffset = startHeight !== undefined && startHeight < 0;
  const from = isOffset ? Math.max(own.from, own.to + startHeight) : (startHeight ?? own.from);
  if (endHeight === undefined) return { from, to: Math.max(from, own.to) };
  if (isOffset && from > endHeight) {
    throw invalidArgument(
      `the start height ${startHeight}, counted back from ${own.to}, is ${from}, which is above the end height ${endHeight}; give the start as a height`,
    );
  }
  return { from: Math.min(from, endHeight), to: endHeight };
}

/** A job that names a height must cover its whole range. One that names none takes whatever is held. */
export function demandsEveryHeight({ startHeight, endHeight }: RangeRequest): boolean {
  return startHeight !== undefined || endHeight !== undefined;
}
