import type { HeightRange } from '../base/ranges.js';

/** Which heights to export or import. A negative start is counted back from the last one there is. */
export interface ArchiveRequest {
  readonly startHeight?: number;
  readonly endHeight?: number;
}

/** `own` is what the store or the archive spans. An end that is given alone may lie outside it. */
export function requestedRange({ startHeight, endHeight }: ArchiveRequest, own: HeightRange): HeightRange {
  const isOffset = startHeight !== undefined && startHeight < 0;
  const from = isOffset ? Math.max(own.from, own.to + startHeight) : (startHeight ?? own.from);
  if (endHeight === undefined) return { from, to: Math.max(from, own.to) };
  return { from: Math.min(from, endHeight), to: endHeight };
}

/** To name heights is to ask for all of them. Without any, a faithful copy is enough, gaps included. */
export function demandsEveryHeight({ startHeight, endHeight }: ArchiveRequest): boolean {
  return startHeight !== undefined || endHeight !== undefined;
}
