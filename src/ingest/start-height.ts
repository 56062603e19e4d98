import { invalidArgument } from '../base/errors.js';
import { triedHeights, type Coverage } from '../store/coverage.js';

export interface RangeSettings {
  /** A negative value counts back from the head. */
  readonly startHeight: number | undefined;
  readonly endHeight: number | undefined;
  readonly liveOnly: boolean;
  /** Without a start, begin this far below the head or the end, and not at the node's first block. */
  readonly recentBlocks?: number;
}

/** The first height to index. Refuses a range that begins or lies where the Access node has no blocks. */
export function resolveStartHeight(
  { startHeight, endHeight = Infinity, liveOnly, recentBlocks = Infinity }: RangeSettings,
  node: { firstHeight: number; sealedHeight: number },
  coverage: Coverage,
): number {
  const { firstHeight, sealedHeight } = node;
  // Settings that filled the store in an earlier spork stay valid in the next.
  const holdsEarlierBlocks = (triedHeights(coverage)[0]?.from ?? Infinity) < firstHeight;
  for (const [flag, height = Infinity] of [
    ['--start-height', startHeight],
    ['--end-height', endHeight],
  ] as const) {
    if (height >= 0 && height < firstHeight && !holdsEarlierBlocks) {
      throw invalidArgument(
        `${flag} is ${height}, but the Access node's first block is ${firstHeight}; ` +
          `set ${flag} to ${firstHeight} or more, or point --access-node at a node of the earlier spork`,
      );
    }
  }
  // After a restart an offset counts from where the last run stopped, so that the downtime is filled.
  const head = Math.min(sealedHeight, coverage.intended?.to ?? Infinity);
  const recent = Math.min(head, endHeight) - recentBlocks;
  const usual = Math.max(firstHeight, Math.min(recent, coverage.intended?.from ?? Infinity));
  const wanted = liveOnly ? sealedHeight : (startHeight ?? usual);
  const start = Math.max(firstHeight, wanted < 0 ? head + wanted : wanted);
  if (start > endHeight && endHeight >= firstHeight) {
    throw invalidArgument(
      `indexing would start at height ${start}, above --end-height ${endHeight}; raise or remove it`,
    );
  }
  return start;
}
