import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import type { Ranges } from '../base/ranges.js';
import type { BlockRecord } from '../store/records.js';
import type { StoreBackend } from '../store/store.js';
import type { Writer } from '../writer/writer.js';
import type { Protection } from './protection.js';

export interface RetentionParts {
  readonly store: StoreBackend;
  readonly writer: Writer;
  readonly protection: Protection;
  /** The wall clock, by which blocks age. */
  readonly now: () => number;
  readonly context: Context;
}

/** One step keeps lookups and other commits waiting, so it is short. */
export const STEP = { heights: 256, failures: 200 };

/** Removes in one commit. `keep` decides inside it, so that a rule or pin that has just come is honoured. */
export async function remove(
  { writer, context }: RetentionParts,
  heights: Ranges,
  keep: (block: BlockRecord) => BlockRecord | undefined,
): Promise<void> {
  const removed = { blocks: 0, failures: 0 };
  const startedAt = context.clock.now();
  await writer.remove({
    heights,
    keep(block) {
      const kept = keep(block);
      removed.blocks += kept ? 0 : 1;
      removed.failures += block.errors.length - (kept?.errors.length ?? 0);
      return kept;
    },
  });
  for (const [what, count] of Object.entries(removed)) context.metrics.removed.inc({ what }, count);
  // Steps that follow without a pause would make every lookup wait for one.
  await sleep(context.clock, context.clock.now() - startedAt, context.signal);
}
