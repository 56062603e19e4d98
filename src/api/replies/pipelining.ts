import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** How many requests of one HTTP/1 connection may wait behind the one that is being served. */
export const MAX_PIPELINED = 100;

const waiting = new WeakMap<Socket, number>();

/**
 * Serves the pipelined requests of a connection one at a time. A reply that waited behind another one would
 * hold its memory without being sent, and its response would never close.
 */
export function serveInOrder(response: ServerResponse, serve: () => void): void {
  if (response.socket) return serve();
  const { socket } = response.req;
  const count = (change: number): void => void waiting.set(socket, (waiting.get(socket) ?? 0) + change);
  // Node stops reading requests only when replies pile up, which they never do here.
  if (waiting.get(socket) === MAX_PIPELINED) return void socket.destroy();
  count(1);
  response.once('socket', () => {
    count(-1);
    // Node emits the event before it has finished assigning the socket.
    process.nextTick(serve);
  });
}
