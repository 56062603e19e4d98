import { createServer, type IncomingMessage } from 'node:http';
import type { Listener } from '../../api/listener.js';
import { serveInOrder } from '../../api/replies/pipelining.js';
import { onWebSocket } from '../../api/upgrades.js';
import { hasCode, ignoreError } from '../../base/errors.js';
import { openListener } from '../open-listener.js';
import type { GatewayOptions } from '../options.js';
import { TextFinder } from '../text-finder.js';
import { MAX_HEADER_BYTES } from './headers.js';
import { NodeHttp } from './node-http.js';
import { errorReply, rateLimited, sendReply, unreachable, type Reply } from './replies.js';
import { relayRequest } from './request-relay.js';
import { refuseUpgrade, SocketGateway } from './socket-gateway.js';

/** This is longer than a load balancer in front is likely to keep an idle connection. */
const KEEP_ALIVE_MS = 72_000;
const BAD_TARGET = {
  code: 400,
  message: 'the request must name a path of the Access API, such as /v1/blocks',
};

/** Fronts an Access node's REST and WebSocket API. It does not connect to the node before the first request. */
export function startRestGateway(accessRestUrl: URL, options: GatewayOptions): Promise<Listener> {
  const { address, budget, clients, context, maxReplyBytes } = options;
  const node = new NodeHttp(accessRestUrl, options);
  const parts = { node, texts: new TextFinder(options), clock: context.clock, maxReplyBytes, budget };
  const sockets = new SocketGateway(parts);
  const targetOrRefusal = (request: IncomingMessage): string | Reply => {
    const refusal = clients?.admitHttp('gateway_rest', request);
    return refusal ? rateLimited(refusal) : (node.targetOf(request) ?? errorReply(BAD_TARGET));
  };
  const limits = { keepAliveTimeout: KEEP_ALIVE_MS, maxHeaderSize: MAX_HEADER_BYTES };
  const server = createServer(limits, (request, response) => {
    const target = targetOrRefusal(request);
    if (typeof target !== 'string') return sendReply(response, target);
    const fail = (error: unknown): void => {
      request.resume();
      sendReply(response, hasCode(error, 'rate_limited') ? rateLimited(error) : unreachable());
    };
    serveInOrder(response, () => void relayRequest(request, response, target, parts).catch(fail));
  });
  budget.watchConnections(server);
  onWebSocket(server, () => (request, socket, head) => {
    socket.on('error', ignoreError);
    const target = targetOrRefusal(request);
    if (typeof target !== 'string') refuseUpgrade(request, target);
    else sockets.upgrade(request, head, target);
  });
  return openListener(server, address, '--gateway-rest-addr', {
    dismissCallers: () => sockets.close(),
    releaseNode() {
      sockets.terminate();
      node.close();
    },
  });
}
