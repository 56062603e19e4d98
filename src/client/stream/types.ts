import type { TxErrorsError } from '../../base/errors.js';
import type { GapBody, RangeBody } from '../../model/schema/bodies.js';
import type * as Wire from '../../model/schema/stream.js';

export interface StreamGap extends RangeBody {
  /** `skipped` comes from the client, where `replayOnReconnect` is false. No repairs follow for it. */
  readonly state: GapBody['state'] | 'skipped';
}

export interface GapFrame extends Omit<Wire.GapFrame, 'state'>, StreamGap {}

export interface EndFrame extends Omit<Wire.EndFrame, 'incomplete'> {
  readonly incomplete: (StreamGap & Pick<GapBody, 'joined'>)[];
}

type EntryChange<S extends Wire.Subject, Frame> = S extends 'errors' ? Frame : never;

/** What a loop gets: every frame that says something about the data. */
export type StreamFrame<S extends Wire.Subject = 'errors'> =
  | Wire.MessageFrame<S>
  | EntryChange<S, Wire.RepairFrame | Wire.RetractionFrame>
  | GapFrame
  | Wire.FilledFrame
  | Wire.RewindFrame
  | EndFrame;

/** Every frame that is passed on. An error frame becomes an error. */
export type AnyFrame = StreamFrame<Wire.Subject> | Wire.StartFrame | Wire.HeartbeatFrame;

export interface Disconnection {
  readonly error: TxErrorsError;
  /** Connections that have failed in a row, from 1. */
  readonly failures: number;
  readonly retryInMs: number;
}

export interface StreamEvents<S extends Wire.Subject = 'errors'> {
  /** Repairs come here too, so that a listener for messages alone lacks no entry. */
  message: Wire.MessageFrame<S> | EntryChange<S, Wire.RepairFrame>;
  repair: Wire.RepairFrame;
  retraction: Wire.RetractionFrame;
  gap: GapFrame;
  filled: Wire.FilledFrame;
  rewind: Wire.RewindFrame;
  end: EndFrame;
  /** All that a loop would get. */
  frame: StreamFrame<S>;
  /** Each connection begins with a start frame. */
  start: Wire.StartFrame;
  heartbeat: Wire.HeartbeatFrame;
  /** A connection was lost or could not be made, and another will be tried. */
  disconnect: Disconnection;
  /** The server answers again, after a `disconnect`. */
  reconnect: undefined;
  /** The stream is over. */
  error: TxErrorsError;
}

export interface RetryPolicy {
  /** The longest first wait. It doubles with each failure in a row. */
  readonly firstDelayMs: number;
  readonly maxDelayMs: number;
  /** Give up after this many failures while the server has never answered, as with a wrong URL. */
  readonly initialAttempts: number;
  /** Give up after this many failures in a row once it has. */
  readonly attempts: number;
}

export interface StreamOptions {
  /** If false, go on at the head after a lost connection, and report what lies between as a `skipped` gap. */
  readonly replayOnReconnect?: boolean;
  /** Does what `stop()` does. */
  readonly signal?: AbortSignal;
  readonly retry?: Partial<RetryPolicy>;
  /** The time limit of the WebSocket handshake. */
  readonly connectTimeoutMs?: number;
  /** Stop reading while the frames that wait for the consumer have this many characters. */
  readonly bufferSize?: number;
}

/** Frames wait until there is a loop, or a listener for one of the frames that a loop gets. */
export interface Stream<S extends Wire.Subject = 'errors'> extends AsyncIterable<StreamFrame<S>> {
  /** It points just after the last delivered frame. Before the start, it is the request's cursor or null. */
  readonly cursor: string | null;
  /** The end frame, or undefined after `stop()`. It rejects with the stream's error. */
  readonly done: Promise<EndFrame | undefined>;
  /** If a listener for data returns a promise, the next frame waits for it. One that fails ends the stream. */
  on<Name extends keyof StreamEvents>(name: Name, listener: (event: StreamEvents<S>[Name]) => unknown): this;
  off<Name extends keyof StreamEvents>(name: Name, listener: (event: StreamEvents<S>[Name]) => unknown): this;
  /** Closes the connection and ends a loop. No more frames are delivered. */
  stop(): void;
}
