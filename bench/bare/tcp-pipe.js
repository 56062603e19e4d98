// Joins two sockets. It cannot tell one call from another.
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { options, printAddressOf } from './options.js';

const [host, port] = options.to.split(':');
const server = createServer({ noDelay: true }, (caller) =>
  pipeline(caller, connect({ host, port, noDelay: true }), caller, () => undefined),
);
server.listen(0, '127.0.0.1', () => printAddressOf(server));
