import { sleep } from '../base/clock.js';

import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import { clip, intersect, subtract, union, type Ranges } from '../base/ranges.js';
import { fillHeight } from './fill-height.js';
import type { LoopParts } from './parts.js';
import { RetrySweep } from './retry-sweep.js';

const TICK_MS = 250;
const WAIT = { firstMs: 1000, maxMs: 300_000 };

/** Placeholders that appeared together, and so are retried together. */
interface Batch {
  readonly heights: Ranges;
  readonly waitMs: number;
  readonly dueAt: number;
}

/** Retries the connected spork's placeholders, less and less often, and afresh when a node recovers. */
export class RepairLoop {
  private batches: Batch[] = [];
  private hasNodeRecovered = false;
  private readonly sweep: RetrySweep;

  constructor(
    private readonly parts: LoopParts,
    blocksInFlight: number,
    private readonly context: Context,
  ) {
    // A recovery ends the round, because the next one takes every placeholder anyway.
    const isStopped = (): boolean => context.signal.aborted || parts.isPaused() || this.hasNodeRecovered;
    this.sweep = new RetrySweep((height) => this.attempt(height), blocksInFlight, isStopped);
    parts.sources.onRecovery(() => (this.hasNodeRecovered = true));
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { clock, signal } = this.context;
    for (; !signal.aborted; await sleep(clock, TICK_MS, signal)) {
      const placeholders = await this.placeholders();
      this.schedule(placeholders);
      const now = clock.now();
      const due = this.batches.filter(({ dueAt }) => dueAt <= now);
      if (due.length === 0 || this.parts.isPaused()) continue;
      await this.sweep.round(intersect(union(...due.map(({ heights }) => heights)), placeholders));
      this.postpone(due, await this.placeholders());
    }
  }

  private async placeholders(): Promise<Ranges> {
    const spork = { from: this.parts.sources.network?.firstHeight ?? 0, to: Infinity };
    return clip((await this.parts.store.coverage()).placeholder, spork);
  }

  private schedule(placeholders: Ranges): void {
    const now = this.context.clock.now();
    if (this.hasNodeRecovered) this.batches = [{ heights: placeholders, waitMs: 0, dueAt: now }];
    this.hasNodeRecovered = false;
    const fresh = subtract(placeholders, union(...this.batches.map(({ heights }) => heights)));
    if (fresh.length > 0)
      this.batches.push({ heights: fresh, waitMs: WAIT.firstMs, dueAt: now + WAIT.firstMs });
  }

  private postpone(tried: Batch[], placeholders: Ranges): void {
    const now = this.context.clock.now();
    this.batches = this.batches.filter((batch) => !tried.includes(batch));
    for (const batch of tried) {
      const heights = intersect(batch.heights, placeholders);
      if (heights.length === 0) continue;
      const waitMs = Math.max(WAIT.firstMs, Math.min(WAIT.maxMs, 2 * batch.waitMs));
      // Batches at the longest wait become one, so a long outage does not pile them up.
      const peer = waitMs === WAIT.maxMs ? this.batches.find((other) => other.waitMs === waitMs) : undefined;
      this.batches = this.batches.filter((other) => other !== peer);
      this.batches.push({
        heights: union(heights, peer?.heights ?? []),
        waitMs,
        dueAt: peer?.dueAt ?? now + waitMs,
      });
    }
  }

  private async attempt(height: number): Promise<boolean> {
    try {
      return await fillHeight(this.parts, height, { priority: 'background', isRetry: true });
    } catch (error) {
      if (!this.context.signal.aborted)
        this.context.logger.debug({ height, error: messageOf(error) }, 'cannot repair a block yet');
      return false;
    }
  }
}
