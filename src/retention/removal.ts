import { sleep } from '../base/clock.js';
import type { Ranges } from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import { retryIfStale, type RemoveBlocks } from '../store/commands.js';
import { addRemoved, NOTHING_REMOVED, type Removed } from '../store/writer/removal-log.js';
import { hasOtherLimits, type RetentionParts } from './parts.js';
import type { Protection } from './protection.js';

/** The size of one removal. It is small, because its commit keeps lookups and other commits waiting. */
export const STEP = { heights: 256, failures: 200 };

/** Gives what stays of a block: the block itself, the block with fewer entries, or undefined. */
type Keep = (block: BlockRecord, protection: Protection) => BlockRecord | undefined;

/**
 * Removes from these heights what `keep` lets go, in one commit. If any process changes a rule, a pin, the limits or
 * one of the blocks before that commit, the store refuses it and `keep` decides again.
 */
export async function remove(
  parts: RetentionParts,
  heights: Ranges,
  reason: string,
  keep: Keep,
): Promise<Removed> {
  const { store, writer, newest, log, context } = parts;
  const startedAt = context.clock.now();
  await newest.rememberIfAmong(heights, writer);
  const removed = await retryIfStale(async () => {
    const protection = await parts.protection.read(store);
    if (hasOtherLimits(parts, protection)) return NOTHING_REMOVED;
    const removals: RemoveBlocks['removals'][number][] = [];
    await store.readForStreams(async (snapshot) => {
      for (const range of heights)
        for await (const block of snapshot.blocks(range)) {
          const kept = keep(block, protection);
          if (kept !== block) removals.push({ block, keep: kept?.errors.map(({ index }) => index) ?? [] });
        }
    });
    if (removals.length > 0)
      await writer.run({ type: 'remove', heights, removals, expectedMetadata: protection.metadata });
    return removals.reduce(
      (sum, { block, keep }) =>
        addRemoved(sum, {
          heights: { from: block.height, to: block.height },
          blocks: keep.length === 0 ? 1 : 0,
          failures: block.errors.length - keep.length,
        }),
      NOTHING_REMOVED,
    );
  });
  log.add(removed, reason);
  // Without a pause between steps, every lookup would have to wait for one.
  await sleep(context.clock, context.clock.now() - startedAt, context.signal);
  return removed;
}
