import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { isIPv6, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import ipaddr from 'ipaddr.js';
import { ignoreError, messageOf } from './errors.js';
import { field } from './json.js';
import { isLoopback } from './loopback.js';

type Environment = Readonly<Record<string, string | undefined>>;

export interface Target {
  readonly scheme: 'grpc' | 'https' | 'http';
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number;
}

export interface HttpProxy {
  readonly url: URL;
  /** Errors name this, because the URL may hold a password. */
  readonly variable: string;
}

export class ProxyError extends Error {
  constructor(
    message: string,
    /** The proxy has refused a tunnel, but may still forward a plain HTTP request. */
    readonly mayForward = false,
  ) {
    super(message);
  }
}

/** The first variable of a list that is set counts. Each is looked for in lower case, and then in upper case. */
const VARIABLES = {
  grpc: { proxy: ['grpc_proxy', 'https_proxy', 'http_proxy'], exceptions: ['no_grpc_proxy', 'no_proxy'] },
  https: { proxy: ['https_proxy', 'http_proxy'], exceptions: ['no_proxy'] },
  http: { proxy: ['http_proxy'], exceptions: ['no_proxy'] },
};

/** Gives an IPv6 address without its brackets. */
export const hostOf = (url: URL): string => url.hostname.replace(/[[\]]/g, '');

export function firstSet(names: readonly string[], environment: Environment): string | undefined {
  return names.flatMap((name) => [name, name.toUpperCase()]).find((name) => environment[name]?.trim());
}

/** The proxy that the usual variables name for a target, if any. */
export function proxyFor(target: Target, environment: Environment = process.env): HttpProxy | undefined {
  const { proxy, exceptions } = VARIABLES[target.scheme];
  const variable = firstSet(proxy, environment);
  const excepted = environment[firstSet(exceptions, environment) ?? '']?.toLowerCase().split(/[,\s]+/);
  if (!variable || excepted?.some((exception) => covers(exception, target))) return undefined;
  const value = environment[variable]?.trim() ?? '';
  const url = value.includes('://') ? value : `http://${value}`;
  if (!/^http:/i.test(url) || !URL.canParse(url))
    throw new ProxyError(`${variable} must be http://host:port`);
  const found = new URL(url);
  return isDirect(target, found) ? undefined : { url: found, variable };
}

/**
 * A loopback URL is reached directly, because a proxy on another machine would take it for that machine.
 * gRPC has no such exception: a node may well listen on the loopback of the proxy's machine.
 */
function isDirect({ scheme, host, port }: Target, proxy: URL): boolean {
  if (scheme === 'grpc') return false;
  const proxyHost = hostOf(proxy);
  // This is the connection that carries a forwarded request.
  if (host === proxyHost && port === Number(proxy.port || 80)) return true;
  return isLoopback(host) && !isLoopback(proxyHost);
}

export function loginOf({ url }: HttpProxy): Record<string, string> {
  const login = Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64');
  return url.username ? { 'proxy-authorization': `Basic ${login}` } : {};
}

export function refusedLogin({ variable }: HttpProxy): ProxyError {
  return new ProxyError(`the proxy refuses the login (HTTP 407); check the user and password in ${variable}`);
}

/** An exception is `*`, a subnet, or a host or a domain with all below it, which may have a port. */
function covers(exception: string, { host, port }: Target): boolean {
  if (ipaddr.isValidCIDR(exception) && ipaddr.isValid(host)) {
    const [address, subnet] = [ipaddr.parse(host), ipaddr.parseCIDR(exception)];
    return address.kind() === subnet[0].kind() && address.match(subnet);
  }
  const withoutPort = isIPv6(exception) ? exception : exception.replace(new RegExp(`:${port}$`), '');
  const name = withoutPort.replace(/^\*?\.|[[\]]/g, '');
  return name === '*' || name === host || (name !== '' && host.endsWith(`.${name}`));
}

/** A socket to `target` through the proxy's CONNECT. It dials the proxy unless `connected` is given. Fails with a `ProxyError`. */
export async function tunnel(
  proxy: HttpProxy,
  { host, port }: Omit<Target, 'scheme'>,
  signal: AbortSignal,
  connected?: Socket,
): Promise<Socket> {
  const path = isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
  const headers = { host: path, ...loginOf(proxy) };
  const over = connected ? { createConnection: () => connected } : { agent: false };
  const asking = request(proxy.url.origin, { method: 'CONNECT', path, headers, signal, ...over }).end();
  const [{ statusCode }, socket, early] = (await once(asking, 'connect').catch((cause: unknown) => {
    const code = field(cause, 'code');
    const why = signal.aborted ? 'in time' : `(${messageOf(code ?? cause)})`;
    const message = `the proxy does not answer ${why}; check ${proxy.variable}`;
    throw new ProxyError(message, code === 'ECONNRESET');
  })) as [IncomingMessage, Socket, Buffer];
  socket.on('error', ignoreError);
  if (statusCode === 200) {
    if (early.length > 0) socket.unshift(early);
    return socket.setNoDelay();
  }
  socket.destroy();
  if (statusCode === 407) throw refusedLogin(proxy);
  throw new ProxyError(
    `the proxy does not connect (HTTP ${statusCode}); let it CONNECT to that host and port, or list the host in no_proxy`,
    true,
  );
}

/** The pairs of proxy and origin for which a tunnel was refused, but a forwarded request succeeded. */
const forwarded = new Set<string>();

/**
 * Many proxies allow tunnels only to port 443, and want a plain HTTP request with its whole URL instead.
 * `send` is first called without a proxy, to connect as usual. If a tunnel is refused, nothing has been sent,
 * and `send` is called with the proxy that is to forward the request.
 */
export async function tunnelOrForward<Reply>(
  url: URL,
  send: (forwarder?: HttpProxy) => Promise<Reply>,
  isSuccess: (reply: Reply) => boolean,
): Promise<Reply> {
  const proxy =
    url.protocol === 'http:' && proxyFor({ scheme: 'http', host: hostOf(url), port: Number(url.port || 80) });
  if (!proxy) return send();
  const route = `${proxy.url.origin} ${url.origin}`;
  if (forwarded.has(route)) return send(proxy);
  return send().catch(async (error: unknown) => {
    const failure = field(error, 'cause') ?? error;
    if (!(failure instanceof ProxyError && failure.mayForward)) throw error;
    const reply = await send(proxy);
    if (isSuccess(reply)) forwarded.add(route);
    return reply;
  });
}
