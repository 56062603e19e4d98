import { whenAborted } from '../base/abort.js';
import { backoff } from '../base/clock.js';
import type { Context } from '../base/context.js';
import type { CallOptions } from './node-client.js';
import { CallError, isCallFailure, type CallFailure } from './rpc/call-error.js';

const PAUSE = { firstMs: 250, maxMs: 15_000 };
/** A rate limit opens the breaker again and again, so only an outage of this many trials is logged. */
const TRIALS_BEFORE_WARNING = 3;
/** Failures that the next block would meet too. */
const OF_THE_NODE: CallFailure[] = ['timeout', 'rate_limited', 'unimplemented', 'unreachable', 'refused'];

/** Calls to a witness. It fails with a `CallError`, at the latest when the signal aborts. */
export type Attempt<T> = (options: Omit<CallOptions, 'priority'>) => Promise<T>;

/**
 * Keeps a slow or silent witness from holding indexing up. A block waits for it only so long, time in a queue
 * included. After a failure no block waits at all, except one now and then, as a trial.
 */
export class CircuitBreaker {
  private open: { error: CallError; trials: number; nextTrialAt: number } | undefined;

  constructor(
    /** For the log. */
    private readonly witness: string,
    private readonly waitMs: number,
    private readonly context: Context,
  ) {}

  /** The answer, or why there is none. With `maxWaitMs` it waits that long instead, whatever has failed before. */
  async run<T>(attempt: Attempt<T>, signal: AbortSignal, maxWaitMs?: number): Promise<T | CallError> {
    if (maxWaitMs !== undefined)
      return this.withDeadline(maxWaitMs, signal, (limited) => attempt({ signal: limited }));
    const { clock } = this.context;
    const trial = this.open;
    if (trial && clock.now() < trial.nextTrialAt) return trial.error;
    if (trial) trial.nextTrialAt = Infinity;
    const isWanted = (): boolean => this.open === trial;
    const answer = await this.withDeadline(this.waitMs, signal, (limited) =>
      attempt({ signal: limited, isWanted, failsOnRateLimit: true }),
    );
    if (this.open !== trial)
      return isCallFailure(answer, 'cancelled') ? (this.open?.error ?? answer) : answer;
    if (isCallFailure(answer, ...OF_THE_NODE)) this.pause(answer, (trial?.trials ?? 0) + 1);
    else if (trial) this.close(trial.trials);
    return answer;
  }

  private async withDeadline<T>(
    ms: number,
    signal: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T | CallError> {
    if (signal.aborted) return new CallError('cancelled');
    const controller = new AbortController();
    const stopListening = whenAborted(signal, () => controller.abort());
    const cancelTimer = ms < Infinity ? this.context.clock.after(ms, () => controller.abort()) : undefined;
    try {
      return await work(controller.signal);
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      return controller.signal.aborted && !signal.aborted ? new CallError('timeout') : error;
    } finally {
      cancelTimer?.();
      stopListening();
    }
  }

  private pause(error: CallError, trials: number): void {
    const { clock, logger } = this.context;
    this.open = { error, trials, nextTrialAt: clock.now() + backoff(trials, PAUSE.firstMs, PAUSE.maxMs) };
    if (trials === TRIALS_BEFORE_WARNING)
      logger.warn(
        { witness: this.witness, error: error.message },
        'a witness keeps failing; going on without it',
      );
  }

  private close(trials: number): void {
    this.open = undefined;
    if (trials >= TRIALS_BEFORE_WARNING)
      this.context.logger.info({ witness: this.witness }, 'a witness is answering again');
  }
}
