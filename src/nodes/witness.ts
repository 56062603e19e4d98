import pLimit from 'p-limit';
import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { hasUnknownUserOutcome, placeholderEntry, type Findings } from '../model/records.js';
import { BlockResults } from './block-results.js';
import { CircuitBreaker } from './circuit-breaker.js';
import type { FailuresRequest } from './failures-request.js';
import type { NodeClient } from './node-client.js';
import { CallError, isCallFailure, NODE_FAILURES } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { getSealedOutcomes } from './rpc/execution-data-api.js';
import { FailureReader } from './source.js';

/** How long a block waits for the Access node's results, or for a second Execution node. */
export const WITNESS_WAIT_MS = 3000;

/** The execution data of a new block arrives a moment after its seal, and is worth a short wait. */
const LAG = { blocks: 8, retries: 3, waitMs: 250 };

/** So many blocks of history may wait for any witness. One that takes more calls at once is given more. */
const MIN_WAITING_BLOCKS = 192;

/** Opens on the failures that the next block would meet too. `node` is for the log. */
export function witnessBreaker(node: string, waitMs: number, context: Context): CircuitBreaker {
  const opensOn = (error: CallError): boolean => NODE_FAILURES.includes(error.kind);
  const pause = { firstMs: 250, maxMs: 15_000 };
  return new CircuitBreaker({ subject: 'a witness', node, waitMs, pause, opensOn }, context);
}

/** Says which transactions of a block failed. Its errors do not count against the health of any node. */
export abstract class Witness extends FailureReader {
  private readonly breaker: CircuitBreaker;
  private readonly waiting = pLimit(MIN_WAITING_BLOCKS);

  constructor(client: NodeClient, waitMs: number, context: Context) {
    super(client, context);
    this.breaker = witnessBreaker(client.address, waitMs, context);
  }

  /** Resolves with every failure of the block, or with why it cannot say. `maxWaitMs` bypasses the breaker. */
  ask(request: FailuresRequest, signal: AbortSignal, maxWaitMs?: number): Promise<Findings | CallError> {
    const run = (): Promise<Findings | CallError> =>
      this.breaker.run((options) => this.read(request, options), signal, maxWaitMs);
    if (request.priority !== 'background' || maxWaitMs !== undefined) return run();
    // If all of history's blocks queued at once, the last would time out behind a witness that works well.
    const places = Math.max(MIN_WAITING_BLOCKS, 2 * this.client.pacer.window);
    if (this.waiting.concurrency !== places) this.waiting.concurrency = places;
    return this.waiting(run);
  }
}

/** Reads the Access node's transaction results. `ask` reads only a block's list. */
export class ResultsWitness extends Witness {
  private readonly results: BlockResults;

  constructor(access: NodeClient, context: Context) {
    super(access.forWitness(), WITNESS_WAIT_MS, context);
    this.results = new BlockResults(access, context.clock);
  }

  override get lastAnswerAt(): number {
    return Math.max(super.lastAnswerAt, this.results.answeredAt);
  }

  /** Stands in for a list that was refused. Each call has a deadline, but the whole has none, or it might never end. */
  async askOneByOne(
    request: FailuresRequest,
    listError: CallError,
    signal: AbortSignal,
  ): Promise<Findings | CallError> {
    const call = this.client.caller({ priority: request.priority, signal });
    try {
      const found = await this.results.oneByOne(call, request, listError);
      return hasUnknownUserOutcome(found) ? new CallError('ambiguous') : found;
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      return error;
    }
  }

  protected fetch(call: Call, request: FailuresRequest): Promise<Findings> {
    return this.results.listed(call, request);
  }
}

/** Reads an Access node's execution data. The block's seal commits to it, but it has no texts. */
export class ExecutionDataWitness extends Witness {
  private highestServed = -Infinity;

  constructor(client: NodeClient, context: Context) {
    super(client, client.connection.settings.timeoutMs, context);
  }

  protected async fetch(call: Call, request: FailuresRequest, signal: AbortSignal): Promise<Findings> {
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
