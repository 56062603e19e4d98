import { sleep } from '../base/clock.js';
import { clip, countHeights, heightAt, type Ranges } from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import { retryIfStale, type BlockRemoval } from '../store/commands.js';
import type { StreamSnapshot } from '../store/stream-snapshot.js';
import type { Removed } from '../store/writer/removal-log.js';
import { currentProtection, hasOtherLimits, isEnforcing, type RetentionParts } from './parts.js';
import type { Protection } from './protection.js';

/** The size of one step. It is small, because its commit keeps lookups and other commits waiting. */
const STEP = { heights: 256, failures: 200 };
/** A step also spans up to this many empty heights before its first block, so that those read as pruned. */
const LEAD_HEIGHTS = 4096;

/** Gives what stays of a block: the block itself, the block with fewer entries, or undefined. */
type Keep = (block: BlockRecord, protection: Protection) => BlockRecord | undefined;

interface Step {
  /** The heights that the step has looked at. */
  readonly heights: Ranges;
  readonly removals: readonly BlockRemoval[];
  /** The heights above them, which are left for later steps. */
  readonly rest: Ranges;
}

/** Removes from these heights what `keep` lets go, lowest first. Resolves with false if this process had to stop. */
export async function remove(
  parts: RetentionParts,
  heights: Ranges,
  reason: string,
  keep: Keep,
): Promise<boolean> {
  const { clock, signal } = parts.context;
  let rest = heights;
  while (rest.length > 0 && isEnforcing(parts)) {
    const startedAt = clock.now();
    ({ rest } = await removeStep(parts, rest, reason, keep));
    // Without a pause between steps, every lookup would have to wait for one.
    await sleep(clock, clock.now() - startedAt, signal);
  }
  return rest.length === 0;
}

/**
 * Does the first step, in one commit. If any process changes a rule, a pin, the limits or one of the blocks before
 * that commit, the store refuses it and `keep` decides again.
 */
export function removeStep(
  parts: RetentionParts,
  heights: Ranges,
  reason: string,
  keep: Keep,
): Promise<Step> {
  const { store, writer, newest, log } = parts;
  return retryIfStale(async (attempt) => {
    const protection = await currentProtection(parts);
    if (hasOtherLimits(parts, protection)) return { heights: [], removals: [], rest: heights };
    // Each attempt takes half as many heights, so that other writes among them cannot hold the removal up.
    const size = Math.ceil(STEP.heights / 2 ** (attempt - 1));
    const step = await store.readForStreams((snapshot) =>
      decideStep(snapshot, heights, size, (block) => keep(block, protection)),
    );
    const { removals } = step;
    const expectedMetadata = protection.metadata;
    await newest.rememberIfAmong(step.heights, writer);
    if (removals.length > 0)
      await writer.run({ type: 'remove', heights: step.heights, removals, expectedMetadata });
    log.add(reason, removals.map(countOf));
    return step;
  });
}

async function decideStep(
  snapshot: StreamSnapshot,
  heights: Ranges,
  size: number,
  keep: (block: BlockRecord) => BlockRecord | undefined,
): Promise<Step> {
  const first = (await snapshot.summaryFrom(heights[0]?.from ?? 0))?.height ?? Infinity;
  const ahead = clip(heights, { from: first, to: Infinity });
  if (ahead.length === 0) return { heights: [], removals: [], rest: [] };
  const removals: BlockRemoval[] = [];
  const stepUpTo = (to: number): Step => ({
    heights: clip(heights, { from: first - LEAD_HEIGHTS, to }),
    removals,
    rest: clip(heights, { from: to + 1, to: Infinity }),
  });
  const last = heightAt(ahead, Math.min(size, countHeights(ahead)) - 1);
  let failures = 0;
  for (const range of clip(ahead, { from: first, to: last })) {
    for await (const block of snapshot.blocks(range)) {
      const kept = keep(block);
      if (kept !== block) removals.push({ block, keep: kept?.errors.map(({ index }) => index) ?? [] });
      if ((failures += block.errors.length) >= STEP.failures) return stepUpTo(block.height);
    }
  }
  return stepUpTo(last);
}

function countOf({ block: { height, errors }, keep }: BlockRemoval): Removed {
  const blocks = keep.length === 0 ? 1 : 0;
  return { heights: { from: height, to: height }, blocks, failures: errors.length - keep.length };
}
