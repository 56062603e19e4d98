import { WebSocket } from 'ws';
import { invalidArgument, type TxErrorsError } from '../../../base/errors.js';
import { errorBody } from '../../../model/schema/error-body.js';
import type { ErrorFrame } from '../../../model/schema/stream.js';
import { encodeCursor, type StreamPosition } from '../../../read/stream/position.js';
import { MAX_REQUEST_BYTES } from '../../../read/stream/request.js';

const CLOSE_CODES = { normal: 1000, badText: 1007, refused: 1008, tooBig: 1009, tryLater: 1013 };
/** Without a limit, a reader that pings and never reads would fill the memory with pongs. */
const MAX_WAITING_PONGS = 64;

/** A reader's WebSocket, which says why before it closes. */
export class StreamSocket extends WebSocket {
  /** Where to resume after the last frame that was sent. Undefined while that is not known. */
  position: StreamPosition | undefined;
  /** True while only some fragments of a message have been sent. No other message may come between them. */
  isMidMessage = false;
  /** Aborts as soon as the connection begins to close, from either side. Its reason is a label of the metrics. */
  readonly closing = new AbortController();
  private waitingPongs = 0;

  /** A ping is answered even while frames wait, because many clients hang up on a ping that gets no answer. */
  answerPing(data: Buffer): void {
    if (this.waitingPongs >= MAX_WAITING_PONGS) return;
    this.waitingPongs++;
    this.pong(data, false, () => this.waitingPongs--);
  }

  fail(error: TxErrorsError, closeCode?: number): void {
    if (this.readyState !== this.OPEN) return;
    const body = errorBody(error);
    const { code, reason } = body;
    const isTransient = code === 408 || code === 429 || code === 503;
    const frame: ErrorFrame = {
      type: 'error',
      ...body,
      cursor: isTransient && this.position ? encodeCursor(this.position) : undefined,
    };
    if (!this.isMidMessage) this.send(JSON.stringify(frame));
    this.closing.abort(reason);
    super.close(closeCode ?? (isTransient ? CLOSE_CODES.tryLater : CLOSE_CODES.refused), reason);
  }

  /** `ws` calls this for a message that it refuses, and, with `data`, to answer a reader that leaves. */
  override close(code?: number, data?: string | Buffer): void {
    const refusal = data === undefined ? code : undefined;
    if (refusal === CLOSE_CODES.tooBig)
      this.fail(
        invalidArgument(`the request is over ${MAX_REQUEST_BYTES} bytes; send fewer or shorter filters`),
        code,
      );
    if (refusal === CLOSE_CODES.badText) this.fail(invalidArgument('the request is not valid UTF-8'), code);
    this.closing.abort('left');
    super.close(code, data);
  }

  finish(): void {
    this.closing.abort('ended');
    super.close(CLOSE_CODES.normal);
  }
}
