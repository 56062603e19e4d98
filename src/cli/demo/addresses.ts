import { createServer } from 'node:net';
import type { HostPort, NodeAddress } from '../../nodes/address.js';

export function addressOf({ host, port }: HostPort): NodeAddress {
  return { host, port, tls: false };
}

/** The demo must run beside a real instance too. */
export function orAnyPort(address: HostPort): Promise<HostPort> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve({ ...address, port: 0 }));
    server.listen(address.port, address.host, () => server.close(() => resolve(address)));
  });
}
