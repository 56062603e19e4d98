import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onCleanup } from '../../test/support/cleanup.js';

/** A TCP proxy in front of `url`. `mode` says what new connections meet: `open`, `refusing` or `silent`. */
export async function faultyLine(url) {
  const sockets = new Set();
  const keep = (socket) => {
    sockets.add(socket);
    return socket.on('error', () => undefined).once('close', () => sockets.delete(socket));
  };
  const line = {
    mode: 'open',
    cut: () => sockets.forEach((socket) => socket.destroy()),
    /** The present connections stay open, and carry nothing more. */
    silence: () => sockets.forEach((socket) => socket.unpipe().resume()),
  };
  const server = createServer((near) => {
    keep(near);
    if (line.mode === 'refusing') near.destroy();
    if (line.mode !== 'open') return;
    const { hostname, port } = new URL(url);
    const far = keep(connect(Number(port), hostname));
    near.pipe(far).pipe(near);
    near.once('close', () => far.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => (server.close(), line.cut()));
  return Object.assign(line, { url: `http://127.0.0.1:${server.address().port}` });
}
