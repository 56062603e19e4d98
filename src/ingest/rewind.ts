import type { Context } from '../base/context.js';
import { TxErrorsError } from '../base/errors.js';
import {
  clip,
  countHeights,
  HeightCollector,
  heightAt,
  heightsIn,
  union,
  type Ranges,
} from '../base/ranges.js';
import type { AccessNode } from '../nodes/access-node.js';
import type { EmulatorWatch } from '../nodes/emulator-watch.js';
import { getHeader } from '../nodes/rpc/access-api.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import { headOf, lowestHeight, removedHeights, wholeHeights, type Coverage } from '../store/coverage.js';
import type { BlockReader } from '../store/store.js';
import type { RevocableWriter } from '../store/writer/revocable-writer.js';

/** A commit holds all the blocks that it removes in memory. */
const BLOCKS_PER_COMMIT = 1000;

export interface RewindParts {
  readonly store: BlockReader;
  readonly writer: RevocableWriter;
  readonly access: AccessNode;
  readonly watch: EmulatorWatch;
  /** The first height of the emulator's own chain. A fork has the public network's blocks below it. */
  readonly firstHeight: number;
  /** This process has seen the emulator restart or roll back. */
  readonly isAfterAChange: boolean;
}

/**
 * Removes the blocks that the emulator no longer has. The store must be of the emulator's chain, and
 * have no other writer. If the emulator fails to answer any question, this fails and removes nothing.
 */
export async function rewindToEmulator(
  parts: RewindParts,
  { logger, metrics, signal }: Context,
): Promise<void> {
  const { store, writer, access, watch, firstHeight } = parts;
  await writer.flush();
  const coverage = await store.coverage();
  const held = await heightsWithBlocks(store, coverage);
  const head = access.sealedHeight ?? 0;
  const lowest = lowestHeight(coverage);
  // A store that begins below a fork is of another run from its first height on.
  const firstGone =
    lowest < firstHeight ? lowest : await lowestGone(held, (height) => isGone(parts, height, head));
  // The answers above count only if they all came from one chain.
  await watch.confirm();

  const tried = headOf(coverage) ?? 0;
  const hasChanged = firstGone !== undefined || parts.isAfterAChange || tried > head;
  // A removed block cannot be compared, so above the last block that can, its height may be of the old chain.
  const lastProved = clip(held, { from: 0, to: (firstGone ?? Infinity) - 1 }).at(-1)?.to ?? -1;
  const [doubtful] = hasChanged ? clip(removedHeights(coverage), { from: lastProved + 1, to: Infinity }) : [];
  const unchangedUpTo =
    firstGone === undefined ? Math.max(head, held.at(-1)?.to ?? 0) : Math.min(head, firstGone - 1);
  // If no block stays, the new chain may begin lower than the old, and streams must go on from there.
  const newStart = firstGone !== undefined && lastProved < 0 ? firstHeight : Infinity;
  const keptUpTo = Math.min(unchangedUpTo, (doubtful?.from ?? Infinity) - 1, newStart - 1);
  if (firstGone === undefined && !doubtful && (coverage.intended?.to ?? 0) <= keptUpTo) return;
  const gone = clip(held, { from: keptUpTo + 1, to: Infinity });
  const removed = countHeights(gone);
  // From the top, so that a crash leaves a shorter piece of the old chain, which the next start removes.
  for (let left = removed - BLOCKS_PER_COMMIT; left > 0; left -= BLOCKS_PER_COMMIT) {
    await writer.rewind(heightAt(gone, left - 1));
    if (signal.aborted) throw new TxErrorsError('unavailable', 'the rewind was stopped before its end');
  }
  await writer.rewind(keptUpTo);
  metrics.rewinds.inc();
  logger.warn(
    { from_height: keptUpTo + 1, removed_blocks: removed, sealed_height: head },
    'rewound the store, because the emulator has restarted or rolled back',
  );
}

async function heightsWithBlocks(store: BlockReader, coverage: Coverage): Promise<Ranges> {
  const found = new HeightCollector();
  for (const height of heightsIn(coverage.partial ?? [])) if (await store.summary(height)) found.add(height);
  return union(wholeHeights(coverage), found.ranges);
}

/** A binary search is enough: the held blocks are of one chain, so all above a block that is gone are gone too. */
async function lowestGone(
  held: Ranges,
  isGoneAt: (height: number) => Promise<boolean>,
): Promise<number | undefined> {
  let gone = countHeights(held) - 1;
  if (gone < 0 || !(await isGoneAt(heightAt(held, gone)))) return undefined;
  for (let kept = -1; gone - kept > 1;) {
    const middle = Math.floor((kept + gone) / 2);
    if (await isGoneAt(heightAt(held, middle))) gone = middle;
    else kept = middle;
  }
  return heightAt(held, gone);
}

async function isGone({ store, access }: RewindParts, height: number, head: number): Promise<boolean> {
  try {
    const served = await getHeader(access.caller('chain'), height);
    return served.id !== (await store.summary(height))?.id;
  } catch (error) {
    // A refusal alone could be a fault. With a lower head, it is proof.
    if (height > head && isCallFailure(error, 'not_found', 'failed')) return true;
    return access.rethrowAsUnavailable(error);
  }
}
