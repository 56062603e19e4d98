import { WebSocketServer } from 'ws';
import { createClient } from '../../src/client/index.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { waitFor } from '../../test/support/wait.js';
import { serveHttp } from '../support/http.js';
import { serve, startNetwork } from '../support/network.js';

export const QUICKLY = { firstDelayMs: 5, maxDelayMs: 20 };

export async function serveChain(config = {}, network = {}) {
  const net = await startNetwork({ executionNodes: 1, ...network });
  const server = await serve(net, config);
  const caughtUp = () => server.completeUpTo(net.chain.sealedHeight);
  await caughtUp();
  return { net, server, caughtUp };
}

export const textsOf = (net) =>
  net.chain.blocks().flatMap(({ failures }) => failures.map(({ errorMessage }) => errorMessage));

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export function open(url, request, options = {}) {
  const stream = createClient(url).stream(request, { retry: QUICKLY, ...options });
  onCleanup(() => stream.stop());
  return stream;
}

/** Notes each event of these names. */
export function record(stream, ...names) {
  const events = Object.fromEntries(names.map((name) => [name, []]));
  for (const name of names) stream.on(name, (event) => void events[name].push(event));
  const atLeast = (count, name) => waitFor(() => events[name].length >= count, `${count} of ${name}`);
  return { ...events, atLeast };
}

export const start = (cursor) => ({
  type: 'start',
  starting_height: '1',
  read_until: null,
  heartbeat_ms: 15_000,
  cursor,
});
export const message = (cursor, content = {}) => ({ type: 'message', mode: 'live', cursor, content });
export const refusal = (reason, cursor) => ({ type: 'error', code: 500, reason, message: 'no', cursor });
export const END = { type: 'end', incomplete: [], cursor: 'end' };

/** For what the service does not do on request: each connection gets the next list of frames. */
export async function scriptedStream(...scripts) {
  const { server, url } = await serveHttp();
  const scripted = { url, requests: [], sockets: [] };
  new WebSocketServer({ server }).on('connection', (socket) => {
    onCleanup(() => socket.terminate());
    scripted.sockets.push(socket.on('error', () => undefined));
    socket.once('message', (request) => {
      scripted.requests.push(JSON.parse(request));
      for (const frame of scripts.shift() ?? []) socket.send(JSON.stringify(frame));
    });
  });
  return scripted;
}
