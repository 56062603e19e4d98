import type { IncomingMessage, ServerResponse } from 'node:http';

/** In the order and spelling of the wire, repeats included. */
export type HeaderList = readonly (readonly [name: string, value: string])[];

/** What Go's servers take. Node would refuse anything over 16 KiB. */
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

function headersOf({ rawHeaders }: IncomingMessage): HeaderList {
  return rawHeaders.flatMap((name, at) => (at % 2 === 0 ? [[name, rawHeaders[at + 1] ?? ''] as const] : []));
}

/** `names` are in lower case. */
export function without(headers: HeaderList, names: readonly string[]): HeaderList {
  return headers.filter(([name]) => !names.includes(name.toLowerCase()));
}

/** All but those that concern one connection only. */
export function endToEndHeaders(message: IncomingMessage): HeaderList {
  const named = message.headers.connection?.split(',').map((name) => name.trim().toLowerCase()) ?? [];
  return without(headersOf(message), [...HOP_BY_HOP, ...named]);
}

export function writeHeadOf(reply: IncomingMessage, response: ServerResponse, headers: HeaderList): void {
  response.writeHead(reply.statusCode ?? 502, reply.statusMessage, headers.flat());
}
