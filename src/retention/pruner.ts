import { clip, normalize, union, type HeightRange, type Ranges } from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import type { PartitionContents } from '../store/store.js';
import { DutyCycle } from './duty-cycle.js';
import { hasOtherLimits, isOnDuty, type RetentionParts } from './parts.js';
import { remove, STEP } from './removal.js';

/** An empty stretch of up to this length goes with the step after it, which lets its ranges be joined. */
const LEAD_HEIGHTS = 4096;

/**
 * Removes what lies below the horizon and is not protected, oldest first. Its marks only spare it
 * work: after a restart it looks at every block that is left there.
 */
export class Pruner {
  private sweptBelow = 0;
  private changed: Ranges = [];
  /** When something that was kept may next go, and the lowest height at which anything will. */
  private expiry = { at: Infinity, height: Infinity };
  private readonly rereading: DutyCycle;

  constructor(
    private readonly parts: RetentionParts,
    /** Younger blocks stay. A horizon that was found by time is too high where times are out of order. */
    private readonly minAgeMs?: number,
  ) {
    this.rereading = new DutyCycle(parts.context.clock);
  }

  noteWritten(heights: Ranges): void {
    this.changed = union(this.changed, clip(heights, { from: 0, to: this.sweptBelow - 1 }));
  }

  /** Something may have lost its protection from this height on. */
  lookAgainFrom(height: number): void {
    this.sweptBelow = Math.min(this.sweptBelow, height);
  }

  /** `reason` names the limit, for the log. */
  async sweepBelow(horizon: number, reason: string): Promise<void> {
    if (this.parts.newest.now < this.expiry.at || !this.rereading.isRested)
      return this.sweep(horizon, reason);
    this.lookAgainFrom(this.expiry.height);
    this.expiry = { at: Infinity, height: Infinity };
    return this.rereading.run(() => this.sweep(horizon, reason));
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
          await remove(this.parts, [step], reason, (block) => this.keep(block));
      }
      if (!isOnDuty(this.parts)) this.lookAgainFrom(todo[0]?.from ?? Infinity);
    } catch (error) {
      this.lookAgainFrom(todo[0]?.from ?? 0);
      throw error;
    }
  }

  /** A partition below the horizon in which nothing could be protected goes whole, without being read. */
  private async dropPartitions(todo: Ranges, horizon: number, reason: string): Promise<void> {
    const { store, writer, protection, newest, log } = this.parts;
    for (const heights of await store.partitions()) {
      if (heights.to >= horizon || clip(todo, heights).length === 0 || !isOnDuty(this.parts)) continue;
      let unwanted: PartitionContents | undefined;
      await newest.rememberIfAmong([heights], writer);
      await writer.drop({
        heights,
        isUnwanted: (contents, notes) => {
          const { times } = contents;
          protection.adopt(notes);
          const isWanted =
            hasOtherLimits(this.parts) ||
            this.isYoung(times.to) ||
            protection.mayProtect({ heights, times }, newest.now);
          unwanted = isWanted ? undefined : contents;
          return !isWanted;
        },
      });
      if (unwanted && !(await store.partitions()).some(({ from }) => from === heights.from))
        log.add({ ...unwanted, heights }, reason);
    }
  }

  /** Undefined if no block is left in the range, or once this process is off duty. */
  private async stepIn({ from, to }: HeightRange): Promise<HeightRange | undefined> {
    if (from > to || !isOnDuty(this.parts)) return undefined;
    return this.parts.store.readForStreams(async (journal) => {
      const first = (await journal.summaryFrom(from))?.height ?? Infinity;
      if (first > to) return undefined;
      const heights = { from: first, to: Math.min(to, first + STEP.heights - 1) };
      let failures = 0;
      const last = (await journal.summaries(heights)).find(
        (block) => (failures += block.failures) >= STEP.failures,
      );
      return { from: Math.max(from, first - LEAD_HEIGHTS), to: last?.height ?? heights.to };
    });
  }

  private keep(block: BlockRecord): BlockRecord | undefined {
    const [now, time] = [this.parts.newest.now, block.timestamp.getTime()];
    if (this.isYoung(time)) {
      this.lookAgainAt(time + (this.minAgeMs ?? 0) + 1, block.height);
      return block;
    }
    const { kept, rules } = this.parts.protection.sift(block, now);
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
