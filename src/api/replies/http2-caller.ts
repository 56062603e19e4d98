import type { ServerHttp2Stream } from 'node:http2';
import { addAbortSignal } from 'node:stream';
import { ignoreError } from '../../base/errors.js';
import { STALL_MS, type Caller } from './stalled-callers.js';

/**
 * One call of an HTTP/2 connection. Only that call is reset, because a proxy's connection carries many callers.
 * `bufferedBytes` is what piles up elsewhere once it is behind.
 */
export function http2Caller(stream: ServerHttp2Stream, bufferedBytes = 0): Caller {
  return {
    unsent: () => stream.writableLength && stream.writableLength + bufferedBytes,
    drop() {
      const { session } = stream;
      // This sends CANCEL at once, where `close` would first end the reply.
      addAbortSignal(AbortSignal.abort(), stream.on('error', ignoreError));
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
