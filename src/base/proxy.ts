import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { isIPv6, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import ipaddr from 'ipaddr.js';
import { ignoreError, messageOf } from './errors.js';
import { field } from './json.js';

type Environment = Readonly<Record<string, string | undefined>>;

export interface Target {
  readonly scheme: 'grpc' | 'https' | 'http';
  /** Without brackets. */
  readonly host: string;
  readonly port: number;
}

export interface HttpProxy {
  readonly url: URL;
  /** Errors name this, because the URL may hold a password. */
  readonly variable: string;
}

export class ProxyError extends Error {}

/** Of each list, the first that is set counts, in lower or else in upper case. */
const VARIABLES = {
  grpc: { proxy: ['grpc_proxy', 'https_proxy', 'http_proxy'], exceptions: ['no_grpc_proxy', 'no_proxy'] },
  https: { proxy: ['https_proxy', 'http_proxy'], exceptions: ['no_proxy'] },
  http: { proxy: ['http_proxy'], exceptions: ['no_proxy'] },
};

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
  return { url: new URL(url), variable };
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

/** A socket to `target` through the proxy's CONNECT. Fails with a `ProxyError`. */
export async function tunnel(
  { url, variable }: HttpProxy,
  { host, port }: Target,
  signal: AbortSignal,
): Promise<Socket> {
  const path = isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
  const login = Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64');
  const headers = { host: path, ...(url.username && { 'proxy-authorization': `Basic ${login}` }) };
  const asking = request(url.origin, { method: 'CONNECT', path, headers, signal, agent: false }).end();
  const [{ statusCode }, socket, early] = (await once(asking, 'connect').catch((cause: unknown) => {
    const why = signal.aborted ? 'in time' : `(${messageOf(field(cause, 'code') ?? cause)})`;
    throw new ProxyError(`the proxy does not answer ${why}; check ${variable}`);
  })) as [IncomingMessage, Socket, Buffer];
  socket.on('error', ignoreError);
  if (statusCode === 200) {
    if (early.length > 0) socket.unshift(early);
    return socket.setNoDelay();
  }
  socket.destroy();
  throw new ProxyError(
    statusCode === 407
      ? `the proxy refuses the login (HTTP 407); check the user and password in ${variable}`
      : `the proxy does not connect (HTTP ${statusCode}); let it CONNECT to that host and port, or list the host in no_proxy`,
  );
}
