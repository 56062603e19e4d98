import { clip } from '../base/ranges.js';
import { headOf, heldHeights, type Coverage } from './coverage.js';

/** A step keeps commits and lookups waiting, so it ends with the block or the read that reaches one of these. */
export const REBUILD_STEP = { failures: 250, reads: 128 };

/** Some blocks that have failures, newest first. No other block from `lowest` up to the asked height has any. */
interface BlocksRead<Block> {
  readonly blocks: readonly Block[];
  readonly lowest: number;
}

/** Gives the height up to which an index that was just dropped must be rebuilt. */
export function heightToRebuildFrom(coverage: Coverage): number | undefined {
  return coverage.failures > 0 ? headOf(coverage) : undefined;
}

/** Chooses the blocks of the next step of a rebuild. The back end indexes them, and saves `unindexedUpTo` with them. */
export async function nextRebuildStep<Block extends { height: number; failures: number }>(
  state: { readonly coverage: Coverage; readonly unindexedUpTo?: number },
  readDownFrom: (height: number) => BlocksRead<Block> | Promise<BlocksRead<Block>>,
): Promise<{ blocks: Block[]; unindexedUpTo: number | undefined }> {
  const held = heldHeights(state.coverage);
  const highestUpTo = (to: number): number | undefined => clip(held, { from: 0, to }).at(-1)?.to;
  const blocks: Block[] = [];
  let failures = 0;
  let unindexedUpTo = highestUpTo(state.unindexedUpTo ?? -1);
  for (let reads = 0; unindexedUpTo !== undefined && reads < REBUILD_STEP.reads; reads++) {
    const read = await readDownFrom(unindexedUpTo);
    for (const block of read.blocks) {
      blocks.push(block);
      failures += block.failures;
      if (failures >= REBUILD_STEP.failures) return { blocks, unindexedUpTo: highestUpTo(block.height - 1) };
    }
    unindexedUpTo = highestUpTo(read.lowest - 1);
  }
  return { blocks, unindexedUpTo };
}
