import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import type { Ranges } from '../base/ranges.js';
import type { BlockRecord } from '../store/records.js';
import type { RetentionParts } from './parts.js';

/** One step keeps lookups and other commits waiting, so it is short. */
export const STEP = { heights: 256, failures: 200 };

/** Removes in one commit. `keep` decides inside it, so that a rule or pin that has just come is honoured. */
export async function remove(
  { writer, protection, context }: RetentionParts,
  heights: Ranges,
  keep: (block: BlockRecord) => BlockRecord | undefined,
): Promise<void> {
  let removed = { blocks: 0, failures: 0 };
  const startedAt = context.clock.now();
  await writer.remove({
    heights,
    heed(notes) {
      // A commit that failed may be tried again.
      removed = { blocks: 0, failures: 0 };
      protection.adopt(notes);
    },
    keep(block) {
      const kept = keep(block);
      removed.blocks += kept ? 0 : 1;
      removed.failures += block.errors.length - (kept?.errors.length ?? 0);
      return kept;
    },
  });
  countRemoved(context, removed);
  // Steps that follow without a pause would make every lookup wait for one.
  await sleep(context.clock, context.clock.now() - startedAt, context.signal);
}

export function countRemoved({ metrics }: Context, removed: { blocks: number; failures: number }): void {
  for (const what of ['blocks', 'failures'] as const) metrics.removed.inc({ what }, removed[what]);
}
