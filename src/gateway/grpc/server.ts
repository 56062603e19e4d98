import {
  createServer,
  type IncomingHttpHeaders,
  type Http2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import { FORWARDED_FOR } from '../../api/clients/client-address.js';
import type { Listener } from '../../api/listener.js';
import { MAX_CALLS_PER_CONNECTION } from '../../api/replies/http2-caller.js';
import type { NodeAddress } from '../../nodes/address.js';
import { openListener } from '../open-listener.js';
import type { GatewayOptions } from '../options.js';
import { TextFinder } from '../text-finder.js';
import { relayCall } from './call-relay.js';
import { refuse } from './caller.js';
import { withRepeatsApart } from './headers.js';
import { SESSION_LIMITS } from './node-connection.js';
import { NodePool } from './node-pool.js';

/** A larger header would stall the whole connection. A client that is told this limit fails only that call. */
const MAX_METADATA_BYTES = 2 ** 16 - 1;

/** Fronts an Access node's gRPC API, in plaintext HTTP/2. Dials nothing until the first call. */
export function startGrpcGateway(accessNode: NodeAddress, options: GatewayOptions): Promise<Listener> {
  const { address, budget, clients, context, maxReplyBytes } = options;
  const pool = new NodePool(accessNode, options);
  const parts = { pool, texts: new TextFinder(options), clock: context.clock, maxReplyBytes, budget };
  const sessions = new Set<Http2Session>();
  const settings = { maxHeaderListSize: MAX_METADATA_BYTES, maxConcurrentStreams: MAX_CALLS_PER_CONNECTION };
  const server = createServer({ ...SESSION_LIMITS, settings });
  server.on('session', (session) => sessions.add(session.once('close', () => sessions.delete(session))));
  server.on(
    'stream',
    (caller: ServerHttp2Stream, headers: IncomingHttpHeaders, _flags: number, raw: string[]) => {
      const refusal = clients?.admit('gateway_grpc', {
        peer: caller.session?.socket.remoteAddress,
        forwardedFor: headers[FORWARDED_FOR],
      });
      if (refusal) refuse(caller, refusal);
      else relayCall(caller, withRepeatsApart(headers, raw), parts);
    },
  );
  return openListener(server, address, '--gateway-rpc-addr', {
    dismissCallers: () => sessions.forEach((session) => session.close()),
    releaseNode: () => pool.close(),
  });
}
