import { LRUCache } from 'lru-cache';
import type { Context } from '../base/context.js';
import { ZERO_ID, type Id } from '../model/ids.js';
import type { Findings } from '../model/records.js';
import { checkFailures, type NodeRequest } from './failures-request.js';
import { Health } from './health.js';
import type { CallOptions, NodeClient } from './node-client.js';
import { BLOCK_FAILURES, CallError, isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';

const MAX_OVERSIZED_BLOCKS = 10_000;

/** Reads a block's failures from one node, and checks the reply. Sources and witnesses both do that. */
export abstract class FailureReader {
  protected answeredAt = -Infinity;
  /** The blocks whose reply was too large. Asking again would only repeat the transfer. */
  private readonly oversized = new LRUCache<Id, true>({ max: MAX_OVERSIZED_BLOCKS });

  constructor(
    readonly client: NodeClient,
    protected readonly context: Context,
  ) {}

  /** When, by the clock, the node last answered about a block or refused a call for its rate. */
  get lastAnswerAt(): number {
    return Math.max(this.answeredAt, this.client.lastRefusalAt);
  }

  /** Resolves with every failure of the block. Fails with a `CallError`. */
  protected async read(request: NodeRequest, options: Omit<CallOptions, 'priority'>): Promise<Findings> {
    const { header, priority } = request;
    if (this.oversized.has(header.id)) throw new CallError('oversized');
    try {
      const entries = await this.fetch(this.client.caller({ priority, ...options }), request, options.signal);
      checkFailures(entries, request);
      this.answeredAt = this.context.clock.now();
      return entries;
    } catch (error) {
      if (isCallFailure(error, 'oversized')) this.oversized.set(header.id, true);
      throw error;
    }
  }

  protected abstract fetch(call: Call, request: NodeRequest, signal: AbortSignal): Promise<Findings>;
}

/** A node that is asked for texts. Its answers decide its health, and so its place in the order. */
export abstract class Source extends FailureReader {
  readonly health: Health;

  constructor(client: NodeClient, onRecovery: () => void, context: Context) {
    super(client, context);
    // No block has the zero id, so a working node answers at once and at no cost.
    const call = client.caller({ priority: 'tip', signal: context.signal, failsOnRateLimit: true });
    const logFields = { node: client.address, name: client.name };
    this.health = new Health(logFields, () => this.probe(call, ZERO_ID), onRecovery, context);
  }

  close(): void {
    this.health.close();
    this.client.connection.close();
  }

  /** Resolves with every failure of the block. Fails with a `CallError`. */
  async ask(request: NodeRequest, options: Omit<CallOptions, 'priority'>): Promise<Findings> {
    try {
      const entries = await this.read(request, options);
      if (!this.isInDoubt()) this.health.succeeded();
      return entries;
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      if (BLOCK_FAILURES.includes(error.kind)) this.answeredAt = this.context.clock.now();
      // The client has already counted every error that has a gRPC status.
      if (error.kind === 'invalid_reply' && error.status === undefined) this.client.countError(error.kind);
      this.health.failed(error, request.isRetry);
      this.context.logger.debug({ node: this.client.address, height: request.header.height }, error.message);
      throw error;
    }
  }

  /** Whether the last answer has left open that the node works. */
  protected isInDoubt(): boolean {
    return false;
  }

  protected abstract probe(call: Call, blockId: Id): Promise<unknown>;
}
