import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { WebSocketServer } from 'ws';
import type { Listener } from '../nodes/grpc-listener.js';
import { httpErrorOf, invalid } from '../nodes/refusal.js';
import type { AccessNodeCore } from './access-core.js';
import { goJson, select, transactionBody } from './rest-bodies.js';
import { answerGet, idOfSent } from './rest-routes.js';
import { serveSubscriptions } from './status-socket.js';

async function answer(node: AccessNodeCore, request: IncomingMessage): Promise<unknown> {
  const refusal = node.refusalOf(request.headers);
  if (refusal) throw refusal;
  const url = new URL(request.url ?? '/', node.restUrl);
  if (request.method === 'POST' && url.pathname === '/v1/transactions') {
    const transaction = await json(request).catch(() => undefined);
    return transactionBody(idOfSent(transaction), undefined);
  }
  if (request.method !== 'GET') throw invalid('method not allowed');
  const body = answerGet(node, url);
  const paths = url.searchParams.get('select')?.split(',');
  return paths ? select(body, paths) : body;
}

function respond(node: AccessNodeCore, request: IncomingMessage, response: ServerResponse): void {
  response.setHeader('Access-Control-Allow-Origin', '*');
  if (request.method === 'OPTIONS') {
    response.writeHead(204, { 'Access-Control-Allow-Methods': 'GET, POST, OPTIONS, HEAD' }).end();
    return;
  }
  const send = (code: number, body: unknown): void => {
    response.writeHead(code, { 'Content-Type': 'application/json; charset=UTF-8' }).end(goJson(body, '\t'));
  };
  answer(node, request).then(
    (body) => send(200, body),
    (error: unknown) => {
      const body = httpErrorOf(error);
      send(body.code, body);
    },
  );
}

/** Serves an Access node's REST API and `/v1/ws`. */
export async function listenRest(node: AccessNodeCore): Promise<Listener> {
  const server = createServer((request, response) => respond(node, request, response));
  await once(server.listen(node.restPort, node.host), 'listening');
  const sockets = new WebSocketServer({
    server,
    path: '/v1/ws',
    verifyClient({ req }, decide) {
      const refusal = node.refusalOf(req.headers);
      decide(!refusal, 401, refusal?.message);
    },
  });
  sockets.on('connection', (socket) => serveSubscriptions(node, socket));
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      const closed = once(server.close(), 'close');
      for (const socket of sockets.clients) socket.terminate();
      server.closeAllConnections();
      await closed;
    },
  };
}
