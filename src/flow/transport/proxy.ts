import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { BlockList, isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { formatAddress, type HostPort } from '../address.js';

type Environment = Readonly<Record<string, string | undefined>>;

const PROXY_VARIABLES = ['grpc_proxy', 'https_proxy', 'http_proxy'];

/** The proxy for a host, by the variables that other gRPC clients obey. */
export function proxyFor(host: string, environment: Environment): URL | undefined {
  const name = PROXY_VARIABLES.find((candidate) => environment[candidate]);
  const exceptions = (environment.no_grpc_proxy || environment.no_proxy || '').toLowerCase().split(',');
  if (!name || exceptions.some((exception) => covers(exception.trim(), host))) return undefined;
  const value = environment[name]?.trim() ?? '';
  // The error does not repeat the value, which may hold a password.
  if (!/^http:\/\//i.test(value) || !URL.canParse(value)) throw new Error(`${name} must be http://host:port`);
  return new URL(value);
}

/** An exception is `*`, a host, a domain with all below it, or a subnet. */
function covers(exception: string, host: string): boolean {
  const [name = '', bits] = exception.replace(/^\*?\./, '').split('/');
  if (bits === undefined) return name === '*' || name === host || (name !== '' && host.endsWith(`.${name}`));
  const version = isIP(name);
  const isSubnet = version > 0 && /^\d+$/.test(bits) && Number(bits) <= (version === 4 ? 32 : 128);
  if (!isSubnet || version !== isIP(host)) return false;
  const [subnet, family] = [new BlockList(), version === 4 ? 'ipv4' : 'ipv6'] as const;
  subnet.addSubnet(name, Number(bits), family);
  return subnet.check(host, family);
}

/** A socket to `target` through the proxy's CONNECT. */
export async function tunnel(proxy: URL, target: HostPort, signal: AbortSignal): Promise<Socket> {
  const path = formatAddress(target);
  const login = Buffer.from(unescape(`${proxy.username}:${proxy.password}`)).toString('base64');
  const headers = { host: path, ...(proxy.username && { 'proxy-authorization': `Basic ${login}` }) };
  const asking = request(proxy.origin, { method: 'CONNECT', path, headers, signal, agent: false }).end();
  const [{ statusCode }, socket, early] = (await once(asking, 'connect')) as [
    IncomingMessage,
    Socket,
    Buffer,
  ];
  if (statusCode !== 200) {
    socket.destroy();
    throw new Error(`the proxy at ${proxy.host} answered ${statusCode}`);
  }
  if (early.length > 0) socket.unshift(early);
  return socket;
}
