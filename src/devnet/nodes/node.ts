import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import type { ServiceDefinition } from '@grpc/proto-loader';
import pLimit from 'p-limit';
import { invalidArgument } from '../../base/errors.js';
import { isLoopback } from '../../base/loopback.js';
import { quote } from '../../base/text.js';
import type { Id } from '../../model/ids.js';
import type { SimChain, SimSpork } from '../chain/chain.js';
import { lacksMethod, type Era } from './eras.js';
import { applyFault, type Call, type FaultSetting } from './faults.js';
import { CALLER_LEFT, listenGrpc, type Listener, type OpenCall } from './grpc-listener.js';
import { Refusal } from './refusal.js';
import { TokenBucket, type RateLimit } from './token-bucket.js';

/** The fields by which requests name things. Each method has only some of them. */
export interface GrpcRequest {
  readonly id: Buffer;
  readonly block_id: Buffer;
  readonly transaction_id: Buffer;
  readonly height: number;
  readonly start_block_height: number;
  readonly index: number;
}

export interface GrpcApi {
  readonly service: ServiceDefinition;
  /** A unary method returns its reply, and a streaming one is an async generator. Either may throw a `Refusal`. */
  readonly methods: Readonly<Record<string, GrpcMethod>>;
  /** True for a method that the node's configuration lacks. */
  readonly lacks?: (method: string) => boolean;
}

// It is declared as a method, so that a function may take a request with more fields.
type GrpcMethod = { answer(request: GrpcRequest, signal: AbortSignal): object }['answer'];

/** A node's options are its own fields. All but its address can be changed while it runs. */
export type NodeOptions = Partial<
  Pick<SimNode, 'host' | 'port' | 'latencyMs' | 'fault' | 'rateLimit' | 'responseLimit' | 'key' | 'era'>
>;

const MAX_RECORDED_CALLS = 10_000;

/** What all nodes share: a port, a record of calls, and the faults that a call can meet. */
export abstract class SimNode {
  /** Only a loopback address is taken. */
  host = '127.0.0.1';
  /** Port 0 takes a free one, which the node then keeps across restarts. */
  port = 0;
  era: Era = 'current';
  /** The ended spork that the node stays in. Without one, it moves on with the chain. */
  pastSpork?: SimSpork;
  latencyMs = 0;
  fault: FaultSetting;
  /** All unary methods share one bucket. A new limit starts with a full one. */
  rateLimit?: RateLimit;
  /** Messages a second on each stream, as `--state-stream-response-limit` sets it. */
  responseLimit = Infinity;
  /** Headers that each call must have, by their names in lower case, as a hosted node wants its key. */
  key?: Readonly<Record<string, string>>;
  /** How long a subscriber may leave its stream unread. */
  stallTimeoutMs = 30_000;

  /** The names of all headers that calls have had. */
  readonly headersSeen = new Set<string>();
  /** The most recent calls, oldest first, refused ones included. `cancelled` means that the caller left early. */
  readonly calls: (Call & { cancelled: boolean })[] = [];
  /** The most unary calls that were open at once. */
  maxInFlight = 0;
  /** How many calls the rate limit refused. */
  refusals = 0;

  readonly #open = { unary: new Set<OpenCall>(), streams: new Set<OpenCall>() };
  readonly #callCounts = new Map<string, number>();
  /** A stop that overtook a start would leave the port open. */
  readonly #inTurn = pLimit(1);
  #bucket: TokenBucket | undefined;
  #listener: Listener | undefined;

  constructor(
    readonly id: Id,
    readonly chain: SimChain,
  ) {}

  protected abstract grpcApi(): GrpcApi;

  /** A subclass calls this from its constructor, when its own fields have their defaults. */
  protected configure(options: NodeOptions): void {
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    Object.assign(this, Object.fromEntries(given));
    if (!isLoopback(this.host))
      throw invalidArgument(
        `a simulated node's host must be localhost or 127.x.x.x, but is ${quote(this.host)}`,
      );
  }

  /** Opens everything that the node serves. The result's port is that of gRPC. */
  protected listen(): Promise<Listener> {
    const api = this.grpcApi();
    return listenGrpc(this.host, this.port, api.service, (call) => this.#receive(api, call));
  }

  get address(): string {
    return `${this.host}:${this.port}`;
  }

  get spork(): SimSpork {
    return this.pastSpork ?? this.chain.liveSpork;
  }

  get running(): boolean {
    return this.#listener !== undefined;
  }

  get openSubscriptions(): number {
    return this.#open.streams.size;
  }

  /** Ends every open stream with UNAVAILABLE, silent ones too. */
  dropSubscriptions(): void {
    const refusal = new Refusal(status.UNAVAILABLE, 'the stream was dropped');
    for (const { controller } of this.#open.streams) controller.abort(refusal);
  }

  /** Counts the calls that `calls` has dropped too. */
  callCount(method?: string): number {
    if (method !== undefined) return this.#callCounts.get(method) ?? 0;
    return [...this.#callCounts.values()].reduce((sum, count) => sum + count, 0);
  }

  /** As with some real proxies, the refusal repeats the key that it was given. */
  refusalOf(headers: Readonly<Record<string, unknown>>): Refusal | undefined {
    for (const name of Object.keys(headers)) this.headersSeen.add(name);
    const [wrong] = Object.entries(this.key ?? {}).find(([name, value]) => headers[name] !== value) ?? [];
    if (wrong === undefined) return undefined;
    return new Refusal(status.UNAUTHENTICATED, `key ${JSON.stringify(headers[wrong] ?? '')} not found`);
  }

  /** Also resets `maxInFlight` and `refusals`. */
  resetCalls(): void {
    this.calls.length = 0;
    this.#callCounts.clear();
    this.maxInFlight = 0;
    this.refusals = 0;
  }

  start(): Promise<void> {
    return this.#inTurn(async () => {
      this.#listener ??= await this.listen();
      this.port = this.#listener.port;
    });
  }

  /** Drops every connection without a GOAWAY, as a crash does. */
  stop(): Promise<void> {
    return this.#inTurn(async () => {
      const closed = this.#listener?.close();
      this.#listener = undefined;
      for (const { controller } of [...this.#open.unary, ...this.#open.streams])
        controller.abort(CALLER_LEFT);
      await closed;
    });
  }

  /** A call meets the key, the rate limit, the latency and the fault, in that order. */
  async #receive(api: GrpcApi, call: OpenCall): Promise<object | undefined> {
    const { method, controller } = call;
    const record = { method, height: this.#heightIn(call.request), cancelled: false };
    if (this.calls.push(record) > MAX_RECORDED_CALLS) this.calls.shift();
    this.#callCounts.set(method, this.callCount(method) + 1);
    const refusal = this.refusalOf(call.metadata) ?? this.#rateRefusalOf(call);
    if (refusal) throw refusal;

    const open = this.#open[call.isStream ? 'streams' : 'unary'].add(call);
    this.maxInFlight = Math.max(this.maxInFlight, this.#open.unary.size);
    try {
      const fault = typeof this.fault === 'function' ? this.fault(record) : this.fault;
      if (this.latencyMs > 0) await sleep(this.latencyMs, undefined, { signal: controller.signal });
      const substitute = fault && (await applyFault(fault, controller.signal));
      return substitute ?? (await this.#answer(api, call));
    } finally {
      record.cancelled = controller.signal.reason === CALLER_LEFT;
      open.delete(call);
    }
  }

  #heightIn({
    height,
    start_block_height: start,
    block_id: blockId,
    id,
  }: Partial<GrpcRequest>): number | undefined {
    const { chain } = this;
    const blockOf = (key: Id): { height: number } | undefined =>
      chain.block(key) ?? chain.blockOfCollection(key) ?? chain.blockOfTransaction(key);
    const hex = (bytes?: Buffer): string => (Buffer.isBuffer(bytes) ? bytes.toString('hex') : '');
    return height ?? start ?? (blockOf(hex(blockId)) ?? blockOf(hex(id)))?.height;
  }

  #rateRefusalOf({ isStream, path }: OpenCall): Refusal | undefined {
    if (isStream || !this.rateLimit) return undefined;
    if (this.#bucket?.limit !== this.rateLimit) this.#bucket = new TokenBucket(this.rateLimit);
    if (this.#bucket.take()) return undefined;
    this.refusals++;
    return new Refusal(status.RESOURCE_EXHAUSTED, `${path} rate limit reached, please retry later.`);
  }

  async #answer({ methods, lacks }: GrpcApi, call: OpenCall): Promise<object | undefined> {
    const { method, path, request, controller } = call;
    if (!methods[method] || lacksMethod(this.era, method) || lacks?.(method))
      throw new Refusal(status.UNIMPLEMENTED, `unknown method ${method} for service ${path.split('/')[1]}`);
    const reply = methods[method](request as GrpcRequest, controller.signal);
    if (!call.isStream) return reply;
    let dueMs = 0;
    for await (const message of reply as AsyncIterable<object>) {
      const nowMs = performance.now();
      if (dueMs > nowMs) await sleep(dueMs - nowMs, undefined, { signal: controller.signal });
      dueMs = Math.max(dueMs, nowMs) + 1000 / this.responseLimit;
      await call.send(message, this.stallTimeoutMs);
    }
    return undefined;
  }
}
