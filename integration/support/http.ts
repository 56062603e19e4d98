import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { listenLocally } from '../../test/support/listen.js';

/** Unlike `fetch`, it sends the path and headers as given, and does not decompress. */
export async function httpCall(url, path, { body, ...options } = {}) {
  const [reply] = await once(request(url, { path, agent: false, ...options }).end(body), 'response');
  const bytes = await buffer(reply);
  return { status: reply.statusCode, headers: reply.headers, bytes, text: bytes.toString() };
}

/** An HTTP server that lasts as long as the test. */
export async function serveHttp(answer) {
  const server = createServer(answer);
  return { server, ...(await listenLocally(server)) };
}
