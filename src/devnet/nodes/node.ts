import { isIPv4 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Id } from '../../model/ids.js';
import { applyFault, type Call, type FaultSetting } from './faults.js';
import { CALLER_LEFT, listen, type Exchange, type GrpcApi, type Listener } from './grpc-listener.js';
import { Refusal } from './refusal.js';
import { TokenBucket, type RateLimit } from './token-bucket.js';

export interface NodeOptions {
  /** A loopback address. */
  readonly host?: string;
  /** The default is a free port. */
  readonly port?: number;
  readonly latencyMs?: number;
  readonly fault?: FaultSetting;
  readonly rateLimit?: RateLimit;
  /** Headers that each call must have, by their names in lower case, as a hosted node wants its key. */
  readonly key?: Readonly<Record<string, string>>;
}

export interface CallRecord extends Call {
  /** The caller gave up, or the connection closed, before the answer was complete. */
  cancelled: boolean;
}

const MAX_RECORDED_CALLS = 10_000;

function requireLoopback(host: string): string {
  if (host === 'localhost' || (isIPv4(host) && host.startsWith('127.'))) return host;
  throw invalidArgument(`a simulated node's host must be localhost or 127.x.x.x, but is ${quote(host)}`);
}

/** What all nodes share: a port, a record of calls, and the faults that a call can meet. */
export abstract class SimNode {
  latencyMs: number;
  fault: FaultSetting;
  key: NodeOptions['key'];
  /** The names of all headers that calls have had. */
  readonly headersSeen = new Set<string>();
  /** The most recent calls, oldest first, refused ones included. */
  readonly calls: CallRecord[] = [];
  /** The most unary calls that were open at once. */
  maxInFlight = 0;
  /** How many calls the rate limit refused. */
  refusals = 0;

  protected readonly openStreams = new Set<Exchange>();
  readonly #callCounts = new Map<string, number>();
  #inFlight = 0;
  #bucket: TokenBucket | undefined;
  #host: string;
  #port: number;
  #listener: Listener | undefined;
  #lastTransition: Promise<unknown> = Promise.resolve();

  constructor(
    readonly id: Id,
    options: NodeOptions,
  ) {
    this.#host = requireLoopback(options.host ?? '127.0.0.1');
    this.#port = options.port ?? 0;
    this.latencyMs = options.latencyMs ?? 0;
    this.fault = options.fault;
    this.key = options.key;
    this.rateLimit = options.rateLimit;
  }

  protected abstract grpcApi(): GrpcApi;

  /** Opens everything that the node serves. The result's port is that of gRPC. */
  protected listen(host: string): Promise<Listener> {
    return listen(host, this.#port, this.grpcApi(), (exchange) => this.#receive(exchange));
  }

  get host(): string {
    return this.#host;
  }

  get port(): number {
    return this.#port;
  }

  get address(): string {
    return `${this.#host}:${this.#port}`;
  }

  get running(): boolean {
    return this.#listener !== undefined;
  }

  /** One bucket for all unary methods. Setting it starts a full one. */
  get rateLimit(): RateLimit | undefined {
    return this.#bucket?.limit;
  }

  set rateLimit(limit: RateLimit | undefined) {
    this.#bucket = limit && new TokenBucket(limit);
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

  /** Listens on the port that the node had before. A running node moves if given another host. */
  start({ host }: { host?: string } = {}): Promise<void> {
    return this.#inTurn(async () => {
      const target = requireLoopback(host ?? this.#host);
      if (this.running && target === this.#host) return;
      await this.#closeListener();
      this.#listener = await this.listen(target);
      this.#host = target;
      this.#port = this.#listener.port;
    });
  }

  /** Drops every connection without a GOAWAY, as a crash does. */
  stop(): Promise<void> {
    return this.#inTurn(() => this.#closeListener());
  }

  // A stop that overtook a start would leave the port open.
  #inTurn(transition: () => Promise<void>): Promise<void> {
    const done = this.#lastTransition.then(transition, transition);
    this.#lastTransition = done;
    return done;
  }

  async #closeListener(): Promise<void> {
    const listener = this.#listener;
    this.#listener = undefined;
    await listener?.close();
  }

  async #receive(exchange: Exchange): Promise<object | undefined> {
    const record = this.#record(exchange.call);
    const refusal = this.refusalOf(exchange.metadata);
    if (refusal) throw refusal;
    if (exchange.isStream) {
      this.openStreams.add(exchange);
    } else {
      this.#enforceRateLimit(exchange.path);
      this.maxInFlight = Math.max(this.maxInFlight, ++this.#inFlight);
    }
    try {
      return await this.#answer(exchange);
    } finally {
      record.cancelled = exchange.controller.signal.reason === CALLER_LEFT;
      if (exchange.isStream) this.openStreams.delete(exchange);
      else this.#inFlight--;
    }
  }

  #record(call: Call): CallRecord {
    const record = { ...call, cancelled: false };
    if (this.calls.push(record) > MAX_RECORDED_CALLS) this.calls.shift();
    this.#callCounts.set(call.method, this.callCount(call.method) + 1);
    return record;
  }

  #enforceRateLimit(path: string): void {
    if (!this.#bucket || this.#bucket.take()) return;
    this.refusals++;
    throw new Refusal(status.RESOURCE_EXHAUSTED, `${path} rate limit reached, please retry later.`);
  }

  async #answer({ call, controller: { signal }, answer }: Exchange): Promise<object | undefined> {
    const fault = typeof this.fault === 'function' ? this.fault(call) : this.fault;
    if (this.latencyMs > 0) await sleep(this.latencyMs, undefined, { signal });
    const substitute = fault && (await applyFault(fault, signal));
    return substitute ?? answer();
  }
}
