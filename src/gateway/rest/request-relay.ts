import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { ChunkedReply } from '../../api/replies/reply-budget.js';
import { within } from '../../base/clock.js';
import { ignoreError } from '../../base/errors.js';
import { SMALL_BYTES } from '../../store/sizes.js';
import { decompress, gzip, readableEncodings } from '../compression.js';
import { readUpTo } from '../read-up-to.js';
import { countdown, TEXT_TIMEOUT_MS, type RelayParts } from '../text-finder.js';
import { endToEnd, without } from './headers.js';
import type { NodeHttp, NodeRequest } from './node-http.js';
import { sendReply, type Reply } from './replies.js';
import { patchJson } from './results.js';
import { resultRoute, type ResultRoute } from './routes.js';

export type RestParts = RelayParts & { readonly node: NodeHttp };

/** What a large reply counts for while it arrives, if the node does not state its length. */
const ASSUMED_BYTES = 4 * 2 ** 20;
/** A reply counts this many times, because it is parsed while it waits for its texts. */
const COPIES = 4;

/** These describe the node's bytes, and would be false of a patched reply. */
const CONTENT_HEADERS = [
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
const CONDITIONAL_HEADERS = ['if-none-match', 'if-modified-since'];

/** `isRead` says that the gateway has to be able to read the reply. */
function headersForNode({ headers }: IncomingMessage, isRead: boolean): IncomingHttpHeaders {
  // Node has already answered an `Expect`.
  const passed = without(endToEnd(headers), ['expect', ...(isRead ? CONDITIONAL_HEADERS : [])]);
  // A body keeps its framing, even if the caller has named that header as hop-by-hop.
  if (headers['transfer-encoding'] !== undefined) passed['transfer-encoding'] = 'chunked';
  else if (headers['content-length'] !== undefined) passed['content-length'] = headers['content-length'];
  const accepted = passed['accept-encoding'];
  if (isRead && accepted !== undefined) passed['accept-encoding'] = readableEncodings(String(accepted));
  return passed;
}

/** Repeats `request` for another target. Gives undefined if no JSON comes in time. */
async function fetchJson(
  request: NodeRequest,
  target: string,
  timeoutMs: number,
  { node, clock, maxReplyBytes }: RestParts,
): Promise<Buffer | undefined> {
  const cancel = new AbortController();
  const headers = without(request.headers, ['content-length', 'transfer-encoding']);
  const fetching = node
    .send({ method: 'GET', target, headers, signal: cancel.signal })
    .then(async (reply) => {
      const body = await readUpTo(reply.body, maxReplyBytes);
      if (!body || reply.status !== 200) return undefined;
      return decompress(body, reply.headers['content-encoding'] ?? 'identity', maxReplyBytes);
    });
  const json = await within(clock, timeoutMs, fetching).catch(ignoreError);
  if (!json) cancel.abort();
  return json;
}

/** Gives `json` with the real texts, or `json` itself if there are none to give. */
function patch(json: Buffer, route: ResultRoute, request: NodeRequest, parts: RestParts): Promise<Buffer> {
  const { locate, unselectedTarget: target } = route;
  const timeLeftMs = countdown(parts.clock, TEXT_TIMEOUT_MS);
  return patchJson(json, {
    locate,
    findTexts: (locations) => parts.texts.find(locations, timeLeftMs()),
    fetchUnselected: target === undefined ? undefined : () => fetchJson(request, target, timeLeftMs(), parts),
  });
}

/** Gives the whole body, or undefined if it is too large to read. A large body first waits for memory. */
async function readWithinBudget(
  reply: Reply,
  response: ServerResponse,
  { budget, maxReplyBytes }: RestParts,
): Promise<Buffer | undefined> {
  const small = await readUpTo(reply.body, Math.min(SMALL_BYTES, maxReplyBytes));
  const expectedBytes = Number(reply.headers['content-length'] ?? Math.min(ASSUMED_BYTES, maxReplyBytes));
  if (small || expectedBytes > maxReplyBytes) return small;
  const release = await budget.reserveIncoming(response, COPIES * expectedBytes);
  const body = await readUpTo(reply.body, maxReplyBytes);
  budget.countIncoming(response, body ? COPIES * body.length : maxReplyBytes);
  release();
  return body;
}

/** Carries one request to the Access node and back. Only replies that can hold a result are read. */
export async function relayRequest(
  incoming: IncomingMessage,
  response: ServerResponse,
  target: string,
  parts: RestParts,
): Promise<void> {
  const { method = 'GET' } = incoming;
  const route = method === 'GET' ? resultRoute(target) : undefined;
  const headers = headersForNode(incoming, route !== undefined);
  const hasBody = 'content-length' in headers || 'transfer-encoding' in headers;
  const callerLeft = new AbortController();
  const { signal } = callerLeft;
  response.once('close', () => response.writableFinished || callerLeft.abort());
  const request = { method, target, headers, body: hasBody ? incoming : undefined, signal };

  const reply = await parts.node.send(request);
  const body = route && reply.status === 200 ? await readWithinBudget(reply, response, parts) : undefined;
  if (!route || !body) return sendReply(response, reply);

  const encoding = reply.headers['content-encoding'] ?? 'identity';
  let replyHeaders = reply.headers;
  const outgoing = await parts.budget.prepare(response, async () => {
    replyHeaders = reply.headers;
    const json = await decompress(body, encoding, parts.maxReplyBytes);
    const patched = json && (await patch(json, route, request, parts).catch(ignoreError));
    if (!patched || patched === json) return body;
    // Large replies go uncompressed, or they would pile up in memory while they wait to be compressed.
    const isGzip = encoding === 'gzip' && patched.length <= SMALL_BYTES;
    const bytes = isGzip ? await gzip(patched) : patched;
    replyHeaders = { ...without(reply.headers, CONTENT_HEADERS), 'content-length': String(bytes.length) };
    if (isGzip) replyHeaders['content-encoding'] = 'gzip';
    return bytes;
  });
  response.writeHead(reply.status, reply.statusText, replyHeaders);
  if (outgoing instanceof ChunkedReply) outgoing.pipe(response);
  else response.end(outgoing);
}
