import type { Clock } from '../base/clock.js';
import { ignoreError } from '../base/errors.js';
import { isCallFailure, type CallError } from './rpc/call-error.js';

const BLOCKS_IN_VAIN = 8;
const TRIAL_GAP_MS = 500;

/**
 * An old Access node without its Execution nodes looks well, and fails only the calls for results. So once several
 * blocks in a row have had none, the others fail without a call, but for one now and then as a trial.
 */
export class ResultsOutage {
  private last: { error: CallError; at: number; blocks: number } | undefined;
  private trial: Promise<unknown> | undefined;

  constructor(private readonly clock: Clock) {}

  /** A block has failed since the node last gave a result. */
  get isSuspected(): boolean {
    return this.last !== undefined;
  }

  noteResult(): void {
    this.last = undefined;
  }

  async run<T>(attempt: () => Promise<T>, counts: (error: CallError) => boolean): Promise<T> {
    // Blocks wait for a trial, so that they do not fail just as the node has come back.
    while (this.trial) await this.trial;
    const { last } = this;
    const isTrial = last !== undefined && last.blocks >= BLOCKS_IN_VAIN;
    if (isTrial && this.clock.now() - last.at < TRIAL_GAP_MS) throw last.error;
    const answer = attempt().catch((error: unknown) => {
      if (isCallFailure(error) && counts(error))
        this.last = { error, at: this.clock.now(), blocks: (this.last?.blocks ?? 0) + 1 };
      throw error;
    });
    if (isTrial) this.trial = answer.catch(ignoreError).finally(() => (this.trial = undefined));
    return answer;
  }
}
