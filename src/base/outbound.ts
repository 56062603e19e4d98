import * as http from 'node:http';
import * as https from 'node:https';
import { createConnection, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import type * as Undici from 'undici';
import { getOrAdd } from './collections.js';
import {
  firstSet,
  loginOf,
  proxyFor,
  refusedLogin,
  tunnel,
  tunnelOrForward,
  type HttpProxy,
  type Target,
} from './proxy.js';

/** Without TCP's keepalive probes, a NAT may forget a connection that is seldom used. */
export const TCP_KEEPALIVE_MS = 30_000;

const TUNNEL_TIMEOUT_MS = 10_000;

/** Resolves with undefined if the connection is to be direct. */
async function tunnelIfNamed(target: Target, timeoutMs: number): Promise<Socket | undefined> {
  const proxy = proxyFor(target);
  return proxy && tunnel(proxy, target, AbortSignal.timeout(timeoutMs));
}

/** Makes an agent for `node:http`, `ws` and the S3 client. `protocol` is that of a URL. */
export function agentFor(
  protocol: string,
  useProxy: boolean,
  { tunnelTimeoutMs = TUNNEL_TIMEOUT_MS, ...options }: http.AgentOptions & { tunnelTimeoutMs?: number } = {},
): http.Agent {
  const scheme = protocol === 'https:' ? 'https' : 'http';
  const agent = new { http, https }[scheme].Agent(options);
  if (!useProxy) return agent;
  const connect = (given: ConnectionOptions, done: (error: unknown, socket?: Duplex) => void): void => {
    const [host, port] = [String(given.host), Number(given.port)];
    tunnelIfNamed({ scheme, host, port }, tunnelTimeoutMs)
      .then((socket) =>
        scheme === 'https'
          ? connectTls({ ...given, socket })
          : (socket ?? createConnection({ ...given, host, port })),
      )
      .then((socket) => done(null, socket), done);
  };
  return Object.assign(agent, { createConnection: connect });
}

const dispatchers = new Map<boolean, Undici.Agent>();

/** A `fetch` that uses a proxy if, and only if, `useProxy` is set. Node's own can be told to by NODE_USE_ENV_PROXY. */
export function fetchFor(useProxy: boolean): typeof fetch {
  return async (url, init) => {
    // Without a proxy to use or to avoid, there is no need to load a second HTTP client.
    if (!firstSet(['https_proxy', 'http_proxy'], process.env)) return fetch(url, init);
    const undici = await import('undici');
    const agent = getOrAdd(dispatchers, useProxy, () =>
      useProxy ? tunnellingDispatcher(undici) : new undici.Agent(),
    );
    const send = (forwarder?: HttpProxy): Promise<Response> => {
      const own = { ...init, dispatcher: forwarder ? agent.compose(forwardingTo(forwarder)) : agent };
      return (undici.fetch as unknown as typeof fetch)(url, own);
    };
    return useProxy ? tunnelOrForward(new URL(url), send, ({ ok }) => ok) : send();
  };
}

function forwardingTo(proxy: HttpProxy): Undici.Dispatcher.DispatcherComposeInterceptor {
  return (dispatch) => (request, handler) => {
    const { origin, host } = new URL(String(request.origin));
    const headers = { ...(request.headers as Record<string, string>), host, ...loginOf(proxy) };
    const onHeaders = handler.onHeaders?.bind(handler);
    handler.onHeaders = (status, ...rest) => {
      // `fetch` would turn a 407 into an error that gives no reason.
      if (status === 407) throw refusedLogin(proxy);
      return onHeaders?.(status, ...rest) ?? true;
    };
    return dispatch({ ...request, origin: proxy.url.origin, path: origin + request.path, headers }, handler);
  };
}

function tunnellingDispatcher({
  Agent,
  buildConnector,
}: Pick<typeof Undici, 'Agent' | 'buildConnector'>): Undici.Agent {
  const connect = buildConnector({});
  return new Agent({
    connect(options, done) {
      const scheme = options.protocol === 'https:' ? 'https' : 'http';
      const port = Number(options.port) || { http: 80, https: 443 }[scheme];
      tunnelIfNamed({ scheme, host: options.hostname, port }, TUNNEL_TIMEOUT_MS)
        .then((httpSocket) =>
          httpSocket && scheme === 'http'
            ? done(null, httpSocket)
            : connect({ ...options, httpSocket }, done),
        )
        .catch((error: Error) => done(error, null));
    },
  });
}
