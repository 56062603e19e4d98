import { ServerResponse, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import type { ClientLimits } from '../../api/clients/client-limits.js';
import { ignoreError } from '../../base/errors.js';
import { CONNECT_TIMEOUT_MS } from '../options.js';
import { endToEndHeaders, without } from './headers.js';
import { relayMessages } from './message-relay.js';
import { passOn, sendBadTarget, sendOverBudget, sendUnreachable } from './replies.js';
import type { RestParts } from './request-relay.js';
import { StatusMessages } from './status-messages.js';

const GOING_AWAY = 1001;
/** Several times the largest transaction. */
const MAX_CALLER_MESSAGE_BYTES = 16 * 2 ** 20;

/** Each hop makes its own handshake. */
const HANDSHAKE_HEADERS = [
  'host',
  'content-length',
  'sec-websocket-key',
  'sec-websocket-accept',
  'sec-websocket-version',
  'sec-websocket-extensions',
];

// The pong that tells the node of a live caller must be the caller's own.
const TRANSPARENT = { autoPong: false, perMessageDeflate: false, skipUTF8Validation: true };

/** For answering an upgrade with an ordinary reply, after which the connection ends. */
function lastResponseOn(socket: Socket, request: IncomingMessage): ServerResponse {
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  socket.on('drain', () => response.emit('drain'));
  return response.once('finish', () => socket.destroySoon());
}

function headersForNode(request: IncomingMessage): Record<string, string> {
  const names = without(endToEndHeaders(request), HANDSHAKE_HEADERS).map(([name]) => name.toLowerCase());
  return Object.fromEntries(names.map((name) => [name, String(request.headers[name])]));
}

/** Joins each caller's WebSocket to one of its own on the Access node. */
export class SocketGateway {
  private readonly callers = new Set<WebSocket>();
  private readonly nodeSockets = new Set<WebSocket>();

  constructor(
    private readonly parts: RestParts,
    private readonly clients: ClientLimits | undefined,
  ) {}

  /** The node is asked first, so that the caller gets its refusal, or its choice of subprotocol. */
  upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    const { node } = this.parts;
    socket.on('error', ignoreError);
    const refusal = this.clients?.admitHttp('gateway_rest', request);
    if (refusal) return sendOverBudget(lastResponseOn(socket, request), refusal);
    const target = node.targetOf(request);
    if (target === undefined) return sendBadTarget(lastResponseOn(socket, request));
    const upstream = new WebSocket(node.socketUrl(target), {
      ...TRANSPARENT,
      agent: node.socketAgent,
      headers: { ...headersForNode(request), ...node.key?.headersFor('GET') },
      handshakeTimeout: CONNECT_TIMEOUT_MS,
      maxPayload: 0,
    });
    track(this.nodeSockets, upstream);
    const abandon = (): void => upstream.terminate();
    const fail = (error: Error): void => {
      if (socket.destroyed) return;
      node.reachability.failed(error);
      sendUnreachable(lastResponseOn(socket, request));
    };
    socket.once('close', abandon);
    upstream.once('error', fail);
    upstream.once('unexpected-response', (_request, reply) => {
      upstream.off('error', fail);
      void node.screen(reply).then((screened) => {
        if (!socket.destroyed) passOn(screened, lastResponseOn(socket, request));
      });
    });
    upstream.once('upgrade', (reply) => {
      node.key?.screenHeaders(reply);
      const acceptor = acceptorLike(reply);
      upstream.once('open', () => {
        upstream.off('error', fail);
        node.reachability.reached();
        acceptor.handleUpgrade(request, socket, head, (caller) => {
          socket.off('close', abandon);
          this.join(caller, upstream, target);
        });
      });
    });
  }

  dismissCallers(): void {
    for (const socket of [...this.callers, ...this.nodeSockets]) socket.close(GOING_AWAY);
  }

  releaseNode(): void {
    for (const socket of this.nodeSockets) socket.terminate();
  }

  private join(caller: WebSocket, upstream: WebSocket, target: string): void {
    track(this.callers, caller);
    const statuses = /^\/v1\/ws\/?(?:\?|$)/.test(target) ? new StatusMessages(this.parts) : undefined;
    relayMessages(upstream, caller, (text, waitedMs) => statuses?.patch(text, waitedMs) ?? text);
    relayMessages(caller, upstream, (text) => {
      statuses?.noteRequest(text);
      return text;
    });
  }
}

function track(open: Set<WebSocket>, socket: WebSocket): void {
  open.add(socket.on('error', ignoreError).once('close', () => open.delete(socket)));
}

/** Accepts a caller with the headers and the subprotocol of the node's own acceptance. */
function acceptorLike(reply: IncomingMessage): WebSocketServer {
  const protocol = reply.headers['sec-websocket-protocol'];
  // It is for the caller to judge the node's choice; ws would refuse one that it did not ask for itself.
  delete reply.headers['sec-websocket-protocol'];
  const headers = without(endToEndHeaders(reply), [...HANDSHAKE_HEADERS, 'sec-websocket-protocol']);
  return new WebSocketServer({
    ...TRANSPARENT,
    noServer: true,
    clientTracking: false,
    maxPayload: MAX_CALLER_MESSAGE_BYTES,
    handleProtocols: () => protocol ?? false,
  }).on('headers', (lines) => lines.push(...headers.map((header) => header.join(': '))));
}
