import { childAbortController } from '../base/abort.js';
import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { formatDuration } from '../base/quantities.js';
import type { Ranges } from '../base/ranges.js';
import type { Round } from '../ingest/retry/sweep.js';

const CHECK_MS = 250;
const RETRY_PAUSES_MS = [1000, 2000];

/** One run of a job. It stops when the job is cancelled, or when it would spend days on nodes that are gone. */
export class JobRun {
  /** Its signal aborts when the run stops or ends. */
  readonly context: Context;
  readonly isStopped = (): boolean => this.context.signal.aborted;
  private readonly controller: AbortController;
  private stall: string | undefined;

  constructor(
    /** Its signal cancels the job. */
    private readonly parent: Context,
    /** How long the job waits for a sign of life. */
    private readonly maxWaitMs: number,
    private readonly lastSignOfLifeAt: () => number,
  ) {
    this.controller = childAbortController(parent.signal);
    this.context = { ...parent, signal: this.controller.signal };
  }

  get hasStalled(): boolean {
    return this.stall !== undefined;
  }

  /** Why the job was cut short, in words for its report. */
  get stopReason(): string | undefined {
    return this.stall ?? (this.parent.signal.aborted ? 'stopped on request' : undefined);
  }

  /** Watches for a stall until `work` has ended. */
  until<T>(work: Promise<T>): Promise<T> {
    void this.watch();
    return work.finally(() => this.controller.abort());
  }

  private async watch(): Promise<void> {
    const { clock, signal } = this.context;
    const startedAt = clock.now();
    for (; !signal.aborted; await sleep(clock, CHECK_MS, signal)) {
      if (clock.now() - Math.max(startedAt, this.lastSignOfLifeAt()) < this.maxWaitMs) continue;
      this.stall = `stopped, because no node has answered for ${formatDuration(this.maxWaitMs)}`;
      this.controller.abort();
    }
  }
}

export interface JobLimits {
  readonly concurrency: number;
  /** How long the job waits for any node to answer. */
  readonly maxWaitMs: number;
  /** When the job last waited for the database. That time does not count against the nodes. */
  readonly lastWaitedAt: () => number;
}

/** Tries the heights that a job has left, a few times and after a pause, so that a hiccup needs no second run. */
export async function retryLeft(
  left: () => Ranges | Promise<Ranges>,
  concurrency: number,
  { clock, signal }: Context,
  retry: (heights: Ranges, round: Round) => Promise<void>,
): Promise<void> {
  for (const [number, pauseMs] of RETRY_PAUSES_MS.entries()) {
    const heights = await left();
    if (heights.length === 0 || signal.aborted) return;
    await sleep(clock, pauseMs, signal);
    await retry(heights, { number, concurrency, isStopped: () => signal.aborted });
  }
}
