import type { IncomingMessage, ServerResponse } from 'node:http';
import { ChunkedReply, type ReplyBudget } from '../../api/replies/reply-budget.js';
import { within, type Clock } from '../../base/clock.js';
import { hasCode } from '../../base/errors.js';
import { SMALL_BYTES } from '../../store/sizes.js';
import { decompress, gzip, readableEncodings } from '../compression.js';
import { readUpTo } from '../read-up-to.js';
import { PATIENCE_MS, type RealTexts } from '../real-texts.js';
import { endToEndHeaders, without, writeHeadOf, type HeaderList } from './headers.js';
import type { NodeHttp, NodeRequest } from './node-http.js';
import { passOn, sendBadTarget, sendOverBudget, sendUnreachable } from './replies.js';
import { mayHoldFailure, patchJson } from './results.js';
import { resultRoute, type ResultRoute } from './routes.js';

export interface RestParts {
  readonly node: NodeHttp;
  readonly texts: RealTexts;
  readonly clock: Clock;
  readonly maxReplyBytes: number;
  readonly budget: ReplyBudget;
}

/** What a large reply counts for while it arrives, if the node does not state its length. */
const ASSUMED_BYTES = 4 * 2 ** 20;
/** A reply counts this many times, because it is parsed while it waits for its texts. */
const COPIES = 4;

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
  const timeLeftMs = (): number => Math.max(0, giveUpAt - clock.now());
  const fetchAgain = async (target: string): Promise<Buffer | undefined> => {
    const over = new AbortController();
    const headers = without(request.headers, ['content-length', 'transfer-encoding']);
    const fetching = fetchJson({ method: 'GET', target, headers, signal: over.signal }, parts);
    const whole = await within(clock, timeLeftMs(), fetching).catch(() => undefined);
    if (!whole) over.abort();
    return whole;
  };
  const result = await patchJson(json, {
    locate,
    findTexts: (places) => texts.find(places, timeLeftMs()),
    fetchUnselected: unselectedTarget === undefined ? undefined : () => fetchAgain(unselectedTarget),
  });
  return result === json ? undefined : result;
}

/** The node's whole reply, or undefined if that is too large to read. A large one waits for room first. */
async function readInTurn(
  reply: IncomingMessage,
  response: ServerResponse,
  { budget, maxReplyBytes }: RestParts,
): Promise<Buffer | undefined> {
  const small = await readUpTo(reply, Math.min(SMALL_BYTES, maxReplyBytes));
  const expectedBytes = Number(reply.headers['content-length'] ?? Math.min(ASSUMED_BYTES, maxReplyBytes));
  if (small || expectedBytes > maxReplyBytes) return small;
  const release = await budget.reserveIncoming(response, COPIES * expectedBytes);
  const body = await readUpTo(reply, maxReplyBytes);
  budget.countIncoming(response, body ? COPIES * body.length : maxReplyBytes);
  release();
  return body;
}

function whenCallerLeaves(response: ServerResponse): AbortSignal {
  const left = new AbortController();
  response.once('close', () => response.writableFinished || left.abort());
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
    signal: whenCallerLeaves(response),
  };

  const reply = await parts.node.send(request);
  const body = route && reply.statusCode === 200 ? await readInTurn(reply, response, parts) : undefined;
  if (!route || !body) return passOn(reply, response);

  let replyHeaders: HeaderList = [];
  const outgoing = await parts.budget.prepare(response, async () => {
    replyHeaders = endToEndHeaders(reply);
    const json = await decode(reply, body, parts.maxReplyBytes);
    const better = json && (await patched(json, route, request, parts).catch(() => undefined));
    if (!better) return body;
    // Large replies go uncompressed, or they would pile up in memory while they wait to be compressed.
    const isGzip = reply.headers['content-encoding'] === 'gzip' && better.length <= SMALL_BYTES;
    const bytes = isGzip ? await gzip(better) : better;
    replyHeaders = [
      ...without(replyHeaders, ABOUT_THE_BYTES),
      ...(isGzip ? [['Content-Encoding', 'gzip'] as const] : []),
      ['Content-Length', String(bytes.length)],
    ];
    return bytes;
  });
  writeHeadOf(reply, response, replyHeaders);
  if (outgoing instanceof ChunkedReply) outgoing.pipe(response);
  else response.end(outgoing);
}

/** Carries one request to the Access node and back. Only replies that can hold a result are read. */
export function relayRequest(incoming: IncomingMessage, response: ServerResponse, parts: RestParts): void {
  const target = parts.node.targetOf(incoming);
  if (target === undefined) return sendBadTarget(response);
  relay(incoming, response, target, parts).catch((error: unknown) => {
    incoming.resume();
    if (hasCode(error, 'rate_limited')) sendOverBudget(response, error);
    else sendUnreachable(response);
  });
}
