import type { IncomingHttpHeaders } from 'node:http2';

const TIMEOUT_UNIT_MS: Readonly<Record<string, number>> = {
  H: 3_600_000,
  M: 60_000,
  S: 1000,
  m: 1,
  u: 1e-3,
  n: 1e-6,
};

/** Whether Node has joined or dropped a repeated header. Comparing values is far cheaper than counting names. */
function mayHaveJoined(headers: IncomingHttpHeaders, raw: readonly string[]): boolean {
  for (let position = 0; position < raw.length; position += 2) {
    const value = headers[raw[position] ?? ''];
    // `:status` is a number, and never repeated.
    if (typeof value !== 'number' && value !== raw[position + 1]) return true;
  }
  return false;
}

/** Node joins the values of a repeated name with commas, which gRPC metadata does not survive. */
export function withRepeatsApart(headers: IncomingHttpHeaders, raw: readonly string[]): IncomingHttpHeaders {
  if (!mayHaveJoined(headers, raw)) return headers;
  const valuesByName = new Map<string, string[]>();
  for (let position = 0; position < raw.length; position += 2) {
    const [name = '', value = ''] = raw.slice(position, position + 2);
    valuesByName.set(name, [...(valuesByName.get(name) ?? []), value]);
  }
  const apart = { ...headers };
  for (const [name, values] of valuesByName) {
    // Of a name that may be sent only once, Node has kept just the first value.
    if (values.length > 1 && headers[name] !== values[0]) apart[name] = values;
  }
  return apart;
}

export function encodingOf(headers: IncomingHttpHeaders): string {
  return String(headers['grpc-encoding'] ?? 'identity');
}

/** Gives Infinity for a call without a deadline. */
export function timeoutMsOf(headers: IncomingHttpHeaders): number {
  const [, amount, unit = ''] = /^(\d+)([HMSmun])$/.exec(String(headers['grpc-timeout'])) ?? [];
  const unitMs = TIMEOUT_UNIT_MS[unit];
  return unitMs === undefined ? Infinity : Number(amount) * unitMs;
}

export function carriesProtobuf(headers: IncomingHttpHeaders): boolean {
  const type = headers['content-type'] ?? '';
  return type === 'application/grpc' || /^application\/grpc(?:\+proto)?(?:;|$)/.test(type);
}
