import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { placeholderEntry, type Entry } from '../model/records.js';
import { failuresIn } from './access-source.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { checkFailures, type FailuresRequest } from './failures-request.js';
import type { NodeClient } from './node-client.js';
import { OversizedBlocks } from './oversized.js';
import { getBlockResults } from './rpc/access-api.js';
import { CallError, invalidReply, isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { getSealedOutcomes } from './rpc/execution-data-api.js';

/** How long a block waits for the Access node's results, or for a second Execution node. */
export const WITNESS_WAIT_MS = 3000;

/** The data of a new block arrives a moment after its seal, and is worth a short wait. */
const LAG = { blocks: 8, retries: 3, waitMs: 250 };

/** Says which transactions of a block failed. Its troubles do not count against the health of any node. */
export abstract class Witness {
  private answeredAt = -Infinity;
  private readonly breaker: CircuitBreaker;
  private readonly oversized = new OversizedBlocks();

  constructor(
    readonly upstream: NodeClient,
    waitMs: number,
    protected readonly context: Context,
  ) {
    this.breaker = new CircuitBreaker(upstream.address, waitMs, context);
  }

  /** When, by the clock, it last gave a list, or said "not now". */
  get lastAnswerAt(): number {
    return Math.max(this.answeredAt, this.upstream.lastRefusalAt);
  }

  /** Every failure of the block, or why it cannot say. */
  ask(question: FailuresRequest, signal: AbortSignal): Promise<Entry[] | CallError> {
    return this.breaker.run(
      async (options) => {
        const call = this.upstream.caller({ priority: question.priority, ...options });
        const entries = await this.oversized.ask(question.header.id, () =>
          this.fetch(call, question, options.signal),
        );
        checkFailures(entries, question);
        this.answeredAt = this.context.clock.now();
        return entries;
      },
      signal,
      question.witnessPatienceMs,
    );
  }

  protected abstract fetch(call: Call, question: FailuresRequest, signal: AbortSignal): Promise<Entry[]>;
}

/** The Access node's results. */
export class ResultsWitness extends Witness {
  constructor(access: NodeClient, context: Context) {
    super(access.forWitness(), WITNESS_WAIT_MS, context);
  }

  protected async fetch(call: Call, { header, isSealed }: FailuresRequest): Promise<Entry[]> {
    const results = await getBlockResults(call, header.id);
    const failures = failuresIn(results, isSealed);
    if (results.some(({ transactionId }) => !transactionId))
      throw invalidReply('a result names no transaction');
    return failures;
  }
}

/** An Access node's execution data: the best judge of which transactions failed, though never of why. */
export class ExecutionDataWitness extends Witness {
  private highestServed = -Infinity;

  constructor(upstream: NodeClient, context: Context) {
    super(upstream, upstream.connection.settings.timeoutMs, context);
  }

  protected async fetch(call: Call, question: FailuresRequest, signal: AbortSignal): Promise<Entry[]> {
    for (let retries = 0; ; retries++) {
      try {
        return await this.read(call, question);
      } catch (error) {
        const lead = question.header.height - this.highestServed;
        const isLagging = isCallFailure(error, 'not_found') && lead > 0 && lead <= LAG.blocks;
        if (!isLagging || retries === LAG.retries) throw error;
        await sleep(this.context.clock, LAG.waitMs, signal);
      }
    }
  }

  private async read(call: Call, { header }: FailuresRequest): Promise<Entry[]> {
    const outcomes = await getSealedOutcomes(call, header.id);
    // Every block has a system transaction, so no results is no proof of a clean block.
    if (outcomes.length === 0) throw new CallError('not_found', 'its execution data has no results');
    this.highestServed = Math.max(this.highestServed, header.height);
    return outcomes.flatMap(({ transactionId, failed }, index) =>
      failed ? [placeholderEntry(transactionId, index)] : [],
    );
  }
}
