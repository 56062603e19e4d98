import type { Context } from '../base/context.js';
import { ZERO_ID, type Id } from '../model/ids.js';
import type { Entry } from '../model/records.js';
import { checkFailures, type FailuresRequest } from './failures-request.js';
import { Health } from './health.js';
import type { CallOptions, NodeClient } from './node-client.js';
import { OversizedBlocks } from './oversized.js';
import { isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';

/** A node that can be asked for a block's failures. Checks its replies and keeps track of its health. */
export abstract class Source {
  readonly health: Health;
  private readonly oversized = new OversizedBlocks();
  private answeredAt = -Infinity;

  constructor(
    readonly upstream: NodeClient,
    onRecovery: () => void,
    protected readonly context: Context,
  ) {
    // The zero id is no block's, so a working node says so at once and at no cost.
    const options: CallOptions = { priority: 'tip', signal: context.signal, isImpatient: true };
    const probe = (): Promise<unknown> => this.probe(upstream.caller(options), ZERO_ID);
    this.health = new Health({ node: upstream.address, name: upstream.name }, probe, onRecovery, context);
  }

  /** When, by the clock, the node last said something about a block, if only "not here" or "not now". */
  get lastAnswerAt(): number {
    return Math.max(this.answeredAt, this.upstream.lastRefusalAt);
  }

  close(): void {
    this.health.close();
    this.upstream.connection.close();
  }

  /** Every failure of the block, or a `CallError`. */
  async ask(question: FailuresRequest, options: Omit<CallOptions, 'priority'>): Promise<Entry[]> {
    const { header, isRetry, priority } = question;
    try {
      const call = this.upstream.caller({ priority, ...options });
      const entries = await this.oversized.ask(header.id, () => this.fetch(call, question, options.signal));
      checkFailures(entries, question);
      this.answeredAt = this.context.clock.now();
      this.health.succeeded();
      return entries;
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      if (isCallFailure(error, 'not_found', 'declined', 'oversized'))
        this.answeredAt = this.context.clock.now();
      if (error.kind === 'invalid_reply' && error.status === undefined) this.upstream.countError(error.kind);
      this.health.failed(error, isRetry);
      this.context.logger.debug({ node: this.upstream.address, height: header.height }, error.message);
      throw error;
    }
  }

  protected abstract fetch(call: Call, question: FailuresRequest, signal: AbortSignal): Promise<Entry[]>;

  protected abstract probe(call: Call, blockId: Id): Promise<unknown>;
}
