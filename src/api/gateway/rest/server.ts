import { createServer, ServerResponse, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';
import type { Listener } from '../../listener.js';
import { openListener } from '../open-listener.js';
import type { GatewayOptions } from '../options.js';
import { RealTexts } from '../real-texts.js';
import { headersOf, MAX_HEADER_BYTES, without } from './headers.js';
import { NodeHttp } from './node-http.js';
import { relayRequest } from './request-relay.js';
import { SocketGateway } from './socket-gateway.js';

/** Longer than a load balancer in front is likely to keep an idle connection. */
const KEEP_ALIVE_MS = 72_000;

/** Throws while the reply to an earlier, pipelined request has the socket. */
function assertUnused(socket: Socket, request: IncomingMessage): void {
  const response = new ServerResponse(request);
  response.assignSocket(socket);
  response.detachSocket(socket);
}

/** Some clients offer h2c with every request. Node has let go of the socket by now, so it is handed in again. */
function declineUpgrade(server: Server, request: IncomingMessage, socket: Socket, rest: Buffer): void {
  const lines = [
    `${request.method} ${request.url} HTTP/${request.httpVersion}`,
    ...without(headersOf(request), ['upgrade']).map((header) => header.join(': ')),
  ];
  socket.unshift(Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), rest]));
  server.emit('connection', socket);
}

/** Fronts an Access node's REST and WebSocket API. Dials nothing until the first request. */
export function startRestGateway(accessRestUrl: URL, options: GatewayOptions): Promise<Listener> {
  const { address, context, maxReplyBytes } = options;
  const node = new NodeHttp(accessRestUrl, context);
  const parts = { node, texts: new RealTexts(options), clock: context.clock, maxReplyBytes };
  const sockets = new SocketGateway(parts);
  const limits = { keepAliveTimeout: KEEP_ALIVE_MS, maxHeaderSize: MAX_HEADER_BYTES };
  const server = createServer(limits, (request, response) => relayRequest(request, response, parts));
  server.on('upgrade', (request: IncomingMessage, socket: Socket, rest: Buffer) => {
    const isWebSocket = request.method === 'GET' && request.headers.upgrade?.toLowerCase() === 'websocket';
    try {
      assertUnused(socket, request);
      if (isWebSocket) sockets.upgrade(request, socket, rest);
      else declineUpgrade(server, request, socket, rest);
    } catch {
      // Node also throws on a header that it will not send on.
      socket.destroy();
    }
  });
  return openListener(server, address, '--gateway-rest-addr', {
    dismissCallers: () => sockets.dismissCallers(),
    releaseNode() {
      sockets.releaseNode();
      node.close();
    },
  });
}
