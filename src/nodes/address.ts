import type { KeyObject } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { AccessHeaders } from './access-headers.js';

export interface HostPort {
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number;
}

export interface NodeAddress extends HostPort {
  readonly tls: boolean;
  /** Authenticates a node's own TLS port. Without it, a certificate authority must. */
  readonly networkKey?: KeyObject;
  /** The values of `--access-header`. Only an Access node's address has them. */
  readonly headers?: AccessHeaders;
}

/** Reads `host`, `host:port` or `[v6]:port`. Gives undefined for anything else. */
export function splitHostPort(text: string): { host: string; port: number | undefined } | undefined {
  const [, v6, name, digits] = /^(?:\[([^\]]+)\]|(\w[\w.-]*))(?::(\d{1,5}))?$/.exec(text.trim()) ?? [];
  const host = v6 !== undefined && isIPv6(v6) ? v6 : name;
  const port = digits === undefined ? undefined : Number(digits);
  return host === undefined || (port ?? 0) > 65_535 ? undefined : { host: host.toLowerCase(), port };
}

export function parseNodeAddress(text: string, name: string): NodeAddress {
  const [, scheme, rest = ''] = /^(?:(grpcs?):\/\/)?(.*?)\/?$/is.exec(text.trim()) ?? [];
  const { host, port } = splitHostPort(rest) ?? {};
  if (!host || !port) {
    throw invalidArgument(`${name} must be host:port or grpcs://host:port, but is ${quote(text)}`);
  }
  return { host, port, tls: scheme?.toLowerCase() === 'grpcs' };
}

/** Port 0 picks a free port. */
export function parseListenAddress(text: string, name: string): HostPort {
  const { host, port } = splitHostPort(text) ?? {};
  if (!host || port === undefined) {
    const forms = '127.0.0.1:PORT for this machine only, or 0.0.0.0:PORT for all interfaces';
    throw invalidArgument(`${name} must be host:port (${forms}), but is ${quote(text)}`);
  }
  return { host, port };
}

export function formatAddress({ host, port }: HostPort): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
