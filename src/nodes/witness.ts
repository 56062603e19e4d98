import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { placeholderEntry, type Entry } from '../model/records.js';
import { failuresIn } from './access-source.js';
import { CircuitBreaker } from './circuit-breaker.js';
import type { FailuresRequest } from './failures-request.js';
import type { NodeClient } from './node-client.js';
import { getBlockResults } from './rpc/access-api.js';
import { CallError, invalidReply, isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { getSealedOutcomes } from './rpc/execution-data-api.js';
import { FailureReader } from './source.js';

/** How long a block waits for the Access node's results, or for a second Execution node. */
export const WITNESS_WAIT_MS = 3000;

/** The execution data of a new block arrives a moment after its seal, and is worth a short wait. */
const LAG = { blocks: 8, retries: 3, waitMs: 250 };

/** Says which transactions of a block failed. Its errors do not count against the health of any node. */
export abstract class Witness extends FailureReader {
  private readonly breaker: CircuitBreaker;

  constructor(client: NodeClient, waitMs: number, context: Context) {
    super(client, context);
    this.breaker = new CircuitBreaker(client.address, waitMs, context);
  }

  /** Resolves with every failure of the block, or with why it cannot say. `maxWaitMs` bypasses the breaker. */
  ask(request: FailuresRequest, signal: AbortSignal, maxWaitMs?: number): Promise<Entry[] | CallError> {
    return this.breaker.run((options) => this.read(request, options), signal, maxWaitMs);
  }
}

/** Reads the Access node's transaction results. */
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

/** Reads an Access node's execution data. The block's seal commits to it, but it has no texts. */
export class ExecutionDataWitness extends Witness {
  private highestServed = -Infinity;

  constructor(client: NodeClient, context: Context) {
    super(client, client.connection.settings.timeoutMs, context);
  }

  protected async fetch(call: Call, request: FailuresRequest, signal: AbortSignal): Promise<Entry[]> {
    const { id, height } = request.header;
    for (let retries = 0; ; retries++) {
      try {
        const outcomes = await getSealedOutcomes(call, id);
        // Every block has a system transaction, so an empty list does not show a clean block.
        if (outcomes.length === 0) throw new CallError('not_found', 'its execution data has no results');
        this.highestServed = Math.max(this.highestServed, height);
        return outcomes.flatMap(({ transactionId, failed }, index) =>
          failed ? [placeholderEntry(transactionId, index)] : [],
        );
      } catch (error) {
        const lead = height - this.highestServed;
        const isLagging = isCallFailure(error, 'not_found') && lead > 0 && lead <= LAG.blocks;
        if (!isLagging || retries === LAG.retries) throw error;
        await sleep(this.context.clock, LAG.waitMs, signal);
      }
    }
  }
}
