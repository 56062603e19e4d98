import { backoff, sleep } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { messageOf } from '../../base/errors.js';
import { intersect, subtract, union, type Ranges } from '../../base/ranges.js';
import type { Round } from './sweep.js';

const TICK_MS = 250;
const FIRST_WAIT_MS = 1000;
/** After rounds without progress, even new heights wait up to this long. Each would otherwise cost a round. */
const MAX_PAUSE_MS = 5000;
const ROUNDS_BEFORE_WARNING = 3;
/** Looking for new heights takes milliseconds among thousands of ranges. It gets this share of the time. */
const LOOKING = { share: 1 / 200, maxGapMs: 2000 };

/** Something that stored blocks may lack, and that the nodes may be able to give later. */
export interface Backlog {
  /** The longest wait between two tries of a height. */
  readonly maxWaitMs: number;
  readonly concurrency: number;
  /** Is logged when several rounds in a row make no progress. */
  readonly warning?: string;
  /** The heights that lack it, read from the store's coverage. */
  pending(): Promise<Ranges>;
  /** Tries some or all of these heights once. Resolves with the error of one that failed, if any did. */
  round(heights: Ranges, round: Round): Promise<unknown>;
}

/** Heights that appeared together, and so are retried together. */
interface Batch {
  readonly heights: Ranges;
  readonly waitMs: number;
  readonly dueAt: number;
}

/** Works off a backlog in a running service. Each height is retried less and less often. */
export class RetryLoop {
  private batches: Batch[] = [];
  private isRestarted = false;
  private rounds = 0;
  private fruitlessRounds = 0;
  private pausedUntil = -Infinity;
  private nextLookAt = -Infinity;

  constructor(
    private readonly backlog: Backlog,
    private readonly isPaused: () => boolean,
    private readonly context: Context,
  ) {}

  /** Makes every height due at once. Call it when a node has recovered. */
  restart(): void {
    this.isRestarted = true;
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { clock, signal } = this.context;
    for (; !signal.aborted; await sleep(clock, TICK_MS, signal)) {
      // Nothing is scheduled during a pause, or a member that never leads would gather batches for ever.
      if (this.isPaused()) continue;
      if (!this.isRestarted && clock.now() < this.nextLookAt && this.dueBatches().length === 0) continue;
      const startedAt = clock.now();
      const pending = await this.backlog.pending();
      this.schedule(pending);
      this.nextLookAt = clock.now() + Math.min(LOOKING.maxGapMs, (clock.now() - startedAt) / LOOKING.share);
      const due = this.dueBatches();
      if (due.length > 0) await this.round(due, pending);
    }
  }

  private dueBatches(): Batch[] {
    const now = this.context.clock.now();
    return now < this.pausedUntil ? [] : this.batches.filter(({ dueAt }) => dueAt <= now);
  }

  private schedule(pending: Ranges): void {
    const now = this.context.clock.now();
    if (this.isRestarted) {
      this.batches = [{ heights: pending, waitMs: 0, dueAt: now }];
      [this.isRestarted, this.pausedUntil] = [false, now];
    }
    const heights = subtract(pending, heightsOf(this.batches));
    if (heights.length > 0) this.batches.push({ heights, waitMs: FIRST_WAIT_MS, dueAt: now + FIRST_WAIT_MS });
  }

  private async round(due: Batch[], pending: Ranges): Promise<void> {
    const { clock, logger, signal } = this.context;
    const tried = intersect(heightsOf(due), pending);
    const isStopped = (): boolean => signal.aborted || this.isPaused() || this.isRestarted;
    const round = { number: this.rounds++, concurrency: this.backlog.concurrency, isStopped };
    const error = await this.backlog.round(tried, round).catch((error: unknown) => error);
    const left = await this.backlog.pending();
    this.batches = this.batches.filter((batch) => !due.includes(batch));
    for (const batch of due) this.postpone(batch, left);

    const isFruitless = tried.length > 0 && subtract(tried, left).length === 0;
    this.fruitlessRounds = isFruitless ? this.fruitlessRounds + 1 : 0;
    this.pausedUntil = clock.now() + backoff(this.fruitlessRounds, TICK_MS, MAX_PAUSE_MS);
    if (this.backlog.warning && this.fruitlessRounds === ROUNDS_BEFORE_WARNING && !signal.aborted)
      logger.warn({ error: error && messageOf(error) }, this.backlog.warning);
  }

  private postpone(batch: Batch, left: Ranges): void {
    const heights = intersect(batch.heights, left);
    if (heights.length === 0) return;
    const { maxWaitMs } = this.backlog;
    const madeProgress = subtract(batch.heights, left).length > 0;
    const waitMs = Math.max(FIRST_WAIT_MS, Math.min(maxWaitMs, batch.waitMs * (madeProgress ? 1 / 2 : 2)));
    // Batches at the longest wait become one, so that a long outage does not pile them up.
    const peer = this.batches.find((other) => waitMs === maxWaitMs && other.waitMs === maxWaitMs);
    this.batches = this.batches.filter((other) => other !== peer);
    this.batches.push({
      heights: union(heights, peer?.heights ?? []),
      waitMs,
      dueAt: peer?.dueAt ?? this.context.clock.now() + waitMs,
    });
  }
}

function heightsOf(batches: readonly Batch[]): Ranges {
  return union(...batches.map(({ heights }) => heights));
}
