import { withChildController } from '../base/abort.js';
import { backoff } from '../base/clock.js';
import type { Context } from '../base/context.js';
import type { CallOptions } from './node-client.js';
import { CallError, isCallFailure } from './rpc/call-error.js';

/** A rate limit opens a breaker again and again, so only an outage of this many trials is logged. */
const TRIALS_BEFORE_WARNING = 3;

export interface BreakerPolicy {
  /** What the log calls the help that is passed over, such as "a witness". */
  readonly subject: string;
  /** What the log calls the node that gives it. */
  readonly node: string;
  /** How long a block waits, time in a queue included. */
  readonly waitMs: number;
  /** The pause before a trial, which doubles with each trial that fails. */
  readonly pause: { readonly firstMs: number; readonly maxMs: number };
  readonly opensOn: (error: CallError) => boolean;
  readonly onClose?: () => void;
}

/** Makes the calls for one block. It fails with a `CallError`, at the latest when the signal aborts. */
export type Attempt<T> = (options: Omit<CallOptions, 'priority'>) => Promise<T>;

/**
 * Keeps calls that a block can do without, for a witness or for accounts, from holding up indexing. A block waits
 * for them only so long. Once the breaker is open, no block waits at all, except one now and then as a trial.
 */
export class CircuitBreaker {
  private open: { error: CallError; trials: number; nextTrialAt: number } | undefined;

  constructor(
    private readonly policy: BreakerPolicy,
    private readonly context: Context,
  ) {}

  /** Resolves with the answer, or with why there is none. With `maxWaitMs` it waits that long, even while open. */
  async run<T>(attempt: Attempt<T>, signal: AbortSignal, maxWaitMs?: number): Promise<T | CallError> {
    if (maxWaitMs !== undefined)
      return this.withDeadline(maxWaitMs, signal, (limited) => attempt({ signal: limited }));
    const trial = this.open;
    if (trial && this.context.clock.now() < trial.nextTrialAt) return trial.error;
    if (trial) trial.nextTrialAt = Infinity;
    const isWanted = (): boolean => this.open === trial;
    const answer = await this.withDeadline(this.policy.waitMs, signal, (limited) =>
      attempt({ signal: limited, isWanted, failsOnRateLimit: true }),
    );
    // Another block has opened or closed the breaker meanwhile, so this answer is out of date.
    if (this.open !== trial)
      return isCallFailure(answer, 'cancelled') ? (this.open?.error ?? answer) : answer;
    if (isCallFailure(answer) && this.policy.opensOn(answer)) this.pause(answer, (trial?.trials ?? 0) + 1);
    else this.close();
    return answer;
  }

  close(): void {
    if (!this.open) return;
    const { subject, node, onClose } = this.policy;
    if (this.open.trials >= TRIALS_BEFORE_WARNING)
      this.context.logger.info({ node }, `${subject} is answering again`);
    this.open = undefined;
    onClose?.();
  }

  private async withDeadline<T>(
    ms: number,
    signal: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T | CallError> {
    if (signal.aborted) return new CallError('cancelled');
    return withChildController(signal, async (controller) => {
      const cancelTimer = ms < Infinity ? this.context.clock.after(ms, () => controller.abort()) : undefined;
      try {
        return await work(controller.signal);
      } catch (error) {
        if (!isCallFailure(error)) throw error;
        return controller.signal.aborted && !signal.aborted ? new CallError('timeout') : error;
      } finally {
        cancelTimer?.();
      }
    });
  }

  private pause(error: CallError, trials: number): void {
    const { clock, logger } = this.context;
    const { subject, node, pause } = this.policy;
    this.open = { error, trials, nextTrialAt: clock.now() + backoff(trials, pause.firstMs, pause.maxMs) };
    if (trials === TRIALS_BEFORE_WARNING)
      logger.warn({ node, error: error.message }, `${subject} keeps failing; going on without it`);
  }
}
