import { invalidArgument, TxErrorsError } from '../../base/errors.js';
import { isObject, tryParseJson } from '../../base/json.js';
import { oneLine } from '../../base/text.js';
import type { ErrorFrame, Frame, StreamRequest } from '../../model/schema/stream.js';
import type { Endpoint } from '../endpoint.js';
import { isErrorBody, RefusalError } from '../errors.js';
import { MAX_FRAME_BYTES, type Dial, type Socket } from './socket.js';

/** Silence is counted in ticks, so that a process that was blocked or asleep does not blame the server. */
const TICKS = 4;
const MESSAGE_TOO_BIG = 1009;

export interface ConnectionOptions {
  readonly endpoint: Endpoint;
  readonly dial: Dial;
  readonly request: StreamRequest;
  readonly connectTimeoutMs: number;
  /** The silence that counts as a loss. It is asked for again after a start frame. */
  readonly silenceMs: () => number;
  readonly onFrame: (frame: Exclude<Frame, ErrorFrame>, size: number) => void;
}

export interface Loss {
  readonly error: TxErrorsError;
  readonly isSilence?: boolean;
}

/** One socket, from its handshake to its end. */
export class Connection {
  /** It resolves with undefined after `close()`. */
  readonly ended: Promise<Loss | undefined>;
  private resolve: (loss: Loss | undefined) => void = () => undefined;
  private readonly url: string;
  private socket: Socket | undefined;
  private watchdog: ReturnType<typeof setInterval> | undefined;
  private quietTicks = 0;
  private isPaused = false;
  private isOpen = false;
  private hasStarted = false;

  constructor(private readonly options: ConnectionOptions) {
    const { endpoint, dial, request, connectTimeoutMs } = options;
    this.ended = new Promise((resolve) => (this.resolve = resolve));
    this.url = new URL('v1/stream', endpoint.base).href.replace(/^http/, 'ws');
    const requestText = JSON.stringify(request);
    const socket = (this.socket = dial(this.url, endpoint.headers, endpoint.transport.agent));
    this.watch(connectTimeoutMs);
    socket.onopen = () => {
      this.isOpen = true;
      this.watch(options.silenceMs());
      socket.send(requestText);
    };
    socket.onmessage = ({ data }) => this.receive(data);
    socket.on?.('unexpected-response', (_request, { statusCode }) =>
      this.lose(`HTTP ${statusCode}; a proxy must pass WebSocket upgrades on`),
    );
    socket.onerror = ({ message, error }) => {
      if (error?.code !== 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH')
        return this.lose(message || 'connection failed');
      const problem = `a frame has more than ${MAX_FRAME_BYTES} bytes; set max_message_length`;
      this.end({ error: invalidArgument(problem) });
    };
    socket.onclose = ({ code }) => {
      if (code !== MESSAGE_TOO_BIG) return this.lose(`closed with code ${code}`);
      this.end({ error: invalidArgument('the request is too large for the server; send fewer filters') });
    };
  }

  /** Gives false if the socket cannot pause, as in a browser. */
  pause(): boolean {
    if (!this.socket?.pause) return false;
    this.socket.pause();
    return (this.isPaused = true);
  }

  resume(): void {
    this.isPaused = false;
    this.socket?.resume?.();
  }

  close(): void {
    this.end(undefined);
  }

  private receive(data: unknown): void {
    this.quietTicks = 0;
    const text = typeof data === 'string' ? data : '';
    const body = tryParseJson(text);
    const type = isObject(body) ? body.type : undefined;
    if (type === 'error' && isErrorBody(body)) return this.end({ error: new RefusalError(body) });
    this.hasStarted ||= type === 'start';
    const isExpected = this.hasStarted ? typeof type === 'string' && type !== 'error' : type === 'heartbeat';
    if (!isExpected) return this.lose('it sent something that is no frame');
    this.options.onFrame(body as Exclude<Frame, ErrorFrame>, text.length);
    if (type === 'start' && this.socket) this.watch(this.options.silenceMs());
  }

  private watch(limitMs: number): void {
    clearInterval(this.watchdog);
    this.quietTicks = 0;
    this.watchdog = setInterval(() => {
      this.quietTicks = this.isPaused ? 0 : this.quietTicks + 1;
      if (this.quietTicks > TICKS) this.lose(`silent for ${limitMs} ms`, this.isOpen);
    }, limitMs / TICKS);
  }

  private lose(why: string, isSilence = false): void {
    const error = this.hasStarted
      ? new TxErrorsError('unreachable', `lost the connection to ${this.url} (${oneLine(why)})`)
      : this.options.endpoint.unreachable(`cannot reach ${this.url} (${oneLine(why)})`);
    this.end({ error, isSilence });
  }

  private end(loss: Loss | undefined): void {
    const { socket } = this;
    if (!socket) return;
    this.socket = undefined;
    clearInterval(this.watchdog);
    socket.onopen = socket.onmessage = socket.onclose = null;
    // `ws` reports a handshake that is cut short as an error, and throws if nobody listens.
    socket.onerror = () => undefined;
    // A closing handshake with a silent peer would keep the process alive.
    if (socket.terminate) socket.terminate();
    else socket.close();
    this.resolve(loss);
  }
}
