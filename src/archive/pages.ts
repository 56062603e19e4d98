import { messageOf, TxErrorsError } from '../base/errors.js';
import { clip, countHeights, firstFrom, firstPart, hull, type HeightRange } from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import { ExportPageBody } from '../model/schema/archive.js';
import { rangeBody, RANGES_PER_PAGE } from '../model/schema/ranges.js';
import { heldHeights, triedHeights } from '../store/coverage.js';
import type { StreamSnapshot, Streamable } from '../store/stream-snapshot.js';
import { chainInfoOf } from './chain-info.js';
import { decodeBlock, encodeBlock } from './format/block.js';
import { ChainInfo, checked } from './format/manifest.js';

/** A page ends with the block that reaches any of these. */
const PAGE = { heights: 2048, failures: 4096, characters: 2 ** 21 };

/** Consecutive heights of a store, from one snapshot. */
export type BlockPage = Omit<ExportPageBody, 'blocks'> & { readonly blocks: readonly BlockRecord[] };

/** Gives the first page of a range. */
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
    const stored = hull(triedHeights(coverage));
    return {
      ...chainInfoOf(chain, coverage.intended),
      stored_range: stored ? rangeBody(stored) : null,
      blocks_left: countHeights(clip(held, { from: to + 1, to: range.to })),
      blocks,
      partial: clip(partial, covered).map(rangeBody),
      pruned: clip(pruned, covered).map(rangeBody),
      next_height: next?.toString() ?? null,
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

export function pageBody(page: BlockPage): ExportPageBody {
  return { ...page, blocks: page.blocks.map(encodeBlock) };
}

/** Checks a server's answer for `range` as strictly as an import will check the archive. */
export function pageIn(body: ExportPageBody, range: HeightRange): BlockPage {
  try {
    checked(ExportPageBody, { ...body, blocks: [] });
    checked(ChainInfo, { chain_id: body.chain_id, sporks: body.sporks, intended_range: body.intended_range });
    const blocks = body.blocks.map(decodeBlock);
    const next = Number(body.next_height ?? range.to + 1);
    const heights = [range.from - 1, ...blocks.map(({ height }) => height), next];
    const isAscending = heights.every((height, position) => height > (heights[position - 1] ?? -Infinity));
    if (!isAscending || next === range.from) throw new Error('its heights are out of order');
    return { ...body, blocks };
  } catch (cause) {
    const problem = `the server's page from height ${range.from} cannot be used (${messageOf(cause)})`;
    throw new TxErrorsError('unavailable', `${problem}; export with the server's own version`, { cause });
  }
}
