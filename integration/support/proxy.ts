import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { listenLocally } from '../../test/support/listen.js';

/**
 * A CONNECT proxy that takes every host for loopback, so that a name under `.test` is reached through it
 * and in no other way. It wants `login`, if given. `asked` has each `host:port` that it was asked for.
 * With `forwards`, it refuses tunnels and takes requests with a whole URL, as Squid does for plain HTTP.
 */
export async function startProxy(login, { forwards = false } = {}) {
  const asked = [];
  const lacksLogin = (headers) => login && headers['proxy-authorization'] !== `Basic ${btoa(login)}`;
  const server = createServer((near, reply) => {
    if (!forwards) return reply.writeHead(405).end();
    if (lacksLogin(near.headers)) return reply.writeHead(407).end();
    const [{ method, headers }, { port, pathname, search }] = [near, new URL(near.url)];
    const options = { host: '127.0.0.1', port, method, headers, path: pathname + search };
    const far = request(options, (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers)));
    near.pipe(far.on('error', () => reply.destroy()));
  }).on('connect', ({ url, headers }, near) => {
    asked.push(url);
    if (forwards) return near.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    if (lacksLogin(headers)) return near.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    const far = connect(Number(url.split(':').at(-1)), '127.0.0.1', () => {
      near.write('HTTP/1.1 200 OK\r\n\r\n');
      near.pipe(far).pipe(near);
    });
    far.on('error', () => near.destroy());
    near.once('close', () => far.destroy());
  });
  const { port, sockets } = await listenLocally(server);
  const envWith = (given) => {
    const url = `http://${given ? `${given}@` : ''}127.0.0.1:${port}`;
    return { HTTP_PROXY: url, HTTPS_PROXY: url };
  };
  return { asked, port, sockets, envWith, env: envWith(login) };
}

/** The address or URL with a host that only the proxy can reach. */
export const named = (name, address) => address.replace('127.0.0.1', `${name}.test`);
