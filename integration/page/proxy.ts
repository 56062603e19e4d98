import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { listenLocally } from '../../test/support/listen.js';

const PREFIX = /^\/errors(?=\/)/;

/** Serves `target` under /errors/ and nowhere else, WebSockets too, and gives that address. */
export async function startProxy(target) {
  const proxy = createServer((incoming, reply) => {
    if (!PREFIX.test(incoming.url)) return reply.writeHead(404).end();
    const relay = request(
      target + incoming.url.replace(PREFIX, ''),
      { headers: incoming.headers },
      (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers)),
    );
    relay.on('error', () => reply.destroy()).end();
  });
  proxy.on('upgrade', ({ url, headers }, socket) => {
    if (!PREFIX.test(url)) return socket.destroy();
    const { hostname, port } = new URL(target);
    const relay = connect(Number(port), hostname);
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    relay.write(`GET ${url.replace(PREFIX, '')} HTTP/1.1\r\n${lines.join('')}\r\n`);
    pipeline(socket, relay, socket, () => socket.destroy());
  });
  return `${(await listenLocally(proxy)).url}/errors/`;
}
