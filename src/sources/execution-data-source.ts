import { sleep } from '../base/clock.js';
import { CallError, isCallFailure } from '../flow/call-error.js';
import type { Call } from '../flow/connection.js';
import { getSealedOutcomes } from '../flow/execution-data-api.js';
import type { Id } from '../flow/ids.js';
import { placeholderEntry, type Entry } from '../store/records.js';
import type { Question } from './question.js';
import { Source } from './source.js';

/** The data of a new block arrives a moment after its seal, and is worth a short wait. */
const LAG = { blocks: 8, retries: 3, waitMs: 250 };

/** An Access node's execution data: the best judge of which transactions failed, though never of why. */
export class ExecutionDataSource extends Source {
  private highestServed = -Infinity;

  /** The failed transactions as placeholders. Undefined if the data is not to be had: work goes on without it. */
  async failuresOf(question: Question, signal: AbortSignal): Promise<Entry[] | undefined> {
    const isTrial = this.health.takeTrial();
    const isWanted = (): boolean => isTrial || this.health.standing === 'up';
    if (!question.isSealed || !isWanted()) return undefined;
    for (let retries = 0; ; retries++) {
      try {
        return await this.ask(question, { signal, isWanted });
      } catch (error) {
        if (!isCallFailure(error)) throw error;
        const lead = question.header.height - this.highestServed;
        const isLagging = error.kind === 'not_found' && lead > 0 && lead <= LAG.blocks;
        if (!isLagging || retries === LAG.retries) return undefined;
        await sleep(this.context.clock, LAG.waitMs, signal);
      }
    }
  }

  protected async fetch(call: Call, { header }: Question): Promise<Entry[]> {
    const outcomes = await getSealedOutcomes(call, header.id);
    // Every block has a system transaction, so no results is no proof of a clean block.
    if (outcomes.length === 0) throw new CallError('not_found', 'its execution data has no results');
    this.highestServed = Math.max(this.highestServed, header.height);
    return outcomes.flatMap(({ transactionId, failed }, index) =>
      failed ? [placeholderEntry(transactionId, index)] : [],
    );
  }

  protected probe(call: Call, blockId: Id): Promise<unknown> {
    return getSealedOutcomes(call, blockId);
  }
}
