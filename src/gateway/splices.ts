/** Puts `bytes` in place of those from `start` up to `end`. */
export interface Splice {
  readonly start: number;
  readonly end: number;
  readonly bytes: Buffer;
}

/** `splices` are in ascending order and do not overlap. With none, the result is `original` itself. */
export function applySplices(original: Buffer, splices: readonly Splice[]): Buffer {
  if (splices.length === 0) return original;
  const parts: Buffer[] = [];
  let position = 0;
  for (const { start, end, bytes } of splices) {
    parts.push(original.subarray(position, start), bytes);
    position = end;
  }
  parts.push(original.subarray(position));
  return Buffer.concat(parts);
}
