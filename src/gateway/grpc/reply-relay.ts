import {
  constants,
  type ClientHttp2Stream,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import { http2Caller } from '../../api/replies/http2-caller.js';
import { BudgetedEditor } from './budgeted-editor.js';
import { BODY_FOLLOWS, endWith, guarded, HEADERS_ONLY, UNAVAILABLE } from './caller.js';
import { FrameRewriter, type FrameOutlet } from './frame-rewriter.js';
import { carriesProtobuf, withRepeatsApart } from './headers.js';
import type { NodeConnection } from './node-connection.js';
import type { GrpcParts, ReplyPatcher } from './reply-patcher.js';

const { NGHTTP2_FLAG_END_STREAM, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = constants;

/** Carries the node's reply to the caller, no faster than the caller reads. The reply is parsed only if there is a patcher. */
export class ReplyRelay implements FrameOutlet {
  private rewriter: FrameRewriter | undefined;
  private trailers: IncomingHttpHeaders | undefined;
  private isCallerFull = false;

  constructor(
    private readonly caller: ServerHttp2Stream,
    private readonly call: ClientHttp2Stream,
    private readonly connection: NodeConnection,
    private readonly patcher: ReplyPatcher | undefined,
    private readonly parts: Pick<GrpcParts, 'budget' | 'maxReplyBytes'>,
  ) {}

  start(): void {
    const { call, caller } = this;
    this.parts.budget.callers.watch(caller, http2Caller(caller, call));
    call.on('response', (headers: IncomingHttpHeaders, flags: number, raw: string[]) =>
      guarded(caller, () => this.respond(withRepeatsApart(headers, raw), flags)),
    );
    call.on('trailers', (trailers: IncomingHttpHeaders, _flags: number, raw: string[]) => {
      this.trailers = withRepeatsApart(trailers, raw);
    });
    call.on('close', () => {
      if (call.readableLength > 0) guarded(caller, () => this.takeRemainder());
      this.endOfReply();
    });
  }

  send(bytes: Buffer): void {
    const { caller } = this;
    if (caller.writableEnded || caller.destroyed || caller.write(bytes) || this.isCallerFull) return;
    this.isCallerFull = true;
    this.call.pause();
    caller.once('drain', () => {
      this.isCallerFull = false;
      this.caughtUp();
    });
  }

  caughtUp(): void {
    if (!this.isCallerFull && !this.rewriter?.isWaiting) this.call.resume();
  }

  /** Ends the caller's stream the way the node's ended. */
  finish(): void {
    const { call, caller, connection, trailers } = this;
    if (caller.writableEnded) return;
    guarded(caller, () => {
      const { rstCode = NGHTTP2_NO_ERROR } = call;
      if (trailers) endWith(caller, trailers);
      else if (rstCode === NGHTTP2_NO_ERROR && call.readableEnded && !connection.isLost) endWith(caller, {});
      else if (connection.isLost && rstCode !== NGHTTP2_REFUSED_STREAM) endWith(caller, UNAVAILABLE);
      else caller.close(rstCode);
    });
  }

  private respond(headers: IncomingHttpHeaders, flags: number): void {
    const { call, caller, patcher } = this;
    const substitute = this.connection.key?.statusInPlaceOf(headers);
    if (substitute) return endWith(caller, substitute);
    if (flags & NGHTTP2_FLAG_END_STREAM) {
      caller.respond(headers, HEADERS_ONLY);
      call.resume();
      return;
    }
    if (patcher && carriesProtobuf(headers)) {
      patcher.noteReply(headers);
      const { budget, maxReplyBytes } = this.parts;
      this.rewriter = new FrameRewriter(new BudgetedEditor(patcher, caller, budget), this, maxReplyBytes);
      if (headers['content-length'] !== undefined) delete headers['content-length'];
    }
    caller.respond(headers, BODY_FOLLOWS);
    call.on('data', (chunk: Buffer) => this.take(chunk)).on('end', () => this.endOfReply());
  }

  private take(chunk: Buffer): void {
    const { rewriter } = this;
    // A caller that was refused needs no more.
    if (this.caller.writableEnded) return;
    if (!rewriter) return this.send(chunk);
    // The node is paused only once more data has come, which spares a reply of one message the pause.
    if (rewriter.isWaiting) this.call.pause();
    rewriter.write(chunk);
  }

  /** Passes on what is still buffered. The node's connection can close before a slow caller has read it all. */
  private takeRemainder(): void {
    const { call } = this;
    call.removeAllListeners('data');
    while (call.readableLength > 0) {
      const chunk = call.read() as Buffer | null;
      if (!chunk) throw new Error('part of the reply is lost');
      this.take(chunk);
    }
  }

  private endOfReply(): void {
    if (this.rewriter) this.rewriter.end();
    else this.finish();
  }
}
