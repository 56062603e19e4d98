import * as http from 'node:http';
import * as https from 'node:https';
import type { Readable } from 'node:stream';
import { urlToHttpOptions } from 'node:url';
import type { Context } from '../../base/context.js';
import { agentFor, TCP_KEEPALIVE_MS } from '../../base/outbound.js';
import { NodeKey } from '../node-key.js';
import { CONNECT_TIMEOUT_MS, type GatewayOptions } from '../options.js';
import { Reachability } from '../reachability.js';
import { MAX_HEADER_BYTES, without, type HeaderList } from './headers.js';

export interface NodeRequest {
  readonly method: string;
  /** As `targetOf` gives it. */
  readonly target: string;
  readonly headers: HeaderList;
  readonly body?: Readable;
  readonly signal: AbortSignal;
}

const REPEATABLE_METHODS = ['GET', 'HEAD', 'OPTIONS'];
/** Shorter than servers' usual limit, so that the gateway is the one to close an idle connection. */
const IDLE_TIMEOUT_MS = 4000;
const DOT_SEGMENT = /(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:[/\\;]|%2f|%5c|$)/i;

/** The Access node's REST API. Only the configured URL decides which host is dialled. */
export class NodeHttp {
  readonly reachability: Reachability;
  readonly key: NodeKey | undefined;
  /** For WebSockets, which share no connection. */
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

  /** The path and query of a request. Undefined if there is none, or if it could leave or echo the URL's prefix. */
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
  send(request: NodeRequest): Promise<http.IncomingMessage> {
    const { method, target, headers, body, signal } = request;
    const { hostname, port } = urlToHttpOptions(this.url);
    const own = { Host: this.url.host, ...this.key?.headersFor(method) };
    const ownNames = Object.keys(own).map((name) => name.toLowerCase());
    return new Promise((resolve, reject) => {
      const outgoing = this.transport.request({
        agent: this.agent,
        hostname,
        port,
        method,
        path: this.prefix + target,
        headers: [...Object.entries(own), ...without(headers, ownNames)].flat(),
        maxHeaderSize: MAX_HEADER_BYTES,
        signal,
      });
      let isAnswered = false;
      this.limitConnecting(outgoing);
      outgoing.on('response', (reply) => {
        isAnswered = true;
        this.reachability.reached();
        resolve(this.screen(reply));
      });
      outgoing.on('error', (error) => {
        if (isAnswered || signal.aborted) return reject(error);
        // The node may have closed a kept connection just as it was taken.
        if (outgoing.reusedSocket && !body && REPEATABLE_METHODS.includes(method))
          return resolve(this.send(request));
        this.reachability.failed(error);
        reject(error);
      });
      if (body) body.pipe(outgoing);
      else outgoing.end();
    });
  }

  /** The reply as callers may see it. */
  async screen(reply: http.IncomingMessage): Promise<http.IncomingMessage> {
    reply.rawHeaders = reply.rawHeaders.map((item, at, all) =>
      at % 2 === 1 && /^(content-)?location$/i.test(all[at - 1] ?? '') ? this.throughGateway(item) : item,
    );
    return this.key?.screenReply(reply) ?? reply;
  }

  close(): void {
    this.agent.destroy();
  }

  /** A link to the node's own host loses that host and the prefix, and so leads back to the gateway. */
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
