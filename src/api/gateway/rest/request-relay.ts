import type { IncomingMessage, ServerResponse } from 'node:http';
import { within, type Clock } from '../../../base/clock.js';
import { decompress, gzip, readableEncodings } from '../compression.js';
import { readUpTo } from '../read-up-to.js';
import { PATIENCE_MS, type RealTexts } from '../real-texts.js';
import { endToEndHeaders, without, writeHeadOf, type HeaderList } from './headers.js';
import type { NodeHttp, NodeRequest } from './node-http.js';
import { passOn, sendBadTarget, sendUnreachable } from './replies.js';
import { mayHoldFailure, patchJson } from './results.js';
import { resultRoute, type ResultRoute } from './routes.js';

export interface RestParts {
  readonly node: NodeHttp;
  readonly texts: RealTexts;
  readonly clock: Clock;
  readonly maxReplyBytes: number;
}

/** They describe the node's bytes, and would be false of a patched reply. */
const ABOUT_THE_BYTES = [
  'content-length',
  'content-encoding',
  'etag',
  'last-modified',
  'content-md5',
  'content-digest',
  'repr-digest',
  'digest',
];

/** A 304 would confirm a cached `failed` for which there may be a text by now. */
const CONDITIONS = ['if-none-match', 'if-modified-since'];

/** The body's framing is stated afresh: whatever the caller names as hop-by-hop, it must not go unframed. */
function framingOf({ headers }: IncomingMessage): HeaderList {
  const length = headers['content-length'];
  if (headers['transfer-encoding'] !== undefined) return [['Transfer-Encoding', 'chunked']];
  return length === undefined ? [] : [['Content-Length', length]];
}

function forReadableReply(headers: HeaderList): HeaderList {
  return without(headers, CONDITIONS).map(([name, value]) => [
    name,
    name.toLowerCase() === 'accept-encoding' ? readableEncodings(value) : value,
  ]);
}

function decode(reply: IncomingMessage, body: Buffer, maxBytes: number): Promise<Buffer | undefined> {
  return decompress(body, reply.headers['content-encoding'] ?? 'identity', maxBytes);
}

async function fetchJson(
  request: NodeRequest,
  { node, maxReplyBytes }: RestParts,
): Promise<Buffer | undefined> {
  const reply = await node.send(request);
  const body = await readUpTo(reply, maxReplyBytes);
  return body && reply.statusCode === 200 ? decode(reply, body, maxReplyBytes) : undefined;
}

/** Undefined if there is nothing to change. */
async function patched(
  json: Buffer,
  { locate, unselectedTarget }: ResultRoute,
  request: NodeRequest,
  parts: RestParts,
): Promise<Buffer | undefined> {
  if (!mayHoldFailure(json)) return undefined;
  const { clock, texts } = parts;
  const giveUpAt = clock.now() + PATIENCE_MS;
  const patienceMs = (): number => Math.max(0, giveUpAt - clock.now());
  const fetchAgain = async (target: string): Promise<Buffer | undefined> => {
    const over = new AbortController();
    const headers = without(request.headers, ['content-length', 'transfer-encoding']);
    const fetching = fetchJson({ method: 'GET', target, headers, signal: over.signal }, parts);
    const whole = await within(clock, patienceMs(), fetching).catch(() => undefined);
    if (!whole) over.abort();
    return whole;
  };
  const result = await patchJson(json, {
    locate,
    findTexts: (places) => texts.find(places, patienceMs()),
    fetchUnselected: unselectedTarget === undefined ? undefined : () => fetchAgain(unselectedTarget),
  });
  return result === json ? undefined : result;
}

async function sendPatched(reply: IncomingMessage, response: ServerResponse, json: Buffer): Promise<void> {
  const isGzip = reply.headers['content-encoding'] === 'gzip';
  const body = isGzip ? await gzip(json) : json;
  writeHeadOf(reply, response, [
    ...without(endToEndHeaders(reply), ABOUT_THE_BYTES),
    ...(isGzip ? [['Content-Encoding', 'gzip'] as const] : []),
    ['Content-Length', String(body.length)],
  ]);
  response.end(body);
}

function whenCallerLeaves(incoming: IncomingMessage, response: ServerResponse): AbortSignal {
  const left = new AbortController();
  const { socket } = incoming;
  response.once('close', () => response.writableFinished || left.abort());
  // A response that waits behind another one has no socket yet, and never closes.
  if (!response.socket) incoming.once('close', () => socket.destroyed && left.abort());
  return left.signal;
}

async function relay(
  incoming: IncomingMessage,
  response: ServerResponse,
  target: string,
  parts: RestParts,
): Promise<void> {
  const { method = 'GET' } = incoming;
  const route = method === 'GET' ? resultRoute(target) : undefined;
  const framing = framingOf(incoming);
  // Node has already answered an `Expect`.
  const headers = [...without(endToEndHeaders(incoming), ['content-length', 'expect']), ...framing];
  const request = {
    method,
    target,
    headers: route ? forReadableReply(headers) : headers,
    body: framing.length > 0 ? incoming : undefined,
    signal: whenCallerLeaves(incoming, response),
  };

  const reply = await parts.node.send(request);
  const body = route && reply.statusCode === 200 ? await readUpTo(reply, parts.maxReplyBytes) : undefined;
  if (!route || !body) return passOn(reply, response);
  const json = await decode(reply, body, parts.maxReplyBytes);
  const better = json && (await patched(json, route, request, parts).catch(() => undefined));
  if (better) return sendPatched(reply, response, better);
  writeHeadOf(reply, response, endToEndHeaders(reply));
  response.end(body);
}

/** Carries one request to the Access node and back. Only replies that can hold a result are read. */
export function relayRequest(incoming: IncomingMessage, response: ServerResponse, parts: RestParts): void {
  const target = parts.node.targetOf(incoming);
  if (target === undefined) return sendBadTarget(response);
  relay(incoming, response, target, parts).catch(() => {
    incoming.resume();
    sendUnreachable(response);
  });
}
