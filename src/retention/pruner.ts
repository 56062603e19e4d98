import { clip, normalize, union, type HeightRange, type Ranges } from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import { retryIfStale, type Partition } from '../store/commands.js';
import { DutyCycle } from './duty-cycle.js';
import { hasOtherLimits, isEnforcing, currentProtection, type RetentionParts } from './parts.js';
import type { Protection } from './protection.js';
import { remove, STEP } from './removal.js';

/** A step also spans up to this many empty heights before its first block, so that those read as pruned. */
const LEAD_HEIGHTS = 4096;

/**
 * Removes what lies below a horizon and is not protected, oldest first. It remembers its progress only in memory, so
 * after a restart it looks at every block that is left below the horizon.
 */
export class Pruner {
  private sweptBelow = 0;
  private changed: Ranges = [];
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

  revisit(heights: Ranges): void {
    this.changed = union(this.changed, clip(heights, { from: 0, to: this.sweptBelow - 1 }));
  }

  /** Makes the next sweep begin at this height, or below. */
  lookAgainFrom(height: number): void {
    this.sweptBelow = Math.min(this.sweptBelow, height);
  }

  /** `reason` names the limit, for the log. */
  async sweepBelow(horizon: number, reason: string): Promise<void> {
    if (this.parts.newest.now < this.expiry.at || !this.dutyCycle.isRested)
      return this.sweep(horizon, reason);
    this.lookAgainFrom(this.expiry.height);
    this.expiry = { at: Infinity, height: Infinity };
    return this.dutyCycle.run(() => this.sweep(horizon, reason));
  }

  private async sweep(horizon: number, reason: string): Promise<void> {
    const below = { from: 0, to: horizon - 1 };
    const todo = union(clip(this.changed, below), normalize([{ ...below, from: this.sweptBelow }]));
    this.changed = [];
    this.sweptBelow = horizon;
    try {
      if (todo.length > 0) await this.dropPartitions(todo, horizon, reason);
      for (const { from, to } of todo) {
        for (
          let step = await this.stepIn({ from, to });
          step;
          step = await this.stepIn({ from: step.to + 1, to })
        )
          await remove(this.parts, [step], reason, (block, protection) => this.keep(block, protection));
      }
      if (!isEnforcing(this.parts)) this.lookAgainFrom(todo[0]?.from ?? Infinity);
    } catch (error) {
      this.lookAgainFrom(todo[0]?.from ?? 0);
      throw error;
    }
  }

  /** Drops each partition below the horizon in which nothing could be protected, without reading its blocks. */
  private async dropPartitions(todo: Ranges, horizon: number, reason: string): Promise<void> {
    const { store, writer, newest, log } = this.parts;
    const current = async (from: number): Promise<Partition | undefined> =>
      (await store.partitions()).find(({ heights }) => heights.from === from);
    for (const { heights } of await store.partitions()) {
      if (heights.to >= horizon || clip(todo, heights).length === 0 || !isEnforcing(this.parts)) continue;
      await newest.rememberIfAmong([heights], writer);
      await retryIfStale(async () => {
        const [partition, protection] = [await current(heights.from), await currentProtection(this.parts)];
        if (!partition || hasOtherLimits(this.parts, protection) || this.isYoung(partition.times.to)) return;
        if (protection.mayProtect(partition, newest.now)) return;
        await writer.run({ type: 'drop', partition, expectedMetadata: protection.metadata });
        // The store leaves a partition whose tables are busy, and its blocks then go one step at a time.
        if (!(await current(heights.from))) log.add(partition, reason);
      });
    }
  }

  /** Gives the heights of the next removal, or undefined if none is left or this process must stop. */
  private async stepIn({ from, to }: HeightRange): Promise<HeightRange | undefined> {
    if (from > to || !isEnforcing(this.parts)) return undefined;
    return this.parts.store.readForStreams(async (snapshot) => {
      const first = (await snapshot.summaryFrom(from))?.height ?? Infinity;
      if (first > to) return undefined;
      const heights = { from: first, to: Math.min(to, first + STEP.heights - 1) };
      let failures = 0;
      const last = (await snapshot.summaries(heights)).find(
        (block) => (failures += block.failures) >= STEP.failures,
      );
      return { from: Math.max(from, first - LEAD_HEIGHTS), to: last?.height ?? heights.to };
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
