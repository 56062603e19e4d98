import type { ServerHttp2Stream } from 'node:http2';
import {
  Metadata,
  ServerInterceptingCall,
  type Responder,
  type ServerInterceptingCallInterface,
  type ServerUnaryCall,
} from '@grpc/grpc-js';
import { ignoreError } from '../../base/errors.js';
import { http2Caller } from '../replies/http2-caller.js';
import { ChunkedReply, type ReplyBudget } from '../replies/reply-budget.js';

// grpc-js writes a message whole, and has no way to drop one caller. So this file reads two of its private fields,
// `stream` and `call`. package.json pins its version, and test/api/budgeted-call.test.ts fails if they change.

/** A call that is dropped if it stalls, and sends a `ChunkedReply` as one message. It must be the only interceptor. */
export class BudgetedCall extends ServerInterceptingCall {
  readonly stream: ServerHttp2Stream;

  constructor(call: ServerInterceptingCallInterface, budget: ReplyBudget, responder?: Responder) {
    super(call, responder);
    this.stream = (call as unknown as { stream: ServerHttp2Stream }).stream;
    budget.callers.watch(this.stream, http2Caller(this.stream));
  }

  static of(call: ServerUnaryCall<unknown, unknown>): BudgetedCall {
    return (call as unknown as { call: BudgetedCall }).call;
  }

  override sendMessage(message: unknown, onSent: () => void): void {
    if (!(message instanceof ChunkedReply)) return super.sendMessage(message, onSent);
    this.sendMetadata(new Metadata());
    if (!this.stream.writable) return void message.destroy();
    // A deadline can end the stream between two chunks.
    this.stream.on('error', ignoreError).write(prefixOf(message.length));
    message.once('end', onSent).pipe(this.stream, { end: false });
  }
}

/** The five bytes that precede an uncompressed gRPC message of this length. */
function prefixOf(length: number): Buffer {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(length, 1);
  return prefix;
}
