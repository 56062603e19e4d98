import { Metadata, ServerInterceptingCall, status as Status, type ServerInterceptor } from '@grpc/grpc-js';
import { FORWARDED_FOR } from '../clients/client-address.js';
import type { ClientLimits } from '../clients/client-limits.js';

/** A probe that was refused would have a busy server restarted. */
const HEALTH = '/grpc.health.v1.Health/';

/** Refuses a call before its request is read. */
export function rateLimitInterceptor(clients: ClientLimits): ServerInterceptor {
  return ({ path }, call) =>
    new ServerInterceptingCall(call, {
      start: (listen) =>
        listen({
          onReceiveMetadata(received, goOn) {
            if (path.startsWith(HEALTH)) return goOn(received);
            const peer = call.getConnectionInfo().remoteAddress;
            const refusal = clients.admit('grpc', { peer, forwardedFor: received.get(FORWARDED_FOR).join() });
            if (!refusal) return goOn(received);
            const metadata = new Metadata();
            metadata.set('retry-after', refusal.retryAfter);
            const details = `${refusal.code}: ${refusal.message}`;
            call.sendStatus({ code: Status.RESOURCE_EXHAUSTED, details, metadata });
          },
        }),
    });
}
