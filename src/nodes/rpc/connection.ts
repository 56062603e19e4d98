import { Metadata, status as Status, type experimental, type StatusObject } from '@grpc/grpc-js';
import type { MethodDefinition, ServiceDefinition } from '@grpc/proto-loader';
import { sharedAbortController, whenAborted } from '../../base/abort.js';
import { sleep, type Clock } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { formatDuration } from '../../base/quantities.js';
import type { NodeAddress } from '../address.js';
import { CallError, callErrorFrom, grpcStatusOfHttp, noConnection } from './call-error.js';
import { NodeChannel, type ChannelSettings } from './channel.js';
import { ReplyCheck } from './reply-check.js';

/** One unary call to one node. Fails with a `CallError`. */
export type Call = <Reply>(method: string, request: object) => Promise<Reply>;

export interface ConnectionSettings extends ChannelSettings {
  readonly timeoutMs: number;
}

/** No pings are sent, so timeouts in a row are how a dead connection is found. */
const TIMEOUTS_BEFORE_REDIAL = 2;
const MIN_REDIAL_GAP_MS = 200;
/** A stream is paused while this many of its messages wait for their reader. */
const READ_AHEAD = 32;
/** Half of the stream ids that HTTP/2 gives a client. Node fails every call once they are used up. */
const CALLS_PER_CHANNEL = 2 ** 29;
/** How grpc-js describes a call that the node has not begun, such as one that crossed a GOAWAY. */
const NOT_BEGUN = /Stream refused by server|Failed to start HTTP\/2 stream/;

interface StartedCall {
  readonly call: experimental.CallStream;
  /** Resolves without an error only if the node has said OK. */
  readonly ended: Promise<CallError | undefined>;
}

/**
 * Makes gRPC calls to one node. A channel that fails is replaced at the next call, because grpc-js's own
 * backoff would leave a node that has come back unused for up to two minutes.
 */
export class Connection {
  /** Grows whenever a channel is given up. What was learned about the node before then may be out of date. */
  generation = 0;
  private channel: NodeChannel | undefined;
  private readonly closing = sharedAbortController();
  private readonly metadata = new Metadata();
  private dialledAt = -Infinity;

  constructor(
    readonly address: NodeAddress,
    private readonly service: ServiceDefinition,
    readonly settings: ConnectionSettings,
    private readonly clock: Clock,
  ) {
    for (const [name, value] of Object.entries(address.headers?.values ?? {})) this.metadata.set(name, value);
  }

  /** The timeout includes the wait for a connection. Fails with a `CallError`. */
  async unary<Reply>(method: string, request: object, signal: AbortSignal): Promise<Reply> {
    const deadline = Date.now() + this.settings.timeoutMs;
    for (let isRepeat = false; ; isRepeat = true) {
      const messages: Buffer[] = [];
      const { call, ended } = this.start(method, request, deadline, signal, (message) =>
        messages.push(message) > 1 ? cancel(call) : call.startRead(),
      );
      call.startRead();
      const failure = await ended;
      const [message, second] = messages;
      if (second) throw malformed(method, 'it has more than one message');
      // A missing message must never pass for an empty one, which would say that nothing failed.
      if (!failure && message) return this.parse(method, message);
      if (!failure) throw malformed(method, 'it has no message');
      if (isRepeat || !NOT_BEGUN.test(failure.message)) throw failure;
    }
  }

  /** A server stream, read no faster than it is consumed. Leaving the loop cancels it. */
  async *stream<Reply>(method: string, request: object, signal: AbortSignal): AsyncGenerator<Reply> {
    const messages: Buffer[] = [];
    let hasEnded = false;
    let wake: (() => void) | undefined;
    const { call, ended } = this.start(method, request, Infinity, signal, (message) => {
      if (messages.push(message) < READ_AHEAD) call.startRead();
      wake?.();
    });
    void ended.then(() => {
      hasEnded = true;
      wake?.();
    });
    call.startRead();
    try {
      while (messages.length > 0 || !hasEnded) {
        if (messages.length === 0) await new Promise<void>((resolve) => (wake = resolve));
        const batch = messages.splice(0);
        if (batch.length >= READ_AHEAD) call.startRead();
        for (const message of batch) yield this.parse<Reply>(method, message);
      }
    } finally {
      cancel(call);
    }
    const failure = await ended;
    if (failure) throw failure;
  }

  close(): void {
    this.retireChannel();
    this.closing.abort();
  }

  /** Uses `createCall`, which takes a fifth less CPU time than a generated stub. */
  private start(
    method: string,
    request: object,
    deadline: number,
    signal: AbortSignal,
    onMessage: (message: Buffer) => void,
  ): StartedCall {
    if (signal.aborted || this.closing.signal.aborted) throw new CallError('cancelled');
    const { path, requestSerialize } = this.definitionOf(method);
    const message = requestSerialize(request);
    const channel = this.workingChannel(method);
    const call = channel.grpc.createCall(path, deadline, null, null, null);
    const stopListening = whenAborted(signal, () => cancel(call));
    let check: ReplyCheck | undefined;
    const failureOf = (status: StatusObject): CallError | undefined => {
      stopListening();
      if (signal.aborted) return new CallError('cancelled');
      channel.timeoutsInARow = status.code === Status.DEADLINE_EXCEEDED ? channel.timeoutsInARow + 1 : 0;
      if (status.code !== Status.OK) return this.errorFrom(method, status, check?.isGrpc ?? true, channel);
      return check?.isWhole ? undefined : malformed(method, 'it does not end as gRPC does');
    };
    const ended = new Promise<CallError | undefined>((resolve) =>
      call.start(this.metadata, {
        onReceiveMetadata: (headers) => (check = new ReplyCheck(call, headers)),
        onReceiveMessage: (reply: Buffer) => (check?.isGrpc === false ? call.startRead() : onMessage(reply)),
        onReceiveStatus: (status) => resolve(failureOf(status)),
      }),
    );
    call.sendMessageWithContext({}, message);
    call.halfClose();
    return { call, ended };
  }

  /** Corrects those statuses of grpc-js itself that would be taken for another kind of failure. */
  private errorFrom(method: string, status: StatusObject, isGrpc: boolean, channel: NodeChannel): CallError {
    const as = (code: Status, details = status.details): CallError =>
      callErrorFrom(method, { code, details }, this.address.headers);
    // A node can send any number, and grpc-js gives no status at all for a compression that it does not know.
    if (!(status.code in Status)) return as(Status.UNKNOWN, status.details ?? 'the reply cannot be read');
    const [, httpStatus] = /^Received HTTP status code (\d+)$/.exec(status.details) ?? [];
    // To grpc-js, a proxy's 429 is an outage.
    if (httpStatus) return as(grpcStatusOfHttp(Number(httpStatus)));
    // It also reads the first letters of a proxy's error page as the length of an oversized message.
    if (!isGrpc && status.code === Status.RESOURCE_EXHAUSTED) return as(Status.UNAVAILABLE, 'no gRPC reply');
    // HTTP/2's ENHANCE_YOUR_CALM ends a connection, and is no rate limit.
    if (status.details === 'Bandwidth exhausted or memory limit exceeded') return as(Status.UNAVAILABLE);
    if (status.details.startsWith('Deadline exceeded after'))
      return as(status.code, `no reply within ${formatDuration(this.settings.timeoutMs)}`);
    const [, cause] =
      /^No connection established\. Last error: (?:Error: )?(.*?)\.? Resolution/s.exec(status.details) ?? [];
    if (cause === undefined || !channel.hasFailed) return as(status.code);
    const via = channel.proxy ? `, through the proxy in ${channel.proxy.variable}` : '';
    return noConnection(method, cause + via, channel.refusal);
  }

  private definitionOf(method: string): MethodDefinition<object, object> {
    const definition = this.service[method];
    if (!definition) throw new Error(`proto/ declares no method ${method}`);
    return definition;
  }

  private parse<Reply>(method: string, message: Buffer): Reply {
    try {
      return this.definitionOf(method).responseDeserialize(message) as Reply;
    } catch {
      throw malformed(method, 'it is not the message that was asked for');
    }
  }

  private workingChannel(method: string): NodeChannel {
    const { channel, clock } = this;
    const waitMs = Math.min(MIN_REDIAL_GAP_MS, Math.max(0, this.dialledAt + MIN_REDIAL_GAP_MS - clock.now()));
    if (channel) {
      const isWorn = channel.timeoutsInARow >= TIMEOUTS_BEFORE_REDIAL || ++channel.calls >= CALLS_PER_CHANNEL;
      // Until the next dial is due, a failed channel fails each call at once.
      if (!isWorn && !(channel.hasFailed && waitMs === 0)) return channel;
      this.retireChannel();
    }
    this.dialledAt = clock.now() + waitMs;
    try {
      const { signal } = this.closing;
      const mayDial = waitMs > 0 ? sleep(clock, waitMs, signal) : Promise.resolve();
      const next = new NodeChannel(this.address, this.settings, mayDial, signal);
      next.onDisconnect = () => this.channel === next && this.retireChannel();
      return (this.channel = next);
    } catch (error) {
      throw noConnection(method, messageOf(error));
    }
  }

  private retireChannel(): void {
    const { channel } = this;
    this.channel = undefined;
    this.generation++;
    // The last calls may finish. A failed channel has none, and would go on dialling.
    if (channel) setTimeout(() => channel.close(), channel.hasFailed ? 0 : this.settings.timeoutMs).unref();
  }
}

function cancel(call: experimental.CallStream): void {
  call.cancelWithStatus(Status.CANCELLED, '');
}

function malformed(method: string, problem: string): CallError {
  return new CallError('invalid_reply', `${method}: invalid reply: ${problem}`, Status.INTERNAL);
}
