import { sleep } from '../base/clock.js';
import type { HeightRange } from '../base/ranges.js';
import type { StoreBackend } from '../store/store.js';
import { DutyCycle } from './duty-cycle.js';
import { isEnforcing, type RetentionParts } from './parts.js';

/** These are shares of the size limit. Pruning aims well below the limit, because each round ends in a compaction. */
const SHRINK_ABOVE = 0.95;
const TARGET = 0.9;
/** A store that cannot get below its limit is tried again when it has grown by this factor. */
const RETRY_AFTER_GROWTH = 1.1;
const WORTH_COMPACTING = { share: 0.2, bytes: 8192 };
/** A compaction drops the ids of removed blocks, so streams get a moment to tell of them. */
const BEFORE_COMPACTION_MS = 200;

/** Gives the space of what was removed back, and holds the store to its size limit. */
export class DiskReclaimer {
  /** The lowest height that the size limit leaves. */
  horizon = 0;
  private stuckAtBytes = 0;
  private readonly dutyCycle: DutyCycle;

  constructor(
    private readonly maxBytes: number,
    private readonly parts: RetentionParts,
  ) {
    this.dutyCycle = new DutyCycle(parts.context.clock);
  }

  /** Lowers the horizon: the newest part of what has lost its protection may fit under the limit. */
  lookAgainFrom(height: number): void {
    this.horizon = Math.min(this.horizon, height);
    this.stuckAtBytes = 0;
  }

  /**
   * Compacts or shrinks the store if it needs that. `prune` must remove what lies below `horizon`, which never passes
   * `settledHead` + 1.
   */
  async enforce(settledHead: number, prune: () => Promise<void>): Promise<void> {
    const { total, garbage, garbageShare } = await this.parts.store.bytesOnDisk();
    const hasMuchGarbage = garbageShare >= WORTH_COMPACTING.share && garbage >= WORTH_COMPACTING.bytes;
    if (total > Math.max(this.maxBytes, RETRY_AFTER_GROWTH * this.stuckAtBytes))
      return this.shrink(settledHead, prune);
    if (!hasMuchGarbage || !this.dutyCycle.isRested) return;
    await this.dutyCycle.run(() => this.compacted());
    this.stuckAtBytes = 0;
  }

  /**
   * Raises the horizon until the store fits. It measures only after a compaction, because removal alone makes the files
   * larger.
   */
  private async shrink(settledHead: number, prune: () => Promise<void>): Promise<void> {
    const { store, context } = this.parts;
    let bytes = await this.compacted();
    while (bytes > SHRINK_ABOVE * this.maxBytes && this.horizon <= settledHead && isEnforcing(this.parts)) {
      const { horizon } = this;
      const share = shareOverLimit(bytes, this.maxBytes);
      const higher = await horizonFreeing(store, share, { from: horizon, to: settledHead });
      // If `lookAgainFrom` has lowered the horizon meanwhile, the lower one stays.
      if (this.horizon === horizon) this.horizon = higher;
      await prune();
      const { total, garbage } = await store.bytesOnDisk();
      // There is nothing to compact after a dropped partition, or where the files cannot give space back yet.
      bytes = garbage > 0 ? await this.compacted() : Math.min(bytes, total);
    }
    if (!isEnforcing(this.parts)) return;
    this.stuckAtBytes = bytes > this.maxBytes ? bytes : 0;
    if (this.stuckAtBytes > 0)
      context.logger.warn(
        { bytes, limit: this.maxBytes },
        'the store is over --max-db-size, but all that is left is protected or needed',
      );
  }

  private async compacted(): Promise<number> {
    const { store, context } = this.parts;
    await sleep(context.clock, BEFORE_COMPACTION_MS, context.signal);
    return store.compact(context.signal);
  }
}

/** The share of a store of this size that the size limit removes. */
export function shareOverLimit(bytes: number, maxBytes: number): number {
  return 1 - (TARGET * maxBytes) / bytes;
}

/** Finds the horizon below which about this share of the store lies, counting from the first of the heights. */
export async function horizonFreeing(
  store: StoreBackend,
  share: number,
  { from, to }: HeightRange,
): Promise<number> {
  const wanted = Math.max(1, share * (await store.weightOf({ from: 0, to: Number.MAX_SAFE_INTEGER - 1 })));
  let [low, high] = [from, to];
  while (low < high) {
    const middle = low + Math.floor((high - low) / 2);
    if ((await store.weightOf({ from, to: middle })) >= wanted) high = middle;
    else low = middle + 1;
  }
  return low + 1;
}
