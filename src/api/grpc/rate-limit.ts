import {
  Metadata,
  status as Status,
  type Responder,
  type ServerInterceptingCallInterface,
} from '@grpc/grpc-js';
import { FORWARDED_FOR } from '../clients/client-address.js';
import type { ClientLimits } from '../clients/client-limits.js';

/** Health checks are not limited, because a refused probe would get a busy server restarted. */
const HEALTH = '/grpc.health.v1.Health/';

/** Refuses a call that is over the rate limit, before its request is read. */
export function rateLimiter(
  clients: ClientLimits,
  path: string,
  call: ServerInterceptingCallInterface,
): Responder {
  const onReceiveMetadata = (received: Metadata, next: (metadata: Metadata) => void): void => {
    if (path.startsWith(HEALTH)) return next(received);
    const peer = call.getConnectionInfo().remoteAddress;
    const refusal = clients.admit('grpc', { peer, forwardedFor: received.get(FORWARDED_FOR).join() });
    if (!refusal) return next(received);
    const metadata = new Metadata();
    metadata.set('retry-after', refusal.retryAfter);
    const details = `${refusal.code}: ${refusal.message}`;
    call.sendStatus({ code: Status.RESOURCE_EXHAUSTED, details, metadata });
  };
  return { start: (listen) => listen({ onReceiveMetadata }) };
}
