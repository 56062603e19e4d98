import { invalidArgument, TxErrorsError } from '../../base/errors.js';
import { isObject, tryParseJson } from '../../base/json.js';
import { oneLine } from '../../base/text.js';
import type { ErrorFrame, Frame, StreamRequest } from '../../model/schema/stream.js';
import type { Endpoint } from '../endpoint.js';
import { isErrorBody, RefusalError } from '../errors.js';
import type { FrameQueue } from './frame-queue.js';
import { loadDial, MAX_FRAME_BYTES } from './socket.js';

/** Silence is counted in ticks, so that a process that was blocked or asleep does not blame the server. */
const TICKS = 4;
const MESSAGE_TOO_BIG = 1009;

interface ConnectionOptions {
  readonly endpoint: Endpoint;
  /** Reading stops while it is full. */
  readonly queue: FrameQueue;
  readonly signal: AbortSignal;
  readonly request: StreamRequest;
  readonly connectTimeoutMs: number;
  /** The silence that counts as a loss. It is asked for again after a start frame. */
  readonly silenceMs: () => number;
  /** Gives false to close the connection. */
  readonly onFrame: (frame: Exclude<Frame, ErrorFrame>, size: number) => boolean;
}

export interface Loss {
  readonly error: TxErrorsError;
  readonly isSilence?: boolean;
}

/** Reads one socket, from its handshake to its end. It resolves with undefined if this side has closed it. */
export async function readConnection(options: ConnectionOptions): Promise<Loss | undefined> {
  const { endpoint, queue, signal, request, connectTimeoutMs, silenceMs, onFrame } = options;
  const dial = await loadDial();
  if (signal.aborted) return undefined;
  const url = new URL('v1/stream', endpoint.base).href.replace(/^http/, 'ws');
  const socket = dial(url, endpoint.headers, endpoint.transport.agent);
  let resolve: (loss: Loss | undefined) => void;
  let watchdog: ReturnType<typeof setInterval> | undefined;
  let quietTicks = 0;
  let hasStarted = false;

  function watch(limitMs: number, isOpen: boolean): void {
    clearInterval(watchdog);
    quietTicks = 0;
    watchdog = setInterval(() => {
      quietTicks = socket.isPaused ? 0 : quietTicks + 1;
      if (quietTicks > TICKS) lose(`silent for ${limitMs} ms`, isOpen);
    }, limitMs / TICKS);
  }

  function receive(text: string): void {
    quietTicks = 0;
    const body = tryParseJson(text);
    const type = isObject(body) ? body.type : undefined;
    if (type === 'error' && isErrorBody(body)) return end({ error: new RefusalError(body) });
    hasStarted ||= type === 'start';
    const isExpected = hasStarted ? typeof type === 'string' && type !== 'error' : type === 'heartbeat';
    if (!isExpected) return lose('it sent something that is no frame');
    // A listener may stop the stream while the frame is taken.
    if (!onFrame(body as Exclude<Frame, ErrorFrame>, text.length) || signal.aborted) return close();
    if (type === 'start') return watch(silenceMs(), true);
    if (!queue.whenRoom) return;
    // A browser's socket cannot pause, so it is closed, and the feed resumes by cursor once there is room.
    if (!socket.pause) return close();
    socket.pause();
    void queue.whenRoom.then(() => socket.resume?.());
  }

  function lose(why: string, isSilence = false): void {
    const error = hasStarted
      ? new TxErrorsError('unreachable', `lost the connection to ${url} (${oneLine(why)})`)
      : endpoint.unreachable(`cannot reach ${url} (${oneLine(why)})`);
    end({ error, isSilence });
  }

  function end(loss: Loss | undefined): void {
    clearInterval(watchdog);
    signal.removeEventListener('abort', close);
    socket.onopen = socket.onmessage = socket.onclose = null;
    // `ws` reports a handshake that is cut short as an error, and throws if nobody listens.
    socket.onerror = () => undefined;
    // A closing handshake with a silent peer would keep the process alive.
    if (socket.terminate) socket.terminate();
    else socket.close();
    resolve(loss);
  }

  const close = (): void => end(undefined);
  signal.addEventListener('abort', close);
  watch(connectTimeoutMs, false);
  socket.onopen = () => {
    watch(silenceMs(), true);
    socket.send(JSON.stringify(request));
  };
  socket.onmessage = ({ data }) => receive(typeof data === 'string' ? data : '');
  socket.on?.('unexpected-response', (_request, { statusCode }) => {
    if (statusCode !== 409) return lose(`HTTP ${statusCode}; a proxy must pass WebSocket upgrades on`);
    end({ error: new TxErrorsError('conflict', `the server of another store answers at ${url} now`) });
  });
  socket.onerror = ({ message, error }) => {
    if (error?.code !== 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH') return lose(message || 'connection failed');
    end({ error: invalidArgument(`a frame has more than ${MAX_FRAME_BYTES} bytes; set max_message_length`) });
  };
  socket.onclose = ({ code }) => {
    if (code !== MESSAGE_TOO_BIG) return lose(`closed with code ${code}`);
    end({ error: invalidArgument('the request is too large for the server; send fewer filters') });
  };
  return new Promise((settle) => (resolve = settle));
}
