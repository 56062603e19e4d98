import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { BY_BLOCK, BY_INDEX } from '../test/support/methods.js';
import { itSlow, itVariants } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { ADMIN, adminClient } from './support/admin.js';
import {
  askedHeights,
  expectServed,
  failingHeights,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
} from './support/network.js';

const RECEIPTS = 'GetExecutionReceiptsByBlockID';
const ids = (...nodes) => nodes.map(({ id }) => id);
const executorOf = async (server, block) => (await server.entry(block.id, 1)).body.executor_id;

describe('the order of nodes', () => {
  itSlow('costs a healthy first node one call a block without a witness, and the others none', async () => {
    const net = await startNetwork({ blocks: 120, failureRate: 0.1, executionNodes: 3 });
    await (await serve(net, { crossCheck: false })).completeUpTo(1120);
    const [first, ...others] = net.executionNodes;
    expect(first.callCount(BY_BLOCK)).toBe(120);
    expect(first.callCount(BY_INDEX)).toBeLessThanOrEqual(6);
    expect(others.map((node) => node.callCount())).toEqual([0, 0]);
    expect(net.access.callCount()).toBeLessThan(30);
  });

  it('is the fixed list as given, then the preferred list, and never a node outside them', async () => {
    const net = await startNetwork({ executionNodes: 4 });
    const [outsider, preferred, second, first] = net.executionNodes;
    const server = await serveOnDemand(net, {
      fixedExecutionNodeIds: ids(first, second),
      preferredExecutionNodeIds: ids(preferred),
    });
    for (const node of [first, second, preferred]) {
      expect(await executorOf(server, sealFailing(net, 'boom'))).toBe(node.id);
      node.fault = { status: Status.NOT_FOUND };
    }
    expect(await executorOf(server, sealFailing(net, 'boom'))).toBe('0'.repeat(64));
    expect(outsider.callCount()).toBe(0);
  });

  it('goes on to nodes with a receipt, which are fetched only once the preferred list has failed', async () => {
    const net = await startNetwork({ executionNodes: [{ hasReceipts: false }, {}, {}] });
    const [withoutReceipt, withReceipt, preferred] = net.executionNodes;
    const server = await serveOnDemand(net, { preferredExecutionNodeIds: ids(preferred) });
    expect(await executorOf(server, sealFailing(net, 'one'))).toBe(preferred.id);
    expect(net.access.callCount(RECEIPTS)).toBe(0);
    preferred.fault = { status: Status.NOT_FOUND };
    expect(await executorOf(server, sealFailing(net, 'two'))).toBe(withReceipt.id);
    expect(withoutReceipt.callCount()).toBe(0);
  });

  it('does without receipts where the Access node has none, and asks for them only once', async () => {
    const net = await startNetwork({
      executionNodes: [{ executedHeight: 0 }, {}, {}],
      access: { receipts: false },
    });
    const server = await serveOnDemand(net);
    await expectServed(server, net.chain.blocks());
    expect(net.access.callCount(RECEIPTS)).toBe(1);
  });
});

describe('a slow node', () => {
  it('is hedged, and its call is cancelled when the next node answers', async () => {
    const net = await startNetwork({ executionNodes: [{ fault: 'hang' }, {}] });
    const server = await serveOnDemand(net, { hedgeDelay: '50ms', executionClientTimeout: '1h' });
    expect(await executorOf(server, sealFailing(net, 'boom'))).toBe(net.executionNodes[1].id);
    await waitFor(() => net.executionNodes[0].calls[0].cancelled, 'the cancellation');
  });

  it('has one hedge at a time, and still wins if it answers first', async () => {
    const net = await startNetwork({
      executionNodes: [{ latencyMs: 400 }, { fault: 'hang' }, {}],
      access: { receipts: false },
    });
    const server = await serveOnDemand(net, { hedgeDelay: '20ms', executionClientTimeout: '1h' });
    expect(await executorOf(server, sealFailing(net, 'boom'))).toBe(net.executionNodes[0].id);
    expect(net.executionNodes.map((node) => node.callCount())).toEqual([1, 1, 0]);
  });
});

describe("a node's health", () => {
  const stateOf = (status) => status.execution_nodes[0].state;

  it('is not harmed by NOT_FOUND', async () => {
    const net = await startNetwork({
      blocks: 20,
      failureRate: 1,
      executionNodes: [{ executedHeight: 0 }, {}],
    });
    expect(stateOf(await (await serve(net)).completeUpTo(1020))).toBe('up');
    expect(askedHeights(net.executionNodes[0]).sort()).toEqual(failingHeights(net));
  });

  it('has a dead node skipped, probed, and used again when it returns', async () => {
    const net = await startNetwork({
      blocks: 80,
      failureRate: 1,
      executionNodes: [{ fault: { status: Status.UNAVAILABLE } }, {}],
    });
    const [first] = net.executionNodes;
    const server = await serve(net, { crossCheck: false }, { clock: fastClock(10) });
    await server.completeUpTo(1080);
    await server.until((status) => stateOf(status) === 'down', 'the node to be down');
    expect(askedHeights(first).length).toBeLessThan(40);

    first.fault = undefined;
    await server.until((status) => stateOf(status) === 'up', 'a probe to succeed');
    expect(await executorOf(server, sealFailing(net, 'boom'))).toBe(first.id);
  });

  it('keeps a node in service that fails on some blocks only', async () => {
    const isBad = (height) => height >= 1010 && height < 1040;
    const fault = ({ height }) => (isBad(height) ? { status: Status.UNAVAILABLE } : undefined);
    const net = await startNetwork({
      blocks: 60,
      executionNodes: [{ fault }],
      access: {
        fault: (call) => (call.method.includes('Result') ? { status: Status.INTERNAL } : undefined),
      },
    });
    const status = await (await serve(net)).triedUpTo(1060);
    expect(status.ranges.placeholder).toEqual([{ start_height: '1010', end_height: '1039' }]);
  });
});

describe('node addresses', () => {
  // Real nodes all listen on one port, each on its own host.
  async function networkOnOnePort(access = {}) {
    const { port } = (await startNetwork({ blocks: 0, executionNodes: 0 })).access;
    const executionNodes = ['127.0.0.2', '127.0.0.3'].map((host) => ({ host, port }));
    return {
      net: await startNetwork({ executionNodes, access }),
      config: { executionNodes: undefined, executionIngressPort: port },
    };
  }

  itVariants(['A', 'B', 'C'])('are discovered in a snapshot of layout %s', async (snapshotLayout) => {
    const { net, config } = await networkOnOnePort({ snapshotLayout });
    const server = await serve(net, { ...config, ...ADMIN, executionNodes: 'discover' });
    await server.completeUpTo(1020);
    const { body: status } = await adminClient(server.adminAddress).send('GET', 'status');
    expect(status.execution_nodes.map(({ address }) => address)).toEqual(
      net.executionNodes.map(({ address }) => address),
    );
    expect(await executorOf(server, sealFailing(net, 'boom'))).toBe(net.executionNodes[0].id);
  });

  it('are read from node-infos.pub.json, with the ingress port in place of the peer port', async () => {
    const { net, config } = await networkOnOnePort();
    const nodeInfos = join(tempFolder(), 'node-infos.pub.json');
    writeFileSync(nodeInfos, JSON.stringify(net.nodeInfos()));
    const server = await serveOnDemand(net, { ...config, nodeInfos });
    expect(await executorOf(server, sealFailing(net, 'boom'))).toBe(net.executionNodes[0].id);
    expect(net.access.callCount('GetLatestProtocolStateSnapshot')).toBe(0);
  });

  it('are looked up for a listed id, without making the rest of the snapshot fair game', async () => {
    const { net, config } = await networkOnOnePort();
    const [unnamed, named] = net.executionNodes;
    const server = await serveOnDemand(net, {
      ...config,
      preferredExecutionNodeIds: `0x${named.id.toUpperCase()}`,
    });
    expect(await executorOf(server, sealFailing(net, 'one'))).toBe(named.id);
    await named.stop();
    expect((await server.block(sealFailing(net, 'two').id)).body.source).toBe('access');
    expect(unnamed.callCount()).toBe(0);
  });

  it('must exist for every listed id, or the service does not start', async () => {
    const net = await startNetwork();
    await expect(serve(net, { fixedExecutionNodeIds: 'ab'.repeat(32) })).rejects.toMatchObject({
      code: 'invalid_argument',
      message: expect.stringMatching(`--fixed-execution-node-ids.*${'ab'.repeat(32)}`),
    });
  });
});
