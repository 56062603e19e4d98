import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import { cannotListen, CLOSE_GRACE_MS, type Listener } from '../api/listener.js';
import { TCP_KEEPALIVE_MS } from '../base/outbound.js';
import { formatAddress, type HostPort } from '../nodes/address.js';

/** Subscriptions never finish, so they are cut early enough for the whole close to fit the grace. */
const CUT_AFTER_MS = CLOSE_GRACE_MS * 0.75;

export interface ShutdownSteps {
  /** Asks the callers to leave. */
  dismissCallers(): void;
  /** Drops every connection to the Access node, once the callers are gone. */
  releaseNode(): void;
}

/** `flag` is the setting that an error tells the user to change. */
export async function openListener(
  server: Server,
  address: HostPort,
  flag: string,
  shutdown: ShutdownSteps,
): Promise<Listener> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => {
    // Nothing else ends the idle HTTP/2 connection of a caller that has vanished.
    socket.setKeepAlive(true, TCP_KEEPALIVE_MS);
    if (!sockets.has(socket)) sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (cause) {
    throw cannotListen(flag, address, cause);
  }
  return {
    address: formatAddress({ host: address.host, port: (server.address() as AddressInfo).port }),
    async close() {
      const timer = setTimeout(() => sockets.forEach((socket) => socket.destroy()), CUT_AFTER_MS);
      const closed = new Promise((resolve) => server.close(resolve));
      shutdown.dismissCallers();
      await closed;
      clearTimeout(timer);
      shutdown.releaseNode();
    },
  };
}
