import { backoff, sleep, systemClock } from '../../base/clock.js';
import { TxErrorsError } from '../../base/errors.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { StartFrame, StreamRequest } from '../../model/schema/stream.js';
import { checkPositive, MAX_TIMER_MS, type Endpoint } from '../endpoint.js';
import { isRetryable, RefusalError } from '../errors.js';
import { requestJson } from '../http.js';
import { readConnection, type Loss } from './connection.js';
import type { FrameQueue } from './frame-queue.js';
import { Skips, skipTarget } from './skips.js';
import type { AnyFrame, Disconnection, RetryPolicy, StreamOptions } from './types.js';

/** This interval is assumed until a start frame gives the real one. */
const ASSUMED_HEARTBEAT_MS = 30_000;
const SILENT_HEARTBEATS = 2;
const SILENCE_MARGIN_MS = 500;
const MAX_SILENCE_FACTOR = 32;
/** A connection that lasts this long was a success, even if it had nothing to send. */
const STEADY_MS = 1000;

export interface FeedOptions {
  readonly endpoint: Endpoint;
  readonly queue: FrameQueue;
  readonly signal: AbortSignal;
  readonly onDisconnect: (event: Disconnection) => void;
  readonly onReconnect: () => void;
}

/** Fills a queue with the frames of one stream, each once, over as many connections as that takes. */
export class Feed {
  private readonly skips: Skips | undefined;
  private readonly connectTimeoutMs: number;
  private readonly retry: RetryPolicy;
  private heartbeatMs = ASSUMED_HEARTBEAT_MS;
  private failures = 0;
  /** A frame that takes long to arrive looks like silence, so each silence in a row doubles the time limit. */
  private silences = 0;
  private hasAnswered = false;
  private hasStarted = false;
  private hasEnded = false;
  private isDown = false;

  constructor(
    /** What the next connection asks for: it resumes after the last frame that was queued. */
    private request: StreamRequest,
    { replayOnReconnect = true, connectTimeoutMs = 10_000, retry = {} }: StreamOptions,
    private readonly options: FeedOptions,
  ) {
    this.skips = replayOnReconnect ? undefined : new Skips();
    this.connectTimeoutMs = checkPositive(connectTimeoutMs, 'connectTimeoutMs');
    const { firstDelayMs = 250, maxDelayMs = 10_000, initialAttempts = 3, attempts = Infinity } = retry;
    this.retry = { firstDelayMs, maxDelayMs, initialAttempts, attempts };
    for (const [name, value] of Object.entries(this.retry)) checkPositive(value as number, `retry.${name}`);
  }

  /** Resolves after the end frame or an abort. Rejects with an error that is final. */
  async run(): Promise<void> {
    const { queue, signal } = this.options;
    while (!signal.aborted && !this.hasEnded) {
      const loss = await (this.skips && this.isDown && this.hasStarted
        ? this.readFromHead(this.skips)
        : this.read(this.request));
      if (loss && !signal.aborted) await this.waitAfter(loss);
      if (!this.hasEnded) await queue.whenRoom;
    }
  }

  private async waitAfter({ error, isSilence }: Loss): Promise<void> {
    const { signal, onDisconnect } = this.options;
    const { firstDelayMs, maxDelayMs, initialAttempts, attempts } = this.retry;
    this.hasAnswered ||= error instanceof RefusalError;
    const failures = ++this.failures;
    if (isSilence) this.silences++;
    if (!isRetryable(error) || failures >= (this.hasAnswered ? attempts : initialAttempts)) throw error;
    const longest = backoff(failures, firstDelayMs, Math.min(maxDelayMs, MAX_TIMER_MS));
    const retryInMs = Math.round((longest * (1 + Math.random())) / 2);
    this.isDown = true;
    onDisconnect({ error, failures, retryInMs });
    await sleep(systemClock, retryInMs, signal);
  }

  /** Only the server can read a cursor, so it takes a connection to learn where the skipped heights begin. */
  private async readFromHead(skips: Skips): Promise<Loss | undefined> {
    const { endpoint, signal, queue } = this.options;
    let status: StatusBody;
    try {
      const timeoutMs = this.connectTimeoutMs;
      status = await requestJson<StatusBody>(endpoint, 'v1/status', 'ranges', { signal, timeoutMs });
    } catch (error) {
      if (error instanceof TxErrorsError) return { error };
      throw error;
    }
    const target = skipTarget(status, this.request) ?? 0;
    let from = target;
    const loss = await this.read(this.request, (start) => (from = Number(start.starting_height)) >= target);
    if (from >= target) return loss;
    return this.read({ ...this.request, cursor: null, start_from: target }, ({ cursor }) => {
      queue.push({ type: 'gap', ...skips.skip(from, target - 1), cursor }, 0);
      return true;
    });
  }

  /** Reads one connection. If `accept` refuses its start frame, it is closed and nothing has changed. */
  private async read(
    request: StreamRequest,
    accept?: (start: StartFrame) => boolean,
  ): Promise<Loss | undefined> {
    let startedAt = Infinity;
    const loss = await readConnection({
      ...this.options,
      request,
      connectTimeoutMs: this.connectTimeoutMs,
      silenceMs: () =>
        (SILENT_HEARTBEATS * this.heartbeatMs + SILENCE_MARGIN_MS) *
        Math.min(2 ** this.silences, MAX_SILENCE_FACTOR),
      onFrame: (frame, size) => {
        if (frame.type === 'start') {
          if (accept?.(frame) === false) return false;
          startedAt = systemClock.now();
        }
        this.take(frame, size);
        return !this.hasEnded;
      },
    });
    if (systemClock.now() - startedAt >= STEADY_MS) this.failures = 0;
    return loss;
  }

  private take(frame: AnyFrame, size: number): void {
    this.hasAnswered = true;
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
}
