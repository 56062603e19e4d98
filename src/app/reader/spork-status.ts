import { clip, countHeights, isWithin, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { Chain, Spork } from '../../model/chains.js';
import { ALL_HEIGHTS } from '../../model/query/range.js';
import type { SporkBody } from '../../model/schema/bodies.js';
import { rememberedHeights } from '../../nodes/historical-node.js';
import { heldHeights, missingHeights, type Coverage } from '../../store/coverage.js';
import type { Metadata } from '../../store/commands.js';

type SporkWithHeights = Spork & { readonly heights: HeightRange };

/**
 * A spork ends where the next begins, or sooner if the head of its node is known, because a spork that the store
 * has never seen may lie between the two.
 */
export function sporksWithHeights(
  chain: Chain | undefined,
  coverage: Coverage,
  metadata: Metadata | undefined,
): SporkWithHeights[] {
  const heads = [...rememberedHeights(metadata).values()].map(({ to }) => to);
  return (chain?.sporks ?? []).map((spork, position, sporks) => {
    const next = sporks[position + 1];
    const room = { from: spork.rootHeight, to: next ? next.rootHeight - 1 : ALL_HEIGHTS.to };
    const ownHeads = heads.filter((head) => isWithin(room, head));
    if (!next || ownHeads.length === 0) return { ...spork, heights: room };
    const highestHeld = clip(heldHeights(coverage), room).at(-1)?.to ?? 0;
    return { ...spork, heights: { ...room, to: Math.max(...ownHeads, highestHeld) } };
  });
}

export function sporkBody(
  { id, rootHeight, heights }: SporkWithHeights,
  coverage: Coverage,
  intended: HeightRange | undefined,
): Omit<SporkBody, 'filling'> {
  const count = (ranges: Ranges): number => countHeights(clip(ranges, heights));
  return {
    spork_id: id,
    root_height: String(rootHeight),
    highest_height: clip(heldHeights(coverage), heights).at(-1)?.to.toString() ?? null,
    intended_blocks: count(intended ? [intended] : []),
    complete_blocks: count(coverage.complete),
    placeholder_blocks: count(coverage.placeholder),
    missing_blocks: count(missingHeights(coverage, intended)),
  };
}
