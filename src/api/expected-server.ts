import type { IncomingMessage } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { publicRefusal, type Audience } from '../base/errors.js';

// A command that has found a server by its settings says with each request which server it means. That server confirms
// it, and any other refuses the request. A server only compares fingerprints, and never sends its own.

/** In a request, the fingerprint of the server that is meant. */
export const EXPECTED_HEADER = 'flow-tx-errors-expected';
/** In the reply of that server, the listener's `Audience` and the `StoreAccess`, as in `operator write`. */
export const CONFIRMED_HEADER = 'flow-tx-errors-confirmed';

export type StoreAccess = 'none' | 'read' | 'write';

export interface ServerIdentity {
  readonly fingerprints: readonly string[];
  readonly access: StoreAccess;
}

export function isForAnotherServer({ headers }: IncomingMessage, { fingerprints }: ServerIdentity): boolean {
  const expected = headers[EXPECTED_HEADER];
  return expected !== undefined && !fingerprints.includes(String(expected));
}

/** Add it before the check of a token, so that a command need not send one to learn whose listener this is. */
export function confirmIdentity(app: FastifyInstance, identity: ServerIdentity, audience: Audience): void {
  app.addHook('onRequest', ({ raw }, reply, done) => {
    if (isForAnotherServer(raw, identity))
      return done(publicRefusal('conflict', 'the server of another store has this address now'));
    if (raw.headers[EXPECTED_HEADER]) void reply.header(CONFIRMED_HEADER, `${audience} ${identity.access}`);
    done();
  });
}
