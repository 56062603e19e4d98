import { createServer } from 'node:http';
import type { Listener } from '../../api/listener.js';
import { serveInOrder } from '../../api/replies/pipelining.js';
import { onWebSocket } from '../../api/upgrades.js';
import { openListener } from '../open-listener.js';
import type { GatewayOptions } from '../options.js';
import { RealTexts } from '../real-texts.js';
import { MAX_HEADER_BYTES } from './headers.js';
import { NodeHttp } from './node-http.js';
import { sendOverBudget } from './replies.js';
import { relayRequest } from './request-relay.js';
import { SocketGateway } from './socket-gateway.js';

/** Longer than a load balancer in front is likely to keep an idle connection. */
const KEEP_ALIVE_MS = 72_000;

/** Fronts an Access node's REST and WebSocket API. Dials nothing until the first request. */
export function startRestGateway(accessRestUrl: URL, options: GatewayOptions): Promise<Listener> {
  const { address, budget, clients, context, maxReplyBytes } = options;
  const node = new NodeHttp(accessRestUrl, options);
  const parts = { node, texts: new RealTexts(options), clock: context.clock, maxReplyBytes, budget };
  const sockets = new SocketGateway(parts, clients);
  const limits = { keepAliveTimeout: KEEP_ALIVE_MS, maxHeaderSize: MAX_HEADER_BYTES };
  const server = createServer(limits, (request, response) => {
    const refusal = clients?.admitHttp('gateway_rest', request);
    if (refusal) sendOverBudget(response, refusal);
    else serveInOrder(response, () => relayRequest(request, response, parts));
  });
  budget.watchConnections(server);
  onWebSocket(server, () => (request, socket, rest) => sockets.upgrade(request, socket, rest));
  return openListener(server, address, '--gateway-rest-addr', {
    dismissCallers: () => sockets.dismissCallers(),
    releaseNode() {
      sockets.releaseNode();
      node.close();
    },
  });
}
