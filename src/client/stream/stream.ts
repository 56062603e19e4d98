import { getOrAdd } from '../../base/collections.js';
import { invalidArgument, messageOf, TxErrorsError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { StreamRequest, Subject } from '../../model/schema/stream.js';
import { checkPositive, type Endpoint } from '../endpoint.js';
import { Feed } from './feed.js';
import { FrameQueue } from './frame-queue.js';
import type { AnyFrame, EndFrame, Stream, StreamEvents, StreamFrame, StreamOptions } from './types.js';

type EventName = keyof StreamEvents;
type Listener = (event: never) => unknown;

const DATA_EVENTS: EventName[] = [
  'message',
  'repair',
  'retraction',
  'gap',
  'filled',
  'rewind',
  'end',
  'frame',
];
const EVENTS: EventName[] = [...DATA_EVENTS, 'start', 'heartbeat', 'disconnect', 'reconnect', 'error'];

/** The request is sent later, and again with each connection, so the caller's changes must not reach it. */
function copyOf(request: StreamRequest): StreamRequest {
  // JSON has null for NaN, which the server would take for a default. As text, it is refused by name.
  const spell = (_key: string, value: unknown): unknown =>
    typeof value === 'number' && !Number.isFinite(value) ? String(value) : value;
  return JSON.parse(JSON.stringify(request, spell)) as StreamRequest;
}

/** Hands the frames of a feed to listeners and to one loop, at their pace. */
export class FrameStream<S extends Subject> implements Stream<S> {
  cursor: string | null;
  private readonly queue: FrameQueue;
  private readonly stopping = new AbortController();
  private readonly listeners = new Map<EventName, Set<Listener>>();
  private readonly outcome: Promise<EndFrame | undefined>;
  private settle?: { resolve: (end: EndFrame | undefined) => void; reject: (error: Error) => void };
  /** The feed's error. It waits behind the frames that came before it. */
  private feedError: TxErrorsError | undefined;
  /** This is set while the loop waits for a frame. */
  private giveToLoop: ((frame: StreamFrame<S> | undefined) => void) | undefined;
  private hasLoop = false;
  private hasDroppedMessages = false;
  /** True once there is a listener, a loop or a reader of `done`. Until then an error is held back. */
  private isWatched = false;
  private isDelivering = false;

  constructor(endpoint: Endpoint, request: StreamRequest<S>, options: StreamOptions) {
    const { signal } = this.stopping;
    this.cursor = request.cursor ?? null;
    this.outcome = new Promise((resolve, reject) => (this.settle = { resolve, reject }));
    this.queue = new FrameQueue(checkPositive(options.bufferSize ?? 4_000_000, 'bufferSize'), () =>
      this.wake(),
    );
    if (options.signal?.aborted) this.stop();
    options.signal?.addEventListener('abort', () => this.stop(), { signal });
    const feed = new Feed(copyOf(request), options, {
      endpoint,
      queue: this.queue,
      signal,
      onDisconnect: (event) => this.notify('disconnect', event),
      onReconnect: () => this.notify('reconnect', undefined),
    });
    feed.run().catch((error: unknown) => {
      this.feedError = error instanceof TxErrorsError ? error : failureOf('the stream', error);
      this.wake();
    });
  }

  get done(): Promise<EndFrame | undefined> {
    this.watch();
    return this.outcome;
  }

  on(name: EventName, listener: Listener): this {
    if (!EVENTS.includes(name))
      throw invalidArgument(`a stream has no event ${quote(name)}; it has ${EVENTS.join(', ')}`);
    getOrAdd(this.listeners, name, () => new Set()).add(listener);
    this.watch();
    return this;
  }

  off(name: EventName, listener: Listener): this {
    this.listeners.get(name)?.delete(listener);
    return this;
  }

  stop(): void {
    this.finish(undefined);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<StreamFrame<S>, void> {
    if (this.hasLoop) throw invalidArgument('a stream has one loop; open another from its cursor');
    if (this.hasDroppedMessages)
      throw invalidArgument('a listener has let messages pass before this loop began; start both together');
    this.hasLoop = true;
    try {
      while (!this.isOver) {
        const frame = await new Promise<StreamFrame<S> | undefined>((resolve) => {
          this.giveToLoop = resolve;
          this.watch();
        });
        if (frame) yield frame;
      }
      await this.outcome;
    } finally {
      this.stop();
    }
  }

  private get isOver(): boolean {
    return this.stopping.signal.aborted;
  }

  private hasListener(name: EventName): boolean {
    return Boolean(this.listeners.get(name)?.size);
  }

  private watch(): void {
    this.isWatched = true;
    this.wake();
  }

  /** Delivers later, so that listeners that are added together all get the first frame. */
  private wake(): void {
    if (this.isDelivering) return;
    this.isDelivering = true;
    queueMicrotask(() => void this.deliver());
  }

  private async deliver(): Promise<void> {
    try {
      for (let frame; !this.isOver && (frame = this.queue.first) && this.isWanted(frame);) {
        this.queue.removeFirst();
        this.cursor = frame.cursor ?? this.cursor;
        if (frame.type === 'start' || frame.type === 'heartbeat') this.notify(frame.type, frame);
        else await this.deliverData(frame as StreamFrame<S>);
      }
      if (this.feedError && !this.queue.first && this.isWatched) this.fail(this.feedError);
    } catch (error) {
      this.fail(failureOf('a listener', error));
    } finally {
      this.isDelivering = false;
    }
  }

  private isWanted({ type }: AnyFrame): boolean {
    if (type === 'start' || type === 'heartbeat') return this.isWatched;
    return this.hasLoop ? this.giveToLoop !== undefined : DATA_EVENTS.some((name) => this.hasListener(name));
  }

  private async deliverData(frame: StreamFrame<S>): Promise<void> {
    const names: EventName[] =
      frame.type === 'repair' ? ['message', 'repair', 'frame'] : [frame.type, 'frame'];
    if ('content' in frame && !names.some((name) => this.hasListener(name))) this.hasDroppedMessages = true;
    this.giveToLoop?.(frame);
    this.giveToLoop = undefined;
    await Promise.all(names.flatMap((name) => this.emit(name, frame)));
    if (frame.type === 'end') this.finish(frame);
  }

  /** Emits an event without waiting for its listeners. */
  private notify(name: EventName, event: unknown): void {
    Promise.all(this.emit(name, event)).catch((error) => this.fail(failureOf('a listener', error)));
  }

  private emit(name: EventName, event: unknown): Promise<unknown>[] {
    // `Stream` ties each name to its event's type.
    const call = (listener: Listener): Promise<unknown> =>
      new Promise((resolve) => resolve(listener(event as never)));
    return Array.from(this.listeners.get(name) ?? [], call);
  }

  private finish(end: EndFrame | undefined): void {
    this.settle?.resolve(end);
    this.stopping.abort();
    this.queue.clear();
    this.giveToLoop?.(undefined);
  }

  /** With no loop, no listener for it and no handler on `done`, the error is an unhandled rejection. */
  private fail(error: TxErrorsError): void {
    if (this.isOver) return;
    if (this.hasLoop || this.hasListener('error')) this.outcome.catch(() => undefined);
    this.settle?.reject(error);
    this.stop();
    void this.emit('error', error);
  }
}

function failureOf(what: string, cause: unknown): TxErrorsError {
  return new TxErrorsError('internal', `${what} failed: ${messageOf(cause)}`, { cause });
}
