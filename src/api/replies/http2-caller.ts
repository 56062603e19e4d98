import type { Http2Stream, ServerHttp2Stream } from 'node:http2';
import { addAbortSignal, type Readable } from 'node:stream';
import { ignoreError } from '../../base/errors.js';
import { STALL_MS, type Caller } from './stalled-callers.js';

/** Past this limit, a client holds further calls back, or opens another connection. */
export const MAX_CALLS_PER_CONNECTION = 1000;

/**
 * One call of an HTTP/2 connection. Only that call is reset, because a proxy's connection carries many callers.
 * While it is behind, the bytes that wait in `source` count as unsent too.
 */
export function http2Caller(stream: ServerHttp2Stream, source?: Readable): Caller {
  return {
    unsent: () => stream.writableLength && stream.writableLength + (source?.readableLength ?? 0),
    drop() {
      const { session } = stream;
      cancelCall(stream.on('error', ignoreError));
      // A connection that is not read at all cannot even take the reset.
      const sent = session?.socket.bytesWritten;
      const resetIfStuck = (): void => {
        if (session?.destroyed === false && session.socket.bytesWritten === sent)
          session.socket.resetAndDestroy();
      };
      setTimeout(resetIfStuck, STALL_MS.usual).unref();
    },
  };
}

/** Resets a call with CANCEL. Its `close` would first end our side of it, as if that were complete. */
export function cancelCall(call: Http2Stream): void {
  if (call.closed) call.destroy();
  else if (!call.destroyed) addAbortSignal(AbortSignal.abort(), call);
}
