import type { Context } from '../base/context.js';
import { formatAddress } from './address.js';
import { Pacer, type CallLimits, type QueuedCall } from './pacer.js';
import { isCallFailure, type CallFailure } from './rpc/call-error.js';
import type { Call, Connection } from './rpc/connection.js';

/** How long a rate limit is waited out before it counts as a failure. */
const RATE_LIMIT_WAIT_MS = 30_000;

export interface CallOptions extends QueuedCall {
  /** Called if one attempt takes longer than `afterMs`. Time spent queueing or rate-limited is not counted. */
  readonly onSlow?: { readonly afterMs: number; readonly action: () => void };
  /** Called with the time that the node took over a call that succeeded. */
  readonly onAnswer?: (ms: number) => void;
  /** A rate limit fails the call at once, and is not waited out. */
  readonly failsOnRateLimit?: boolean;
}

/** Calls one node. Every call is paced, counted and timed, and rate limits are waited out. */
export class NodeClient {
  /** Only the operator may be shown this. */
  readonly address: string;
  readonly pacer: Pacer;
  /** When, by the clock, the node last refused a call for its rate. */
  lastRefusalAt = -Infinity;
  /** When it last answered a call of any kind, if only with NOT_FOUND. */
  lastReplyAt = -Infinity;
  private refusedSince: number | undefined;
  /** For each method that the node lacks, the generation of the connection on which it said so. */
  private readonly lacking = new Map<string, number>();

  constructor(
    /** What metrics and public replies call the node: its id, or its place in its list. */
    readonly name: string,
    readonly connection: Connection,
    private readonly ceilings: CallLimits,
    private readonly context: Context,
    /** The pacer of the node's other calls, if these are a witness's. */
    private readonly shared?: Pacer,
  ) {
    this.address = formatAddress(connection.address);
    this.pacer = new Pacer(ceilings, context.clock);
  }

  /** A second client on the same connection. Its calls have a low priority, and their failures slow no other call. */
  forWitness(): NodeClient {
    return new NodeClient(this.name, this.connection, this.ceilings, this.context, this.pacer);
  }

  /** Whether the node has said on this connection that it lacks the method. A restart may bring an upgrade. */
  lacks(method: string): boolean {
    return this.lacking.get(method) === this.connection.generation;
  }

  caller(options: CallOptions): Call {
    return async <Reply>(method: string, request: object) => {
      let refusedSince: number | undefined;
      for (;;) {
        try {
          return await this.attempt<Reply>(method, request, options);
        } catch (error) {
          if (!isCallFailure(error, 'rate_limited') || options.failsOnRateLimit) throw error;
          // The wait counts from the node's first refusal, or each queued call would wait its own 30 seconds.
          refusedSince ??= this.refusedSince ?? this.context.clock.now();
          if (this.context.clock.now() - refusedSince >= RATE_LIMIT_WAIT_MS) throw error;
        }
      }
    };
  }

  /** A stream waits in the pacer's queue like a call, but does not count as in flight. */
  async *stream<Reply>(method: string, request: object, turn: QueuedCall): AsyncGenerator<Reply> {
    this.pacer.release(method, await this.pacer.acquire(turn), 'cancelled');
    this.context.metrics.nodeCalls.inc({ node: this.name, method });
    try {
      yield* this.connection.stream<Reply>(method, request, turn.signal);
    } catch (error) {
      if (isCallFailure(error)) this.noteOutcome(method, error.kind);
      throw error;
    }
  }

  /** Callers use this for a reply that arrived with OK, but failed a check. */
  countError(kind: CallFailure): void {
    // A healthy node's index lags behind each new block.
    if (kind !== 'cancelled' && kind !== 'not_indexed')
      this.context.metrics.nodeErrors.inc({ node: this.name, kind });
  }

  private async attempt<Reply>(method: string, request: object, options: CallOptions): Promise<Reply> {
    const { clock, metrics } = this.context;
    const startedAt = await this.acquire(method, options);
    const cancelSlowTimer = options.onSlow && clock.after(options.onSlow.afterMs, options.onSlow.action);
    metrics.nodeCalls.inc({ node: this.name, method });
    let failure: CallFailure | undefined;
    try {
      return await this.connection.unary<Reply>(method, request, options.signal);
    } catch (error) {
      failure = isCallFailure(error) ? error.kind : 'failed';
      throw error;
    } finally {
      cancelSlowTimer?.();
      this.noteOutcome(method, failure);
      if (!failure) options.onAnswer?.(clock.now() - startedAt);
      metrics.nodeLatency.observe({ node: this.name }, (clock.now() - startedAt) / 1000);
      this.pacer.release(method, startedAt, failure);
      this.shared?.releaseWitness();
    }
  }

  private async acquire(method: string, turn: QueuedCall): Promise<number> {
    const startedAt = await this.pacer.acquire(turn);
    if (!this.shared) return startedAt;
    return this.shared.acquire({ ...turn, priority: 'witness' }).catch((error: unknown) => {
      this.pacer.release(method, startedAt, 'cancelled');
      throw error;
    });
  }

  private noteOutcome(method: string, failure: CallFailure | undefined): void {
    const now = this.context.clock.now();
    if (failure) this.countError(failure);
    if (failure === 'unimplemented') this.lacking.set(method, this.connection.generation);
    if (!failure || failure === 'not_found') {
      this.lacking.delete(method);
      this.lastReplyAt = now;
    }
    if (failure !== 'rate_limited' || now - this.lastRefusalAt > RATE_LIMIT_WAIT_MS)
      this.refusedSince = undefined;
    if (failure !== 'rate_limited') return;
    this.refusedSince ??= now;
    this.lastRefusalAt = now;
  }
}
