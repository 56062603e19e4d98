import { backoff, sleep } from '../base/clock.js';
import { TaskWindow } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import {
  clip,
  heightsIn,
  intersect,
  rangesOf,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { repairHeight, type IngestParts } from './indexer.js';

const TICK_MS = 250;
const WAIT = { firstMs: 1000, maxMs: 300_000 };
/** A longer range is sampled first, so that a million lost blocks do not cost a million calls a round. */
const LONG_RANGE = 512;
const SAMPLES = 16;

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
  private rounds = 0;
  private readonly window: TaskWindow;

  constructor(
    private readonly parts: IngestParts,
    blocksInFlight: number,
    private readonly context: Context,
  ) {
    this.window = new TaskWindow(blocksInFlight);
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
      if (due.length === 0) continue;
      await this.repair(intersect(union(...due.map(({ heights }) => heights)), placeholders));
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
      const waitMs = Math.max(WAIT.firstMs, backoff(2, batch.waitMs, WAIT.maxMs));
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

  private async repair(ranges: Ranges): Promise<void> {
    this.rounds++;
    const isLong = ({ from, to }: HeightRange): boolean => to - from >= LONG_RANGE;
    await this.tryAll(ranges.filter((range) => !isLong(range)));
    for (const range of ranges.filter(isLong)) await this.repairLong(range);
  }

  /** Halves the range for as long as samples of it can be mended. */
  private async repairLong(range: HeightRange): Promise<void> {
    const { from, to } = range;
    if (to - from < LONG_RANGE) return void (await this.tryAll([range]));
    // The samples move each round, so that a mendable stretch between them is found in the end.
    const step = (to - from) / SAMPLES;
    const shift = (this.rounds * 0.618) % 1;
    const spread = Array.from({ length: SAMPLES }, (_, sample) => from + Math.floor((sample + shift) * step));
    if ((await this.tryAll(rangesOf([from, ...spread, to]))) === 0) return;
    const middle = Math.floor((from + to) / 2);
    await this.repairLong({ from, to: middle });
    await this.repairLong({ from: middle + 1, to });
  }

  /** Resolves with how many of the heights are complete afterwards. */
  private async tryAll(ranges: Ranges): Promise<number> {
    const { logger, signal } = this.context;
    let complete = 0;
    for (const height of heightsIn(ranges)) {
      if (signal.aborted) break;
      await this.window.start(async () => {
        try {
          if ((await repairHeight(this.parts, height))?.state === 'complete') complete++;
        } catch (error) {
          if (!signal.aborted) logger.debug({ height, error: messageOf(error) }, 'cannot repair a block yet');
        }
      });
    }
    await this.window.drain();
    return complete;
  }
}
