import type { IncomingHttpHeaders as Headers } from 'node:http';

/** This is the limit of Go's servers. Node's own is 16 KiB. */
export const MAX_HEADER_BYTES = 2 ** 20;

const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
];

export function without(headers: Headers, names: readonly string[]): Headers {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !names.includes(name)));
}

/** Leaves out the headers that concern one connection only, and so must not pass a proxy. */
export function endToEnd(headers: Headers): Headers {
  const named = headers.connection?.split(',').map((name) => name.trim().toLowerCase()) ?? [];
  return without(headers, [...HOP_BY_HOP, ...named]);
}
