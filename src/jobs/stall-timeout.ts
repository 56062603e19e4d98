import { childAbortController } from '../base/abort.js';
import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { formatDuration } from '../base/quantities.js';

const CHECK_MS = 250;

/** Ends a job that would otherwise spend days on nodes that are gone. */
export class StallTimeout {
  /** Set once it has run out. */
  complaint: string | undefined;
  private readonly controller: AbortController;

  /** `signal` aborts with `outer`, on `end`, and when no node has answered for `limitMs`. */
  constructor(lastAnswerAt: () => number, limitMs: number, outer: AbortSignal, context: Context) {
    this.controller = childAbortController(outer);
    void this.watch(lastAnswerAt, limitMs, context);
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  end(): void {
    this.controller.abort();
  }

  private async watch(lastAnswerAt: () => number, limitMs: number, { clock }: Context): Promise<void> {
    const startedAt = clock.now();
    for (; !this.signal.aborted; await sleep(clock, CHECK_MS, this.signal)) {
      if (clock.now() - Math.max(startedAt, lastAnswerAt()) < limitMs) continue;
      this.complaint = `stopped, because no node has answered for ${formatDuration(limitMs)}`;
      this.end();
    }
  }
}
