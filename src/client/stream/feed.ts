import { backoff, sleep, systemClock } from '../../base/clock.js';
import { TxErrorsError } from '../../base/errors.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { StartFrame, StreamRequest } from '../../model/schema/stream.js';
import type { Endpoint } from '../endpoint.js';
import { isRetryable, RefusalError } from '../errors.js';
import { requestJson } from '../http.js';
import { Connection, type Loss } from './connection.js';
import type { FrameQueue } from './frame-queue.js';
import type { Settings } from './settings.js';
import { Skips, skipTarget } from './skips.js';
import { loadDial, type Dial } from './socket.js';
import type { AnyFrame, Disconnection } from './types.js';

/** Until a start frame says otherwise. */
const ASSUMED_HEARTBEAT_MS = 30_000;
const SILENT_HEARTBEATS = 2;
const SILENCE_MARGIN_MS = 500;
const MAX_SILENCE_FACTOR = 32;
/** A connection that lasts this long was a success, even if it had nothing to send. */
const STEADY_MS = 1000;

export interface FeedOptions {
  readonly endpoint: Endpoint;
  readonly settings: Settings;
  readonly queue: FrameQueue;
  readonly signal: AbortSignal;
  readonly onDisconnect: (event: Disconnection) => void;
  readonly onReconnect: () => void;
}

/** Fills a queue with the frames of one stream, each once, over as many connections as that takes. */
export class Feed {
  private readonly skips: Skips | undefined;
  private heartbeatMs = ASSUMED_HEARTBEAT_MS;
  private failures = 0;
  /** A frame that takes long to arrive looks like silence, so each silence in a row doubles the patience. */
  private silences = 0;
  private hasSpoken = false;
  private hasStarted = false;
  private hasEnded = false;
  private isDown = false;

  constructor(
    /** What the next connection asks for: it resumes after the last frame that was queued. */
    private request: StreamRequest,
    private readonly options: FeedOptions,
  ) {
    this.skips = options.settings.replayOnReconnect ? undefined : new Skips();
  }

  /** Resolves after the end frame or an abort. Rejects with an error that is final. */
  async run(): Promise<void> {
    const { queue, signal } = this.options;
    const dial = await loadDial();
    while (!signal.aborted && !this.hasEnded) {
      const loss = await (this.skips && this.isDown && this.hasStarted
        ? this.readFromHead(dial, this.skips)
        : this.read(dial, this.request));
      if (loss && !signal.aborted) await this.waitAfter(loss);
      if (!this.hasEnded) await queue.whenRoom;
    }
  }

  private async waitAfter({ error, isSilence }: Loss): Promise<void> {
    const { settings, signal, onDisconnect } = this.options;
    this.hasSpoken ||= error instanceof RefusalError;
    const failures = ++this.failures;
    if (isSilence) this.silences++;
    if (!isRetryable(error) || failures >= (this.hasSpoken ? settings.attempts : settings.initialAttempts))
      throw error;
    const longest = backoff(failures, settings.firstDelayMs, settings.maxDelayMs);
    const retryInMs = Math.round((longest * (1 + Math.random())) / 2);
    this.isDown = true;
    onDisconnect({ error, failures, retryInMs });
    await sleep(systemClock, retryInMs, signal);
  }

  /** Only the server can read a cursor, so it takes a connection to learn where the skipped heights begin. */
  private async readFromHead(dial: Dial, skips: Skips): Promise<Loss | undefined> {
    const { endpoint, settings, signal, queue } = this.options;
    let status: StatusBody;
    try {
      const timeoutMs = settings.connectTimeoutMs;
      status = await requestJson<StatusBody>(endpoint, 'v1/status', 'ranges', { signal, timeoutMs });
    } catch (error) {
      if (error instanceof TxErrorsError) return { error };
      throw error;
    }
    const target = skipTarget(status, this.request) ?? 0;
    let from = target;
    const loss = await this.read(
      dial,
      this.request,
      (start) => (from = Number(start.starting_height)) >= target,
    );
    if (from >= target) return loss;
    return this.read(dial, { ...this.request, cursor: null, start_from: target }, ({ cursor }) => {
      queue.push({ type: 'gap', ...skips.skip(from, target - 1), cursor }, 0);
      return true;
    });
  }

  /** Reads one connection. If `accept` refuses its start frame, it is closed and nothing has changed. */
  private async read(
    dial: Dial,
    request: StreamRequest,
    accept: (start: StartFrame) => boolean = () => true,
  ): Promise<Loss | undefined> {
    const { endpoint, settings, signal } = this.options;
    if (signal.aborted) return undefined;
    let startedAt = Infinity;
    const connection: Connection = new Connection({
      endpoint,
      dial,
      request,
      connectTimeoutMs: settings.connectTimeoutMs,
      silenceMs: () =>
        (SILENT_HEARTBEATS * this.heartbeatMs + SILENCE_MARGIN_MS) *
        Math.min(2 ** this.silences, MAX_SILENCE_FACTOR),
      onFrame: (frame, size) => {
        if (frame.type === 'start') {
          if (!accept(frame)) return connection.close();
          startedAt = systemClock.now();
        }
        this.take(frame, size);
        if (this.hasEnded) connection.close();
        else if (frame.type !== 'start') this.holdIfFull(connection);
      },
    });
    const close = (): void => connection.close();
    signal.addEventListener('abort', close);
    const loss = await connection.ended;
    signal.removeEventListener('abort', close);
    if (systemClock.now() - startedAt >= STEADY_MS) this.failures = 0;
    return loss;
  }

  private take(frame: AnyFrame, size: number): void {
    this.hasSpoken = true;
    if (frame.cursor) this.request = { ...this.request, cursor: frame.cursor };
    if (frame.type === 'start') {
      this.hasStarted = true;
      this.heartbeatMs = frame.heartbeat_ms;
      if (frame.read_until !== null) this.request = { ...this.request, read_until: frame.read_until };
    } else {
      this.failures = this.silences = 0;
    }
    this.hasEnded = frame.type === 'end';
    if (this.isDown) {
      this.isDown = false;
      this.options.onReconnect();
    }
    this.options.queue.push(this.skips?.pass(frame) ?? frame, size);
  }

  /** A browser's socket cannot pause, so it is closed, and `run` resumes by cursor once there is room. */
  private holdIfFull(connection: Connection): void {
    const { whenRoom } = this.options.queue;
    if (!whenRoom) return;
    if (connection.pause()) void whenRoom.then(() => connection.resume());
    else connection.close();
  }
}
