import {
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type IncomingHttpHeaders,
} from 'node:http2';
import { unescape } from 'node:querystring';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { status as Status } from '@grpc/grpc-js';
import { ignoreError } from '../../../base/errors.js';
import type { AccessHeaders } from '../../access-headers.js';
import { CallError, callErrorFrom, grpcStatusOfHttp } from '../call-error.js';
import { cancelCall } from './cancel-call.js';
import { FrameQueue, frameOf, isPlain, PREFIX_BYTES } from './messages.js';

const { NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_REFUSED_STREAM } = constants;

const DROPPED = { code: Status.UNAVAILABLE, details: 'the connection was dropped' };

export interface Request<Reply> {
  /** The bare name, for errors. */
  readonly method: string;
  /** Given outright, because Node's default leaves the brackets off an IPv6 address. */
  readonly authority: string;
  readonly path: string;
  readonly headers?: AccessHeaders;
  readonly message: Buffer;
  readonly parse: (reply: Buffer) => Reply;
  readonly timeoutMs?: number;
  readonly maxReplyBytes: number;
}

/** One gRPC call on the wire. Its owner reads `replies`, or hands the chunks of `stream` to `receive`. */
export class Exchange<Reply> {
  readonly stream: ClientHttp2Stream;
  private readonly frames = new FrameQueue();
  private headers: IncomingHttpHeaders | undefined;
  private trailers: IncomingHttpHeaders | undefined;
  private isGrpc = false;
  private refusal: CallError | undefined;

  constructor(
    private readonly session: ClientHttp2Session,
    private readonly request: Request<Reply>,
  ) {
    const { authority, path, message, timeoutMs } = request;
    this.stream = session.request({
      ':method': 'POST',
      ':authority': authority,
      ':path': path,
      'content-type': 'application/grpc',
      te: 'trailers',
      'user-agent': 'flow-tx-errors',
      'grpc-accept-encoding': 'identity,gzip',
      'grpc-timeout': timeoutMs === undefined ? undefined : `${Math.ceil(timeoutMs)}m`,
      ...request.headers?.values,
    });
    this.stream
      .on('error', ignoreError)
      .on('response', (headers) => {
        this.headers = headers;
        this.isGrpc = headers[':status'] === 200 && /^application\/grpc/.test(headers['content-type'] ?? '');
      })
      .on('trailers', (trailers: IncomingHttpHeaders) => (this.trailers = trailers))
      .end(frameOf(message));
  }

  /** The node has done nothing of it, as when it crossed a GOAWAY. */
  get wasTurnedAway(): boolean {
    return this.stream.rstCode === NGHTTP2_REFUSED_STREAM && !this.headers;
  }

  cancel(): void {
    cancelCall(this.stream);
  }

  /** Over TLS, Node can announce data before the headers that came first. It is kept until they are known. */
  receive(chunk: Buffer): void {
    if (this.isGrpc || !this.headers) this.frames.push(chunk);
  }

  /** The next whole frame. One that is too large ends the call as soon as its length is known. */
  take(): Buffer | undefined {
    if (!this.isGrpc) return undefined;
    const { nextLength = 0 } = this.frames;
    if (nextLength <= this.request.maxReplyBytes) return this.frames.take();
    this.refuse(this.oversized());
    return undefined;
  }

  refuse(error: CallError): void {
    this.refusal ??= error;
    this.cancel();
  }

  /** Fails with a `CallError`. */
  async decode(frame: Buffer): Promise<Reply> {
    const content = frame.subarray(PREFIX_BYTES);
    const message = isPlain(frame) ? content : await this.decompress(content);
    try {
      return this.request.parse(message);
    } catch {
      throw this.invalid('it is not the message that was asked for');
    }
  }

  /** Ends with a `CallError` unless the node says OK. */
  async *replies(): AsyncGenerator<Reply> {
    const chunks: AsyncIterator<Buffer, undefined> = this.stream[Symbol.asyncIterator]();
    // Why the stream broke is read from its status below.
    for (let chunk; (chunk = (await chunks.next().catch(ignoreError))?.value);) {
      this.receive(chunk);
      for (let frame; !this.refusal && (frame = this.take());) yield await this.decode(frame);
    }
    const failure = this.failure();
    if (failure) throw failure;
    // A connection that breaks takes the unread messages with it, even after the node's OK.
    if (this.stream.readableLength > 0) throw callErrorFrom(this.request.method, DROPPED);
  }

  /** For a stream that has closed. Undefined only if the node said OK and no part of a message is left over. */
  failure(): CallError | undefined {
    if (this.refusal) return this.refusal;
    const { code, details } = this.status();
    if (code !== Status.OK)
      return callErrorFrom(this.request.method, { code, details }, this.request.headers);
    return this.frames.heldBytes > 0 ? this.invalid('it ends within a message') : undefined;
  }

  invalid(problem: string): CallError {
    return new CallError(
      'invalid_reply',
      `${this.request.method}: invalid reply: ${problem}`,
      Status.INTERNAL,
    );
  }

  private async decompress(content: Buffer): Promise<Buffer> {
    if (this.headers?.['grpc-encoding'] !== 'gzip') throw this.invalid('it is compressed, but not by gzip');
    try {
      return await promisify(gunzip)(content, { maxOutputLength: this.request.maxReplyBytes });
    } catch (error) {
      const isTooLarge = (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
      throw isTooLarge ? this.oversized() : this.invalid('its gzip is damaged');
    }
  }

  private oversized(): CallError {
    const details = `the reply is larger than ${this.request.maxReplyBytes} bytes`;
    return callErrorFrom(this.request.method, { code: Status.RESOURCE_EXHAUSTED, details });
  }

  private status(): { code: Status; details: string } {
    const { headers, session, stream } = this;
    const { 'grpc-status': given, 'grpc-message': text = '' } = this.trailers ?? headers ?? {};
    // A status among the first headers counts only as a refusal, because no message can have come before it.
    if (given !== undefined && (this.trailers || given !== '0')) {
      const code = /^(\d|1[0-6])$/.test(String(given)) ? Number(given) : Status.UNKNOWN;
      return { code, details: unescape(String(text)) };
    }
    if (headers && !this.isGrpc) {
      const http = Number(headers[':status']);
      return {
        code: grpcStatusOfHttp(http),
        details: `no gRPC reply, but HTTP status ${http}`,
      };
    }
    const { rstCode } = stream;
    if (
      session.closed ||
      session.destroyed ||
      [NGHTTP2_REFUSED_STREAM, NGHTTP2_ENHANCE_YOUR_CALM].includes(rstCode)
    )
      return DROPPED;
    return { code: Status.INTERNAL, details: `the call ended without a status (HTTP/2 code ${rstCode})` };
  }
}
