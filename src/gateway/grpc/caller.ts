import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { status as Status } from '@grpc/grpc-js';
import type { RateLimitError } from '../../api/clients/client-limits.js';
import { ignoreError } from '../../base/errors.js';
import { NODE_UNREACHABLE } from '../options.js';

// Without `sendDate`, Node adds a date to the node's metadata.
export const HEADERS_ONLY = { endStream: true, sendDate: false };
// If `endStream` is left out, Node adds it to a copy of these options, which makes V8 build a hidden class per call.
export const BODY_FOLLOWS = { endStream: false, waitForTrailers: true, sendDate: false };
export const UNAVAILABLE = { 'grpc-status': String(Status.UNAVAILABLE), 'grpc-message': NODE_UNREACHABLE };

/** Node throws on a closed stream, and on headers that it will not send. Neither may end the process. */
export function guarded(caller: ServerHttp2Stream, step: () => void): void {
  if (caller.closed || caller.destroyed) return;
  try {
    step();
  } catch {
    caller.close(constants.NGHTTP2_INTERNAL_ERROR);
  }
}

/** Ends the caller's stream with a status, whether or not its reply has begun. */
export function endWith(caller: ServerHttp2Stream, trailers: IncomingHttpHeaders): void {
  if (caller.headersSent) {
    caller.on('wantTrailers', () => guarded(caller, () => caller.sendTrailers(trailers))).end();
  } else {
    caller.respond({ ':status': 200, 'content-type': 'application/grpc', ...trailers }, HEADERS_ONLY);
  }
}

/** Ends a call that the node is not to see. */
export function refuse(
  caller: ServerHttp2Stream,
  { code, message, retryAfter }: Pick<RateLimitError, 'code' | 'message' | 'retryAfter'>,
): void {
  caller.on('error', ignoreError);
  guarded(caller, () =>
    endWith(caller, {
      'grpc-status': String(Status.RESOURCE_EXHAUSTED),
      'grpc-message': `${code}: ${message}`,
      'retry-after': retryAfter,
    }),
  );
}
