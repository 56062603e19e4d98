import { ServerResponse, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';

/** `rest` is what came after the request's head. */
export type UpgradeHandler = (request: IncomingMessage, socket: Socket, rest: Buffer) => void;

/**
 * Hands WebSocket requests to the handler that `handlerFor` picks. All other requests with an `Upgrade`
 * header are served as if they had none, because some clients offer h2c with every request.
 */
export function onWebSocket(
  server: Server,
  handlerFor: (request: IncomingMessage) => UpgradeHandler | undefined,
): void {
  server.on('upgrade', (request: IncomingMessage, socket: Socket, rest: Buffer) => {
    const isWebSocket = request.method === 'GET' && request.headers.upgrade?.toLowerCase() === 'websocket';
    try {
      assertUnused(socket, request);
      const handle = isWebSocket ? handlerFor(request) : undefined;
      if (handle) handle(request, socket, rest);
      else declineUpgrade(server, request, socket, rest);
    } catch {
      // Node also throws on a header that it will not send on.
      socket.destroy();
    }
  });
}

/** Throws while the reply to an earlier, pipelined request has the socket. */
function assertUnused(socket: Socket, request: IncomingMessage): void {
  const response = new ServerResponse(request);
  response.assignSocket(socket);
  response.detachSocket(socket);
}

/** Node has detached its parser from the socket, so the request is put back and the socket handed in as new. */
function declineUpgrade(server: Server, request: IncomingMessage, socket: Socket, rest: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request;
  const headers = rawHeaders.flatMap((name, at) =>
    at % 2 === 0 && name.toLowerCase() !== 'upgrade' ? `${name}: ${rawHeaders[at + 1]}\r\n` : [],
  );
  const head = `${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`;
  socket.unshift(Buffer.concat([Buffer.from(head, 'latin1'), rest]));
  server.emit('connection', socket);
}
