import { sleep } from '../base/clock.js';
import type { Ranges } from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import { addRemoved, NOTHING_REMOVED } from '../store/writer/removal-log.js';
import { hasOtherLimits, type RetentionParts } from './parts.js';

/** One step keeps lookups and other commits waiting, so it is short. */
export const STEP = { heights: 256, failures: 200 };

/**
 * Removes in one commit. `keep` decides inside it, so that a rule or pin that has just come is honoured,
 * and so are other limits that another process has just been started with.
 */
export async function remove(
  parts: RetentionParts,
  heights: Ranges,
  reason: string,
  keep: (block: BlockRecord) => BlockRecord | undefined,
): Promise<void> {
  const { writer, protection, newest, log, context } = parts;
  let removed = NOTHING_REMOVED;
  let mayRemove = false;
  const startedAt = context.clock.now();
  await newest.rememberIfAmong(heights, writer);
  await writer.remove({
    heights,
    heed(notes) {
      // A commit that failed may be tried again.
      removed = NOTHING_REMOVED;
      protection.adopt(notes);
      mayRemove = !hasOtherLimits(parts);
    },
    keep(block) {
      const kept = mayRemove ? keep(block) : block;
      if (kept === block) return block;
      removed = addRemoved(removed, {
        heights: { from: block.height, to: block.height },
        blocks: kept ? 0 : 1,
        failures: block.errors.length - (kept?.errors.length ?? 0),
      });
      return kept;
    },
  });
  log.add(removed, reason);
  // Steps that follow without a pause would make every lookup wait for one.
  await sleep(context.clock, context.clock.now() - startedAt, context.signal);
}
