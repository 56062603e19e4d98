import { invalidArgument } from './errors.js';
import type { HeightRange } from './ranges.js';

/** The heights that a job is asked for. A negative start is counted back from the last one there is. */
export interface RangeRequest {
  readonly startHeight?: number;
  readonly endHeight?: number;
}

/** `own` is what the store or the archive spans. An end that is given alone may lie outside it. */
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

/** To name heights is to ask for all of them. Without any, a job takes the store or the archive as it is. */
export function demandsEveryHeight({ startHeight, endHeight }: RangeRequest): boolean {
  return startHeight !== undefined || endHeight !== undefined;
}
