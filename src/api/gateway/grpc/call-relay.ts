import {
  constants,
  type ClientHttp2Stream,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Readable, Transform, Writable } from 'node:stream';
import { status as Status } from '@grpc/grpc-js';
import { readableEncodings } from '../compression.js';
import { ignoreError, NODE_UNREACHABLE } from '../options.js';
import { carriesProtobuf, withRepeatsApart } from './headers.js';
import { RESULT_METHODS } from './methods.js';
import { cancelCall, type NodeConnection } from './node-connection.js';
import { ReplyPatcher, type GrpcParts } from './reply-patcher.js';

const { NGHTTP2_FLAG_END_STREAM, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } =
  constants;

// Without `sendDate`, Node adds a date to the node's metadata.
const HEADERS_ONLY = { endStream: true, sendDate: false };
const BODY_FOLLOWS = { waitForTrailers: true, sendDate: false };
const UNAVAILABLE = { 'grpc-status': String(Status.UNAVAILABLE), 'grpc-message': NODE_UNREACHABLE };

/** What `pipe` does for a chunk, without the listeners that it adds and removes for every call. */
function pass(chunk: Buffer, from: Readable, to: Writable): void {
  if (to.writableEnded || to.destroyed || to.write(chunk)) return;
  from.pause();
  to.once('drain', () => from.resume());
}

/** Carries one call of any kind to the Access node and back. Only replies that can hold a result are read. */
export class CallRelay {
  private readonly patcher: ReplyPatcher | undefined;
  private rewriter: Transform | undefined;
  private trailers: IncomingHttpHeaders | undefined;

  constructor(
    private readonly caller: ServerHttp2Stream,
    private readonly headers: IncomingHttpHeaders,
    private readonly parts: GrpcParts,
  ) {
    const method = RESULT_METHODS.get(headers[':path'] ?? '');
    const accepted = method && headers['grpc-accept-encoding'];
    if (accepted) headers['grpc-accept-encoding'] = readableEncodings(String(accepted));
    // The connection fills these in with the node's own name.
    headers[':authority'] = headers[':scheme'] = undefined;
    delete headers.host;
    this.patcher = method && new ReplyPatcher(method, headers, parts);
  }

  start(): void {
    this.caller.on('error', ignoreError);
    this.parts.pool.withConnection(
      (connection) => this.guarded(() => this.forward(connection)),
      () => this.guarded(() => this.end(UNAVAILABLE)),
    );
  }

  private forward(connection: NodeConnection): void {
    const { caller, patcher } = this;
    const call = connection.call(this.headers, caller.endAfterHeaders);
    const cancel = (): void => cancelCall(call);
    caller.on('aborted', cancel).on('close', cancel);
    caller.on('end', () => call.end());
    caller.on('data', (chunk: Buffer) => {
      patcher?.noteRequest(chunk);
      pass(chunk, caller, call);
    });
    // The node may finish before the caller does, and then no drain comes.
    call.on('aborted', () => caller.resume());

    const finish = (): void => this.guarded(() => this.finish(call, connection));
    call.on('response', (headers: IncomingHttpHeaders, flags: number, raw: string[]) =>
      this.guarded(() => this.respond(call, withRepeatsApart(headers, raw), flags, finish)),
    );
    call.on('trailers', (trailers: IncomingHttpHeaders, _flags: number, raw: string[]) => {
      this.trailers = withRepeatsApart(trailers, raw);
    });
    call.on('close', () => {
      this.guarded(() => this.passRemainder(call));
      if (!this.rewriter) finish();
      else if (!this.rewriter.writableEnded) this.rewriter.end();
    });
  }

  private respond(
    call: ClientHttp2Stream,
    headers: IncomingHttpHeaders,
    flags: number,
    finish: () => void,
  ): void {
    const { caller, patcher } = this;
    if (flags & NGHTTP2_FLAG_END_STREAM) {
      caller.respond(headers, HEADERS_ONLY);
      call.resume();
      return;
    }
    const rewriter = patcher && carriesProtobuf(headers) ? patcher.rewriter(headers) : undefined;
    if (rewriter) {
      this.rewriter = rewriter;
      delete headers['content-length'];
      call.on('data', (chunk: Buffer) => pass(chunk, call, rewriter)).on('end', () => rewriter.end());
    }
    caller.respond(headers, BODY_FOLLOWS);
    const body: Readable = rewriter ?? call;
    body.on('data', (chunk: Buffer) => pass(chunk, body, caller)).on('end', finish);
  }

  /** A connection can close while a slow caller has yet to take what came over it. */
  private passRemainder(call: ClientHttp2Stream): void {
    while (call.readableLength > 0) {
      const chunk = call.read() as Buffer | null;
      if (!chunk) throw new Error('part of the reply is lost');
      (this.rewriter ?? this.caller).write(chunk);
    }
  }

  /** Ends the caller's stream the way the node's ended. */
  private finish(call: ClientHttp2Stream, connection: NodeConnection): void {
    if (this.caller.writableEnded) return;
    const { rstCode = NGHTTP2_NO_ERROR } = call;
    if (this.trailers) this.end(this.trailers);
    else if (rstCode === NGHTTP2_NO_ERROR && call.readableEnded && !connection.isLost) this.end({});
    else if (connection.isLost && rstCode !== NGHTTP2_REFUSED_STREAM) this.end(UNAVAILABLE);
    else this.caller.close(rstCode);
  }

  private end(trailers: IncomingHttpHeaders): void {
    const { caller } = this;
    if (caller.headersSent) {
      caller.on('wantTrailers', () => this.guarded(() => caller.sendTrailers(trailers))).end();
    } else {
      caller.respond({ ':status': 200, 'content-type': 'application/grpc', ...trailers }, HEADERS_ONLY);
    }
  }

  /** Node throws on a closed stream, and on headers that it will not send. Neither may end the process. */
  private guarded(step: () => void): void {
    if (this.caller.closed || this.caller.destroyed) return;
    try {
      step();
    } catch {
      this.caller.close(NGHTTP2_INTERNAL_ERROR);
    }
  }
}
