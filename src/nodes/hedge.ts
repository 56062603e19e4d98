import pAny from 'p-any';
import { whenAborted } from '../base/abort.js';
import type { Entry } from '../model/records.js';
import type { Candidates } from './candidates.js';
import type { ExecutionSource } from './execution-source.js';
import type { FailuresRequest } from './failures-request.js';
import { isCallFailure, type CallError } from './rpc/call-error.js';

/** Controllers that were never aborted, for reuse: making one costs as much as all else that a query does. */
const spareControllers: AbortController[] = [];

/**
 * Asks Execution nodes one after another until a reply is valid. When one is slow, a second lane
 * goes on down the list beside it; the first answer wins and the other call is cancelled.
 */
export class HedgedQuery {
  /** Why each node that was asked gave no answer. */
  readonly failures: CallError[] = [];
  /** The nodes that have answered or failed. */
  readonly heard = new Set<ExecutionSource>();
  private readonly controller = spareControllers.pop() ?? new AbortController();
  private readonly slowSources = new Set<ExecutionSource>();
  private onSlow = (): void => undefined;

  constructor(
    private readonly question: FailuresRequest,
    private readonly candidates: Candidates,
    private readonly hedgeDelayMs: number,
  ) {}

  /** Call it once. Undefined if no node has the answer. */
  async run(signal: AbortSignal): Promise<Entry[] | undefined> {
    if (signal.aborted) return undefined;
    const stopListening = whenAborted(signal, () => this.controller.abort());
    try {
      const slow = new Promise<'slow'>((resolve) => (this.onSlow = () => resolve('slow')));
      const first = this.lane();
      const early = await Promise.race([first, slow]);
      return early === 'slow' ? await this.hedge(first) : early;
    } finally {
      stopListening();
      if (!this.controller.signal.aborted) spareControllers.push(this.controller);
    }
  }

  private async hedge(first: Promise<Entry[] | undefined>): Promise<Entry[] | undefined> {
    const lanes = [first, this.lane()];
    try {
      const entries = await pAny(lanes, { filter: (answer) => answer !== undefined });
      for (const source of this.slowSources) source.health.outrun(this.question.isRetry);
      return entries;
    } catch {
      // Both lanes have ended. This lets a fault of our own through, which "no answer" would hide.
      await Promise.all(lanes);
      return undefined;
    } finally {
      this.controller.abort();
    }
  }

  private async lane(): Promise<Entry[] | undefined> {
    const { signal } = this.controller;
    for (;;) {
      const source = await this.candidates.next();
      if (!source || signal.aborted) return undefined;
      const { standing } = source.health;
      // A call that is still queued when its node loses its standing goes to a better node instead.
      const isWanted = (): boolean => source.health.standing === standing || source.health.standing === 'up';
      const action = (): void => {
        this.slowSources.add(source);
        this.onSlow();
      };
      try {
        const onSlow = { afterMs: this.hedgeDelayMs, action };
        const entries = await source.ask(this.question, { signal, isWanted, onSlow });
        this.heard.add(source);
        return entries;
      } catch (error) {
        if (!isCallFailure(error)) throw error;
        if (error.kind !== 'cancelled') this.heard.add(source);
        if (error.kind === 'cancelled' && !isWanted()) this.candidates.putBack(source);
        else this.failures.push(error);
      } finally {
        this.slowSources.delete(source);
      }
    }
  }
}
