import { ServerResponse, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { WebSocket, WebSocketServer } from 'ws';
import { ignoreError } from '../../base/errors.js';
import { CONNECT_TIMEOUT_MS } from '../options.js';
import { endToEnd, without } from './headers.js';
import { relayMessages } from './message-relay.js';
import { sendReply, unreachable, type Reply } from './replies.js';
import type { RestParts } from './request-relay.js';
import { StatusMessages } from './status-messages.js';

const GOING_AWAY = 1001;
/** This is several times the size of the largest transaction. */
const MAX_CALLER_MESSAGE_BYTES = 16 * 2 ** 20;

/** These do not pass, because each hop makes its own handshake. */
const HANDSHAKE_HEADERS = [
  'host',
  'content-length',
  'sec-websocket-key',
  'sec-websocket-accept',
  'sec-websocket-version',
  'sec-websocket-extensions',
];

// The gateway answers no ping itself, because the node takes a pong as proof that the caller is alive.
const TRANSPARENT = { autoPong: false, perMessageDeflate: false, skipUTF8Validation: true };

/** Answers a WebSocket request with an ordinary reply, and then ends the connection. */
export function refuseUpgrade(request: IncomingMessage, reply: Reply): void {
  const { socket } = request;
  if (socket.destroyed) return;
  const response = new ServerResponse(request).once('finish', () => socket.destroySoon());
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  socket.on('drain', () => response.emit('drain'));
  sendReply(response, reply);
}

/** Joins each caller's WebSocket to one of its own on the Access node. */
export class SocketGateway {
  private readonly open = new Set<WebSocket>();

  constructor(private readonly parts: RestParts) {}

  /** The node is asked first, so that the caller gets its refusal, or its choice of subprotocol. */
  upgrade(request: IncomingMessage, head: Buffer, target: string): void {
    const { node } = this.parts;
    const { socket } = request;
    const toNode = new WebSocket(node.socketUrl(target), {
      ...TRANSPARENT,
      agent: node.socketAgent,
      headers: { ...without(endToEnd(request.headers), HANDSHAKE_HEADERS), ...node.key?.headersFor('GET') },
      handshakeTimeout: CONNECT_TIMEOUT_MS,
      maxPayload: 0,
    });
    this.track(toNode);
    const abandon = (): void => toNode.terminate();
    const fail = (error: Error): void => {
      if (!socket.destroyed) node.reachability.failed(error);
      refuseUpgrade(request, unreachable());
    };
    socket.once('close', abandon);
    toNode.once('error', fail);
    toNode.once('unexpected-response', (_request, reply) => {
      toNode.off('error', fail);
      // Node throws on a status text that it has parsed but will not send.
      node
        .redact(reply)
        .then((redacted) => refuseUpgrade(request, redacted))
        .catch(() => socket.destroy());
    });
    toNode.once('upgrade', ({ headers }) => {
      const acceptor = acceptorWith(endToEnd(node.key?.redactHeaders(headers) ?? headers));
      // The caller judges the node's choice of subprotocol. `ws` would refuse one that it did not ask for itself.
      delete headers['sec-websocket-protocol'];
      toNode.once('open', () => {
        toNode.off('error', fail);
        node.reachability.reached();
        acceptor.handleUpgrade(request, socket, head, (caller) => {
          socket.off('close', abandon);
          this.join(caller, toNode, target);
        });
      });
    });
  }

  close(): void {
    for (const socket of this.open) socket.close(GOING_AWAY);
  }

  terminate(): void {
    for (const socket of this.open) socket.terminate();
  }

  private track(socket: WebSocket): void {
    this.open.add(socket.on('error', ignoreError).once('close', () => this.open.delete(socket)));
  }

  private join(caller: WebSocket, toNode: WebSocket, target: string): void {
    this.track(caller);
    const statuses = /^\/v1\/ws\/?(?:\?|$)/.test(target) ? new StatusMessages(this.parts) : undefined;
    relayMessages(toNode, caller, (text, waitedMs) => statuses?.patch(text, waitedMs) ?? text);
    relayMessages(caller, toNode, (text) => {
      statuses?.noteRequest(text);
      return text;
    });
  }
}

/** Makes a server that accepts a caller with the headers and the subprotocol of the node's own handshake. */
function acceptorWith({
  'sec-websocket-protocol': protocol,
  ...headers
}: IncomingHttpHeaders): WebSocketServer {
  const lines = Object.entries(without(headers, HANDSHAKE_HEADERS)).flatMap(([name, values]) =>
    [values].flat().map((value) => `${name}: ${value}`),
  );
  return new WebSocketServer({
    ...TRANSPARENT,
    noServer: true,
    maxPayload: MAX_CALLER_MESSAGE_BYTES,
    handleProtocols: () => protocol ?? false,
  }).on('headers', (own) => own.push(...lines));
}
