import { clip, union, type HeightRange, type Ranges } from '../base/ranges.js';
import { ALL_HEIGHTS } from '../model/query/range.js';
import type { BlockRecord } from '../model/records.js';
import { retryIfStale, StaleError, type Partition } from '../store/commands.js';
import { DutyCycle } from './duty-cycle.js';
import { hasOtherLimits, isEnforcing, currentProtection, type RetentionParts } from './parts.js';
import type { Protection } from './protection.js';
import { remove } from './removal.js';

/**
 * Removes what lies below a horizon and is not protected, oldest first. It remembers its progress only in memory, so
 * after a restart it looks at every block that is left below the horizon.
 */
export class Pruner {
  private unswept: Ranges = [ALL_HEIGHTS];
  /** The earliest time at which a kept block may lose its protection, and the lowest height of any such block. */
  private expiry = { at: Infinity, height: Infinity };
  private readonly dutyCycle: DutyCycle;

  constructor(
    private readonly parts: RetentionParts,
    /** Younger blocks stay, because a horizon found by time is too high where block times are out of order. */
    private readonly minAgeMs?: number,
  ) {
    this.dutyCycle = new DutyCycle(parts.context.clock);
  }

  /** Makes the next sweep look at these heights again. */
  revisit(heights: Ranges): void {
    this.unswept = union(this.unswept, heights);
  }

  /** `reason` names the limit, for the log. */
  async sweepBelow(horizon: number, reason: string): Promise<void> {
    if (this.parts.newest.now < this.expiry.at || !this.dutyCycle.isRested)
      return this.sweep(horizon, reason);
    this.revisit([{ ...ALL_HEIGHTS, from: this.expiry.height }]);
    this.expiry = { at: Infinity, height: Infinity };
    return this.dutyCycle.run(() => this.sweep(horizon, reason));
  }

  private async sweep(horizon: number, reason: string): Promise<void> {
    const todo = clip(this.unswept, { from: 0, to: horizon - 1 });
    this.unswept = [{ ...ALL_HEIGHTS, from: horizon }];
    if (todo.length === 0) return;
    let isDone = false;
    try {
      for (const { heights } of await this.parts.store.partitions())
        if (heights.to < horizon && clip(todo, heights).length > 0 && isEnforcing(this.parts))
          await this.tryToDrop(heights, reason);
      isDone = await remove(this.parts, todo, reason, (block, protection) => this.keep(block, protection));
    } finally {
      if (!isDone) this.revisit(todo);
    }
  }

  /**
   * Drops a partition without reading its blocks, if nothing in it could be protected. One whose tables are busy, or
   * that others keep writing to, stays, and its blocks then go one step at a time.
   */
  private async tryToDrop(heights: HeightRange, reason: string): Promise<void> {
    const { store, writer, newest, log } = this.parts;
    const current = async (): Promise<Partition | undefined> =>
      (await store.partitions()).find((partition) => partition.heights.from === heights.from);
    await newest.rememberIfAmong([heights], writer);
    await retryIfStale(async () => {
      const [partition, protection] = [await current(), await currentProtection(this.parts)];
      if (!partition || hasOtherLimits(this.parts, protection) || this.isYoung(partition.times.to)) return;
      if (protection.mayProtect(partition, newest.now)) return;
      await writer.run({ type: 'drop', partition, expectedMetadata: protection.metadata });
      if (!(await current())) log.add(reason, [partition]);
    }).catch((error: unknown) => {
      if (!(error instanceof StaleError)) throw error;
    });
  }

  private keep(block: BlockRecord, protection: Protection): BlockRecord | undefined {
    const [now, time] = [this.parts.newest.now, block.timestamp.getTime()];
    if (this.isYoung(time)) {
      this.lookAgainAt(time + (this.minAgeMs ?? 0) + 1, block.height);
      return block;
    }
    const { kept, rules } = protection.decide(block, now);
    this.lookAgainAt(time + Math.min(...[...rules].map(({ retainMs }) => retainMs)), block.height);
    return kept;
  }

  private isYoung(time: number): boolean {
    return this.minAgeMs !== undefined && this.parts.newest.now - time <= this.minAgeMs;
  }

  private lookAgainAt(at: number, height: number): void {
    if (at < Infinity)
      this.expiry = { at: Math.min(this.expiry.at, at), height: Math.min(this.expiry.height, height) };
  }
}
