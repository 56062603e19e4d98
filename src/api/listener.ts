import type { Writable } from 'node:stream';
import { messageOf, TxErrorsError } from '../base/errors.js';
import { formatAddress, type HostPort } from '../nodes/address.js';

/**
 * A port may be freed, and an address or a name server may come up later, so a supervisor should try again.
 * grpc-js gives only a text, which does not tell a silent name server from an unknown name.
 */
const TRANSIENT = /EADDRINUSE|EADDRNOTAVAIL|EAI_AGAIN|Name resolution failed/;

export function cannotListen(flag: string, address: HostPort, cause: unknown): TxErrorsError {
  const problem = /EADDRINUSE/.test(messageOf(cause)) ? 'another program is using it' : messageOf(cause);
  const message = `cannot listen on ${formatAddress(address)} (${problem}); choose another ${flag}`;
  return new TxErrorsError(TRANSIENT.test(messageOf(cause)) ? 'unavailable' : 'invalid_argument', message, {
    cause,
  });
}

/** A server that is taking requests. */
export interface Listener {
  /** `host:port`, with the port that was really bound. */
  readonly address: string;
  close(): Promise<void>;
}

/** How long requests under way may take to finish when a listener closes. */
export const CLOSE_GRACE_MS = 2000;

/** Gives a signal that aborts when the caller's response or call closes. */
export function disconnectSignal(sink: Writable): AbortSignal {
  const controller = new AbortController();
  if (sink.destroyed) controller.abort();
  sink.once('close', () => controller.abort());
  return controller.signal;
}
