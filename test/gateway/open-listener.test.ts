import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, it, jest } from '@jest/globals';
import { TCP_KEEPALIVE_MS } from '../../src/base/outbound.js';
import { openListener } from '../../src/gateway/open-listener.js';
import { onCleanup } from '../support/cleanup.js';

describe("a gateway's listener", () => {
  it('has TCP find the callers that vanish', async () => {
    const server = createServer((socket) => jest.spyOn(socket, 'setKeepAlive'));
    const shutdown = { dismissCallers: () => caller.end(), releaseNode: () => undefined };
    const listener = await openListener(server, { host: '127.0.0.1', port: 0 }, '--flag', shutdown);
    const caller = connect(server.address().port, '127.0.0.1');
    onCleanup(() => listener.close());

    const [socket] = await once(server, 'connection');

    expect(socket.setKeepAlive).toHaveBeenCalledWith(true, TCP_KEEPALIVE_MS);
  });
});
