import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { feedHeaders } from '../../src/ingest/header-feed.js';
import { AccessNode } from '../../src/nodes/access-node.js';
import { parseNodeAddress } from '../../src/nodes/address.js';
import { NodeClient } from '../../src/nodes/node-client.js';
import { Connection } from '../../src/nodes/rpc/connection.js';
import { flowService } from '../../src/nodes/rpc/protos.js';
import { devnet } from '../devnet/clients.js';
import { onCleanup } from '../support/cleanup.js';
import { skippingClock } from '../support/clocks.js';
import { testContext } from '../support/context.js';
import { SUBSCRIBE } from '../support/methods.js';
import { itSlow } from '../support/programs.js';
import { waitFor } from '../support/wait.js';

const SETTINGS = { timeoutMs: 60_000, maxReplyBytes: 2 ** 20, useProxy: false, maxInFlight: 8 };

/** `feed` checks what one step gives, and resolves with the heights that came with a header. */
async function setUp(options) {
  const net = await devnet({
    rootHeight: 0,
    blocks: 500,
    failureRate: 0,
    executionNodes: 0,
    access: options,
  });
  const context = testContext(skippingClock());
  const address = parseNodeAddress(net.access.address, 'the node');
  const connection = new Connection(address, flowService('flow.access.AccessAPI'), SETTINGS, context.clock);
  onCleanup(() => connection.close());
  const access = new AccessNode(new NodeClient('access', connection, SETTINGS, context), context);
  await access.sealedHeader();

  async function feed(to, afterEach = () => undefined) {
    const items = [];
    for await (const item of feedHeaders(access, [{ from: 1, to }], context)) {
      items.push(item);
      await afterEach(item);
    }
    expect(items.map(({ height }) => height)).toEqual(Array.from({ length: to }, (_, index) => index + 1));
    const served = items.filter(({ header }) => header);
    expect(served.map(({ header }) => header.id)).toEqual(
      served.map(({ height }) => net.chain.block(height).id),
    );
    return served.map(({ height }) => height);
  }
  return { node: net.access, clock: context.clock, feed };
}

/** Holds subscriptions back until the function that it returns is called. */
function holdBack(node) {
  let release;
  const until = new Promise((resolve) => (release = resolve));
  node.fault = ({ method }) => (method === SUBSCRIBE ? { until } : undefined);
  return release;
}

describe('the feed of headers', () => {
  it.each([3, 50])(
    'gives up a subscription of %i a second for many steps, and tries later',
    async (limit) => {
      const { node, clock, feed } = await setUp({ responseLimit: limit });
      expect((await feed(256)).length).toBeLessThan(128);
      for (let step = 0; step < 10; step++) expect(await feed(256)).toEqual([]);
      expect(node.callCount(SUBSCRIBE)).toBeLessThanOrEqual(3);
      await waitFor(() => node.openSubscriptions === 0, 'the end of the subscriptions');

      node.responseLimit = Infinity;
      clock.skip(3_600_000);
      expect(await feed(256)).toContain(256);
    },
  );

  itSlow('goes back to a subscription that catches up with a slow reader', async () => {
    const { node, feed } = await setUp();
    const release = holdBack(node);
    const served = await feed(500, ({ height, header }) => {
      if (height === 100) release();
      return height >= 100 && !header ? sleep(20) : nextTurn();
    });
    expect(served[0]).toBeGreaterThan(100);
    expect(served).toContain(500);
    expect(node.callCount(SUBSCRIBE)).toBe(1);
  });

  itSlow('waits for a subscription that is slow while this process is busy', async () => {
    const { node, feed } = await setUp();
    const release = holdBack(node);
    const feeding = feed(300);
    for (const end = performance.now() + 1000; performance.now() < end;) await nextTurn();
    release();
    expect(await feeding).toHaveLength(300);
  });
});
