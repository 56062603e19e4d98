import dns from 'node:dns';
import { once } from 'node:events';
import http2 from 'node:http2';
import { createServer } from 'node:net';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { CALL_FAILURES } from '../src/nodes/rpc/call-error.js';
import { onCleanup } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { expectServed, sealFailing, serve, serveOnDemand, startNetwork } from './support/network.js';

afterEach(() => jest.restoreAllMocks());

/** Listens on loopback, and keeps count of its sockets. */
async function listening(server, host = '127.0.0.1', port = 0) {
  const peer = { open: new Set(), connections: 0 };
  server.on('connection', (socket) => {
    peer.connections++;
    peer.open.add(socket);
    socket.on('close', () => peer.open.delete(socket)).on('error', () => undefined);
  });
  await once(server.listen(port, host), 'listening');
  onCleanup(() => {
    server.close();
    for (const socket of peer.open) socket.destroy();
  });
  return Object.assign(peer, { port: server.address().port });
}

describe('a node that accepts TCP and stays silent (field case 24)', () => {
  itSlow('is timed out, passed over, and used again when its name leads to a new address', async () => {
    const net = await startNetwork({ executionNodes: [{ host: '127.0.0.3' }, {}] });
    const [moved, fallback] = net.executionNodes;
    const silent = await listening(
      createServer((socket) => socket.resume()),
      '127.0.0.2',
      moved.port,
    );
    let address = '127.0.0.2';
    const { lookup } = dns.promises;
    jest
      .spyOn(dns.promises, 'lookup')
      .mockImplementation((name, ...rest) => lookup(name === 'node.test' ? address : name, ...rest));

    const server = await serve(
      net,
      {
        executionNodes: [`${moved.id}@node.test:${moved.port}`, `${fallback.id}@${fallback.address}`],
        executionClientTimeout: '300ms',
        crossCheck: false,
      },
      { clock: fastClock(10) },
    );
    await server.completeUpTo(1020);
    await server.until((status) => status.execution_nodes[0].state === 'down', 'the silent node to be down');
    await waitFor(() => silent.connections >= 2, 'a new connection');

    address = '127.0.0.3';
    await server.until((status) => status.execution_nodes[0].state === 'up', 'the node at its new address');
    expect((await server.entry(sealFailing(net, 'boom').id, 1)).body.executor_id).toBe(moved.id);
    await waitFor(() => silent.open.size === 0, 'the old sockets to close');
  });
});

describe('a server with a keepalive policy (field case 25)', () => {
  /** Relays calls to a node over HTTP/2, where pings can be seen and GOAWAY can be sent. */
  async function strictFront(node) {
    const front = { pings: 0, goAwayAtNextCall: false };
    const behind = http2.connect(`http://${node.address}`).on('error', () => undefined);
    onCleanup(() => behind.destroy());
    const server = http2.createServer();
    server.on('session', (session) => session.on('ping', () => front.pings++).on('error', () => undefined));
    server.on('stream', (stream, headers) => {
      stream.on('error', () => undefined);
      if (front.goAwayAtNextCall) {
        front.goAwayAtNextCall = false;
        return stream.session.goaway(
          http2.constants.NGHTTP2_ENHANCE_YOUR_CALM,
          0,
          Buffer.from('too_many_pings'),
        );
      }
      const call = stream.pipe(behind.request(headers));
      call.on('response', (head) => {
        stream.respond(head, { waitForTrailers: true });
        call.on('trailers', (trailers) => (call.trailers = trailers)).pipe(stream);
        stream.on('wantTrailers', () =>
          stream.sendTrailers(call.trailers ?? { 'grpc-status': head['grpc-status'] }),
        );
      });
    });
    const peer = await listening(server);
    return Object.assign(front, { peer, flag: `${node.id}@127.0.0.1:${peer.port}` });
  }

  it('is never pinged, and its GOAWAY leads to a new connection, not to "too large"', async () => {
    const net = await startNetwork({
      access: {
        mode: 'local',
        fault: ({ method }) => (method.includes('Result') ? { status: 13 } : undefined),
      },
    });
    const front = await strictFront(net.executionNodes[0]);
    const clock = fastClock(20);
    const causes = [];
    const onBlock = (block) => causes.push(block.cause);
    const server = await serve(net, { executionNodes: front.flag, hedgeDelay: '1h' }, { clock, onBlock });
    await server.completeUpTo(1020);

    front.goAwayAtNextCall = true;
    const block = sealFailing(net, 'boom');
    await server.completeUpTo(block.height);
    await expectServed(server, [block]);
    expect(front).toMatchObject({ pings: 0, goAwayAtNextCall: false, peer: { connections: 2 } });
    expect(causes.join()).not.toContain(CALL_FAILURES.oversized);
    expect(causes.join()).not.toContain(CALL_FAILURES.rate_limited);
  });
});

describe('a proxy that answers with a bare HTTP 429', () => {
  it('counts as a rate limit', async () => {
    const net = await startNetwork();
    const peer = await listening(http2.createServer((_request, response) => response.writeHead(429).end()));
    const executionNodes = `${net.executionNodes[0].id}@127.0.0.1:${peer.port}`;
    const server = await serveOnDemand(net, { executionNodes, hedgeDelay: '1h' }, { clock: fastClock(100) });
    await expectServed(server, [net.chain.block(1003)]);
    expect(
      await server.metric(`node_errors_total{node="${net.executionNodes[0].id}",kind="rate_limited"}`),
    ).toBeGreaterThan(5);
  });
});
