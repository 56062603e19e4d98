import { describe, expect } from '@jest/globals';
import { fastClock } from '../test/support/clocks.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { askedHeights, expectServed, serve, startNetwork } from './support/network.js';

const HEADER = 'GetBlockHeaderByHeight';

const headersAskedFor = (net, from, to) =>
  new Set(askedHeights(net.access, HEADER).filter((height) => from <= height && height <= to)).size;

describe('history from a node that throttles its subscriptions', () => {
  for (const responseLimit of [3, 50]) {
    itSlow(`is filled by plain calls at a limit of ${responseLimit} a second`, async () => {
      const net = await startNetwork({ blocks: 900, failureRate: 0.02, access: { responseLimit } });
      const server = await serve(net);
      await server.completeUpTo(1900);

      // The newest blocks are the live lane's, and never came by subscription.
      expect(headersAskedFor(net, 1001, 1600)).toBeGreaterThan(400);
      await expectServed(
        server,
        net.chain.blocks().filter(({ failures }) => failures.length > 0),
      );
    });
  }
});

describe('the head of a node that throttles its subscriptions', () => {
  itSlow('is polled while the subscription is behind, also after an outage', async () => {
    const net = await startNetwork({ failureRate: 0.02, access: { responseLimit: 3 } });
    const server = await serve(net, { startHeight: 1020 }, { clock: fastClock(2) });
    for (const isAfterOutage of [false, true]) {
      if (isAfterOutage) {
        await net.access.stop();
        net.chain.sealMany(100);
        await net.access.start();
      }
      await server.completeUpTo(net.chain.sealedHeight);
      await waitFor(() => net.access.openSubscriptions === 1, 'a subscription');
      net.access.resetCalls();
      const from = net.chain.sealedHeight + 1;
      await server.completeUpTo(net.chain.sealMany(200).at(-1).height);
      expect(headersAskedFor(net, from, from + 199)).toBeGreaterThan(100);
    }
  });
});
