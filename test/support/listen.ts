import { once } from 'node:events';
import { onCleanup } from './cleanup.js';

/** Listens on loopback until the test ends. `crash` drops the port and every connection. */
export async function listenLocally(server, wantedPort = 0) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket.on('error', () => undefined).once('close', () => sockets.delete(socket)));
  });
  await once(server.listen(wantedPort, '127.0.0.1'), 'listening');
  const crash = () =>
    new Promise((resolve) => {
      server.close(resolve);
      for (const socket of sockets) socket.destroy();
    });
  onCleanup(crash);
  const { port } = server.address();
  return { port, url: `http://127.0.0.1:${port}`, sockets, crash };
}
