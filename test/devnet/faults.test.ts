import { status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { startDevnet } from '../../src/devnet/index.js';
import { BY_BLOCK } from '../support/methods.js';
import { waitFor } from '../support/wait.js';
import { bytes, codeOf, devnet, executionClient } from './clients.js';

async function setUp(options = {}) {
  const net = await devnet({ executionNodes: [options] });
  const [node] = net.executionNodes;
  const { call, client } = executionClient(node);
  const ask = (height = 1001) => call(BY_BLOCK, { block_id: bytes(net.chain.block(height).id) });
  return { net, node, ask, client };
}

describe('a simulated node', () => {
  it('applies the fault chosen for each call, and records the calls', async () => {
    const faults = {
      1001: { status: status.ABORTED, details: 'disk on fire' },
      1002: 'garbage',
      1003: { reply: { results: [{ index: 77 }] } },
      1004: { delayMs: 5 },
    };
    const { node, ask } = await setUp({ fault: ({ height }) => faults[height] });

    await expect(ask(1001)).rejects.toMatchObject({ code: status.ABORTED, details: 'disk on fire' });
    await expect(ask(1002)).rejects.toThrow('Response message parsing error');
    expect(await ask(1003)).toMatchObject({ results: [{ index: 77 }] });
    expect(await codeOf(ask(1004))).toBe(status.OK);
    expect(node.calls.at(-1)).toEqual({ method: BY_BLOCK, height: 1004, cancelled: false });
    expect([node.callCount(), node.callCount(BY_BLOCK), node.callCount('Ping')]).toEqual([4, 4, 0]);
  });

  it('hangs until the caller gives up, and records that', async () => {
    const { node, client } = await setUp({ fault: 'hang' });
    const calls = [1, 2, 3].map(() => client.Ping({}, () => {}));
    await waitFor(() => node.maxInFlight === 3, 'three open calls');
    calls[1].cancel();
    await waitFor(() => node.calls[1].cancelled, 'the cancellation');

    expect(node.calls.map((call) => call.cancelled)).toEqual([false, true, false]);
  });

  it("refuses calls beyond the burst in Flow's words", async () => {
    const { node, ask } = await setUp({ rateLimit: { perSecond: 0, burst: 2 } });
    await Promise.all([ask(), ask()]);

    await expect(ask()).rejects.toMatchObject({
      code: status.RESOURCE_EXHAUSTED,
      details: `/flow.execution.ExecutionAPI/${BY_BLOCK} rate limit reached, please retry later.`,
    });
    expect(node.refusals).toBe(1);
    node.rateLimit = { perSecond: 100, burst: 1 };
    await ask();
    await waitFor(ask, 'a new token');
  });

  it('drops open calls when stopped, and returns on the same port', async () => {
    const { node, ask } = await setUp({ latencyMs: 600_000 });
    const { address } = node;
    const open = codeOf(ask());
    await waitFor(() => node.callCount() === 1, 'the call');
    await node.stop();

    expect(await open).toBe(status.UNAVAILABLE);
    node.latencyMs = 0;
    await node.start();
    expect(node.address).toBe(address);
    expect(await executionClient(node).call('Ping')).toEqual({});
  });

  it('does not start on a port that is taken, or off loopback', async () => {
    const { node } = await setUp();

    await expect(startDevnet({ access: { port: node.port } })).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await expect(startDevnet({ access: { host: 'node.invalid' } })).rejects.toThrow('localhost or 127.x.x.x');
  });
});
