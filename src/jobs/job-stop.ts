import { childAbortController } from '../base/abort.js';
import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { formatDuration } from '../base/quantities.js';

const CHECK_MS = 250;

export interface StallSettings {
  /** How long the job waits for any node to answer. */
  readonly maxWaitMs: number;
  /** When the job last waited for the database. That time does not count against the nodes. */
  readonly lastWaitedAt: () => number;
}

/** Stops a job when it is cancelled, when it fails, or when it would spend days on nodes that are gone. */
export class JobStop {
  private readonly controller: AbortController;
  private stall: string | undefined;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly settings: StallSettings,
    private readonly lastAnswerAt: () => number,
    private readonly cancellation: AbortSignal,
    private readonly context: Context,
  ) {
    this.controller = childAbortController(cancellation);
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  readonly isStopped = (): boolean => this.signal.aborted;

  /** Why the job was cut short, in words for its report. */
  get reason(): string | undefined {
    return this.stall ?? (this.cancellation.aborted ? 'stopped on request' : undefined);
  }

  /** Ends the job's calls, and makes `run` fail. An error after the stop is only its result, and is ignored. */
  fail(error: unknown): void {
    if (!this.signal.aborted) this.failure = { error };
    this.controller.abort();
  }

  async run<T>(job: () => Promise<T>): Promise<T> {
    void this.watch();
    const result = await job().finally(() => this.controller.abort());
    if (this.failure) throw this.failure.error;
    return result;
  }

  private async watch(): Promise<void> {
    const { maxWaitMs, lastWaitedAt } = this.settings;
    const { clock } = this.context;
    const startedAt = clock.now();
    for (; !this.signal.aborted; await sleep(clock, CHECK_MS, this.signal)) {
      if (clock.now() - Math.max(startedAt, this.lastAnswerAt(), lastWaitedAt()) < maxWaitMs) continue;
      this.stall = `stopped, because no node has answered for ${formatDuration(maxWaitMs)}`;
      this.controller.abort();
    }
  }
}
