import * as http from 'node:http';
import * as https from 'node:https';
import type { Readable } from 'node:stream';
import { urlToHttpOptions } from 'node:url';
import type { Context } from '../../base/context.js';
import { agentFor, TCP_KEEPALIVE_MS } from '../../base/outbound.js';
import { NodeKey } from '../node-key.js';
import { CONNECT_TIMEOUT_MS, type GatewayOptions } from '../options.js';
import { Reachability } from '../reachability.js';
import { endToEnd, MAX_HEADER_BYTES } from './headers.js';
import type { Reply } from './replies.js';

export interface NodeRequest {
  readonly method: string;
  /** The path and query, as `targetOf` gives them. */
  readonly target: string;
  readonly headers: http.IncomingHttpHeaders;
  readonly body?: Readable;
  readonly signal: AbortSignal;
}

const REPEATABLE_METHODS = ['GET', 'HEAD', 'OPTIONS'];
/** This is shorter than servers' usual limit, so that the gateway is the one to close an idle connection. */
const IDLE_TIMEOUT_MS = 4000;
const DOT_SEGMENT = /(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:[/\\;]|%2f|%5c|$)/i;

/** The Access node's REST API. Only the configured URL decides which host is dialled. */
export class NodeHttp {
  readonly reachability: Reachability;
  readonly key: NodeKey | undefined;
  /** WebSockets have an agent of their own, because they cannot reuse a connection. */
  readonly socketAgent: http.Agent;
  private readonly transport: typeof http | typeof https;
  private readonly context: Context;
  private readonly agent: http.Agent;
  private readonly prefix: string;

  constructor(
    private readonly url: URL,
    { accessHeaders, useProxy, context }: GatewayOptions,
  ) {
    this.reachability = new Reachability(url.origin, context);
    this.transport = url.protocol === 'https:' ? https : http;
    const limit = { tunnelTimeoutMs: CONNECT_TIMEOUT_MS };
    const keeping = { keepAlive: true, keepAliveMsecs: TCP_KEEPALIVE_MS, timeout: IDLE_TIMEOUT_MS };
    this.agent = agentFor(url.protocol, useProxy, { ...limit, ...keeping });
    this.socketAgent = agentFor(url.protocol, useProxy, limit);
    this.context = context;
    this.prefix = url.pathname.replace(/\/+$/, '');
    this.key = NodeKey.of(accessHeaders, context.logger, this.prefix);
  }

  /** Gives a request's path and query, or undefined if it has none, or could escape or reveal the URL's prefix. */
  targetOf({ url = '', method }: http.IncomingMessage): string | undefined {
    const target = url.replace(/^https?:\/\/[^/?#]*\/?/i, '/');
    if (!target.startsWith('/') || target.includes('#')) return undefined;
    return this.prefix && (method === 'TRACE' || DOT_SEGMENT.test(target.replace(/\?.*/s, '')))
      ? undefined
      : target;
  }

  socketUrl(target: string): string {
    return this.url.origin.replace(/^http/, 'ws') + this.prefix + target;
  }

  /** Resolves when the reply's headers are in. */
  send(request: NodeRequest): Promise<Reply> {
    const { method, target, headers, body, signal } = request;
    const { hostname, port } = urlToHttpOptions(this.url);
    return new Promise((resolve, reject) => {
      const outgoing = this.transport.request({
        agent: this.agent,
        hostname,
        port,
        method,
        path: this.prefix + target,
        headers: { ...headers, host: this.url.host, ...this.key?.headersFor(method) },
        maxHeaderSize: MAX_HEADER_BYTES,
        signal,
      });
      let isAnswered = false;
      this.limitConnecting(outgoing);
      outgoing.on('response', (reply) => {
        isAnswered = true;
        this.reachability.reached();
        resolve(this.redact(reply));
      });
      outgoing.on('error', (error) => {
        if (isAnswered || signal.aborted) return reject(error);
        // The node may have closed an idle connection just as it was reused.
        if (outgoing.reusedSocket && !body && REPEATABLE_METHODS.includes(method))
          return resolve(this.send(request));
        this.reachability.failed(error);
        reject(error);
      });
      if (body) body.pipe(outgoing);
      else outgoing.end();
    });
  }

  /** Gives the reply as callers may see it: without the node's address, and without the key. */
  async redact(body: http.IncomingMessage): Promise<Reply> {
    const headers = endToEnd(body.headers);
    for (const name of ['location', 'content-location'] as const)
      if (headers[name] !== undefined) headers[name] = this.throughGateway(headers[name]);
    const reply = { status: body.statusCode ?? 502, statusText: body.statusMessage, headers, body };
    return this.key?.redactReply(reply) ?? reply;
  }

  close(): void {
    this.agent.destroy();
  }

  /** Takes the node's host and prefix out of a link, so that it leads back to the gateway. */
  private throughGateway(link: string): string {
    const url = /^(\/|https?:)/i.test(link) && URL.parse(link, this.url.origin);
    if (!url || url.hostname !== this.url.hostname) return link;
    const isUnderPrefix = `${url.pathname}/`.startsWith(`${this.prefix}/`);
    return url.pathname.slice(isUnderPrefix ? this.prefix.length : 0).replace(/^\/*/, '/') + url.search;
  }

  private limitConnecting(outgoing: http.ClientRequest): void {
    outgoing.once('socket', (socket) => {
      // A tunnel through a proxy is connected already, and only its TLS is still to come.
      if (this.transport === https ? outgoing.reusedSocket : !socket.connecting) return;
      const giveUp = (): void => void outgoing.destroy(new Error('the node is silent'));
      const cancel = this.context.clock.after(CONNECT_TIMEOUT_MS, giveUp);
      socket.once(this.transport === https ? 'secureConnect' : 'connect', cancel).once('close', cancel);
    });
  }
}
