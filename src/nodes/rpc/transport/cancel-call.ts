import type { Http2Stream } from 'node:http2';
import { addAbortSignal } from 'node:stream';

/** Resets a call with CANCEL. Its `close` would first end our side of it, as if that were complete. */
export function cancelCall(call: Http2Stream): void {
  if (call.closed) call.destroy();
  else if (!call.destroyed) addAbortSignal(AbortSignal.abort(), call);
}
