import type { IncomingHttpHeaders } from 'node:http2';
import { cancelCall } from '../../api/replies/http2-caller.js';
import { within } from '../../base/clock.js';
import { idToBytes } from '../../model/id-bytes.js';
import type { Id } from '../../model/ids.js';
import { SMALL_BYTES } from '../../store/sizes.js';
import { decompress, gzip } from '../compression.js';
import { readUpTo } from '../read-up-to.js';
import { countdown, TEXT_TIMEOUT_MS, type RelayParts, type ResultLocation } from '../text-finder.js';
import type { FrameEditor } from './frame-rewriter.js';
import { frameOf, isPlain, PREFIX_BYTES } from './frames.js';
import { encodingOf, timeoutMsOf } from './headers.js';
import {
  GET_TRANSACTION_RESULT,
  locationInRequest,
  TRANSACTION_REQUEST,
  type ResultMethod,
} from './methods.js';
import type { NodeConnection } from './node-connection.js';
import type { NodePool } from './node-pool.js';
import { findTextless, locationOfFailure, withTexts, type TextlessResult } from './results.js';
import { encodeDelimited } from './wire.js';

/** The requests that are read hold only a few ids, so a larger one is not kept. */
const MAX_REQUEST_BYTES = 64 * 1024;

export type GrpcParts = RelayParts & { readonly pool: NodePool };

/** Resolves with undefined unless `frame` is exactly one message that can be read. */
async function messageIn(frame: Buffer, encoding: string, maxBytes: number): Promise<Buffer | undefined> {
  if (frame.length < PREFIX_BYTES || frame.readUInt32BE(1) !== frame.length - PREFIX_BYTES) return undefined;
  const content = frame.subarray(PREFIX_BYTES);
  if (isPlain(frame)) return content;
  // A client refuses any other frame, and patching must not make a valid one of it.
  const isCompressed = frame[0] === 1 && encoding.toLowerCase() !== 'identity';
  return isCompressed ? decompress(content, encoding, maxBytes) : undefined;
}

/** Puts real texts into the replies of one call. It reads the request only once a reply needs a text. */
export class ReplyPatcher implements FrameEditor {
  private readonly startedAt: number;
  private readonly requestChunks: Buffer[] = [];
  private requestBytes = 0;
  private replyEncoding = 'identity';

  /** `headers` are those that the node is sent. */
  constructor(
    private readonly method: ResultMethod,
    private readonly headers: IncomingHttpHeaders,
    private readonly parts: GrpcParts,
  ) {
    this.startedAt = parts.clock.now();
  }

  noteRequest(chunk: Buffer): void {
    this.requestBytes += chunk.length;
    if (this.method.request && this.requestBytes <= MAX_REQUEST_BYTES) this.requestChunks.push(chunk);
  }

  noteReply(headers: IncomingHttpHeaders): void {
    this.replyEncoding = encodingOf(headers);
  }

  rewrite(frame: Buffer): Buffer | Promise<Buffer> {
    if (isPlain(frame)) return this.patchIfNeeded(frame, frame.subarray(PREFIX_BYTES));
    return messageIn(frame, this.replyEncoding, this.parts.maxReplyBytes).then((message) =>
      message ? this.patchIfNeeded(frame, message) : frame,
    );
  }

  private patchIfNeeded(frame: Buffer, message: Buffer): Buffer | Promise<Buffer> {
    const results = findTextless(message, this.method.shape);
    return results.length === 0 ? frame : this.patch(frame, message, results);
  }

  private async patch(frame: Buffer, message: Buffer, results: readonly TextlessResult[]): Promise<Buffer> {
    const { clock, texts } = this.parts;
    const leftToCallerMs = timeoutMsOf(this.headers) - (clock.now() - this.startedAt);
    const timeLeftMs = countdown(clock, Math.min(TEXT_TIMEOUT_MS, leftToCallerMs / 2));
    const locations = await this.locationsOf(results, timeLeftMs);
    const patched = withTexts(message, results, await texts.find(locations, timeLeftMs()));
    if (patched === message) return frame;
    // gRPC lets any message go uncompressed. That avoids guessing which deflate the caller reads, and keeps
    // large messages from piling up in memory while they wait to be compressed.
    const isGzip = !isPlain(frame) && this.replyEncoding === 'gzip' && patched.length <= SMALL_BYTES;
    return frameOf(isGzip ? await gzip(patched) : patched, isGzip);
  }

  private async locationsOf(
    results: readonly TextlessResult[],
    timeLeftMs: () => number,
  ): Promise<ResultLocation[]> {
    const frame = Buffer.concat(this.requestChunks);
    const request = await messageIn(frame, encodingOf(this.headers), MAX_REQUEST_BYTES);
    const asked = request && locationInRequest(this.method, request);
    if (this.method.isLegacy) {
      const transactionId = asked?.transactionId;
      const found = transactionId ? await this.askCurrentApi(transactionId, timeLeftMs) : undefined;
      return [{ block: found?.block, transactionId }];
    }
    // The id alone could lead to another occurrence than the one that was asked for.
    if (!asked && this.method.request?.index !== undefined) return [{}];
    return results.map(({ location }) => ({
      block: location.block ?? asked?.block,
      transactionId: location.transactionId ?? asked?.transactionId,
      index: location.index ?? asked?.index,
    }));
  }

  /** Finds the block of a legacy result. The caller's metadata goes along, in case a proxy wants credentials. */
  private async askCurrentApi(id: Id, timeLeftMs: () => number): Promise<ResultLocation | undefined> {
    const { pool, clock, maxReplyBytes } = this.parts;
    const headers = {
      ...this.headers,
      ':path': GET_TRANSACTION_RESULT,
      'content-length': undefined,
      'grpc-encoding': undefined,
      'grpc-accept-encoding': 'identity',
    };
    const connecting = new Promise<NodeConnection | undefined>((resolve) =>
      pool.withConnection(resolve, () => resolve(undefined)),
    );
    const call = (await within(clock, timeLeftMs(), connecting))?.call(headers, false);
    if (!call) return undefined;
    call.end(frameOf(encodeDelimited(TRANSACTION_REQUEST.transactionId, idToBytes(id))));
    const reply = await within(clock, timeLeftMs(), readUpTo(call, maxReplyBytes)).catch(() => undefined);
    cancelCall(call);
    const result = reply && (await messageIn(reply, 'gzip', maxReplyBytes));
    return result && locationOfFailure(result);
  }
}
