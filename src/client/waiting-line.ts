import { sleep, systemClock } from '../base/clock.js';
import { retryAfterMs } from '../base/retry-after.js';

export interface Reply {
  readonly response: Response;
  readonly text: string;
}

/** Even if the server says "now". */
const LEAST_PAUSE_MS = 250;

/**
 * Waits out 429. Once a read is refused, reads go one at a time, in order, until none waits. If all
 * asked again together, the same ones could lose every time.
 */
export class WaitingLine {
  private readonly turns = new Set<() => void>();
  private lastAdmittedAt = -Infinity;

  /** `maxWaitMs` is how long the server may refuse every read. */
  constructor(private readonly maxWaitMs: number) {}

  /** Gives the refusal if its wait would outlast the patience or `timeoutMs`. `ask` must obey `signal`. */
  async send(ask: () => Promise<Reply>, timeoutMs: number, signal: AbortSignal): Promise<Reply> {
    const startedAt = systemClock.now();
    const pauseAfter = ({ response: { status, headers } }: Reply): number | undefined => {
      const now = systemClock.now();
      if (status !== 429) return void (this.lastAdmittedAt = now);
      const pauseMs = Math.max(retryAfterMs(headers) ?? Infinity, LEAST_PAUSE_MS);
      const patientUntil = Math.max(startedAt, this.lastAdmittedAt) + this.maxWaitMs;
      return now + pauseMs < Math.min(patientUntil, startedAt + timeoutMs) ? pauseMs : undefined;
    };

    let resumeAt = startedAt;
    if (this.turns.size === 0) {
      const reply = await ask();
      const pauseMs = pauseAfter(reply);
      if (pauseMs === undefined) return reply;
      resumeAt = systemClock.now() + pauseMs;
    }
    return this.inTurn(signal, async () => {
      for (let pauseMs: number | undefined = resumeAt - systemClock.now(); ;) {
        if (pauseMs > 0) await sleep(systemClock, pauseMs, signal);
        const reply = await ask();
        pauseMs = pauseAfter(reply);
        if (pauseMs === undefined) return reply;
      }
    });
  }

  /** An abort starts `work` at once, which then fails. */
  private async inTurn(signal: AbortSignal, work: () => Promise<Reply>): Promise<Reply> {
    let begin = (): void => undefined;
    const turn = new Promise<void>((resolve) => (begin = resolve));
    if (this.turns.size === 0 || signal.aborted) begin();
    this.turns.add(begin);
    signal.addEventListener('abort', begin);
    try {
      await turn;
      return await work();
    } finally {
      this.turns.delete(begin);
      const [next] = this.turns;
      next?.();
    }
  }
}
