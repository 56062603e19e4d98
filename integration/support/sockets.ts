import { once } from 'node:events';
import { WebSocket } from 'ws';
import { onCleanup } from '../../test/support/cleanup.js';
import { waitFor } from '../../test/support/wait.js';

/** Collects what a WebSocket receives. `closed` gives its close code and reason. */
export function watch(socket) {
  const messages = [];
  socket.on('message', (data, isBinary) => messages.push(isBinary ? data : data.toString()));
  socket.on('error', () => undefined);
  onCleanup(() => socket.terminate());
  return {
    socket,
    messages,
    closed: new Promise((resolve) => socket.once('close', (code, reason) => resolve([code, String(reason)]))),
    received: (count) => waitFor(() => messages.length >= count && messages, `${count} messages`),
    send: (request) => socket.send(JSON.stringify(request)),
  };
}

export async function openSocket(baseUrl, path = '/v1/ws', ...options) {
  const watched = watch(new WebSocket(baseUrl + path, ...options));
  await once(watched.socket, 'open');
  return watched;
}
