import {
  clip,
  countHeights,
  firstFrom,
  firstPart,
  hull,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import { RANGES_PER_PAGE } from '../model/schema/ranges.js';
import { heldHeights, triedHeights } from '../store/coverage.js';
import type { StreamSnapshot, Streamable } from '../store/stream-snapshot.js';
import { chainInfoOf } from './chain-info.js';
import type { ChainInfo } from './format/manifest.js';

/** A page ends with the block that reaches any of these. */
const PAGE = { heights: 2048, failures: 4096, characters: 2 ** 21 };

/** Consecutive heights of a store, from one snapshot. */
export interface BlockPage {
  readonly chainInfo: ChainInfo;
  /** The lowest and highest height that the whole store holds or has pruned. */
  readonly stored: HeightRange | undefined;
  readonly blocks: readonly BlockRecord[];
  /** As in `Coverage`. A height of the page without a block is pruned if it lies in either, and else missing. */
  readonly partial: Ranges;
  readonly pruned: Ranges;
  /** The first height of the next page. Undefined at the end of the range. */
  readonly next: number | undefined;
  /** At most this many blocks of the range follow. */
  readonly blocksLeft: number;
}

/** Gives the first page of a range. */
export type BlockPages = (range: HeightRange) => Promise<BlockPage>;

export async function* pagesOf(
  pages: BlockPages,
  range: HeightRange,
  signal: AbortSignal,
): AsyncGenerator<BlockPage> {
  for (let from: number | undefined = range.from; from !== undefined;) {
    signal.throwIfAborted();
    const page = await pages({ from, to: range.to });
    yield page;
    from = page.next;
  }
}

export function readPage(store: Streamable, range: HeightRange): Promise<BlockPage> {
  return store.readForStreams(async (snapshot) => {
    const { coverage, chain } = snapshot;
    const held = clip(heldHeights(coverage), range);
    const { partial = [], pruned = [] } = coverage;
    const part = firstPart(range, [partial, pruned], RANGES_PER_PAGE);
    const from = held[0]?.from ?? Infinity;
    const { blocks, to } =
      from > part.to
        ? { blocks: [], to: part.to }
        : await readBlocks(snapshot, { from, to: Math.min(part.to, from + PAGE.heights - 1) });
    const following = Math.min(firstFrom(held, to + 1) ?? Infinity, part.to + 1);
    const next = following - 1 < range.to ? following : undefined;
    const covered = { from: range.from, to: next === undefined ? range.to : next - 1 };
    return {
      chainInfo: chainInfoOf(chain, coverage.intended),
      stored: hull(triedHeights(coverage)),
      blocks,
      partial: clip(partial, covered),
      pruned: clip(pruned, covered),
      next,
      blocksLeft: countHeights(clip(held, { from: to + 1, to: range.to })),
    };
  });
}

async function readBlocks(
  snapshot: StreamSnapshot,
  heights: HeightRange,
): Promise<{ blocks: BlockRecord[]; to: number }> {
  const blocks: BlockRecord[] = [];
  let failures = 0;
  let characters = 0;
  for await (const block of snapshot.blocks(heights)) {
    blocks.push(block);
    failures += block.errors.length + (block.omitted?.length ?? 0);
    for (const { errorMessage } of block.errors) characters += errorMessage.length;
    if (failures >= PAGE.failures || characters >= PAGE.characters) return { blocks, to: block.height };
  }
  return { blocks, to: heights.to };
}
