import { once } from 'node:events';
import { connect } from 'node:http2';
import { Client, credentials } from '@grpc/grpc-js';
import { expect, it, jest } from '@jest/globals';
import { systemClock } from '../src/base/clock.js';
import { SimChain } from '../src/devnet/chain/chain.js';
import { parseNodeAddress } from '../src/nodes/address.js';
import { Connection } from '../src/nodes/rpc/connection.js';
import { BlockStatus, flowService } from '../src/nodes/rpc/protos.js';
import { onCleanup } from '../test/support/cleanup.js';
import { manualClock } from '../test/support/clocks.js';
import { SUBSCRIBE } from '../test/support/methods.js';
import { describeWith } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { grpcGatewayTo } from './support/gateway.js';
import { startGoAccessNode, startGoNetwork } from './support/go-peer.js';
import { serveOnDemand } from './support/network.js';

const ACCESS_API = flowService('flow.access.AccessAPI');
const STEP_MS = 10_000;
const QUIET_MS = 20 * 60_000;

const fromRoot = (chain) => ({ start_block_height: chain.rootHeight, block_status: BlockStatus.sealed });

/** The product's own connection, with a subscription that has delivered all there is. */
async function quietSubscription(address, chain) {
  const settings = { timeoutMs: 30_000, maxReplyBytes: 2 ** 20, useProxy: false };
  const connection = new Connection(parseNodeAddress(address, 'the node'), ACCESS_API, settings, systemClock);
  const cancel = new AbortController();
  onCleanup(() => (cancel.abort(), connection.close()));
  const headers = connection.stream(SUBSCRIBE, fromRoot(chain), cancel.signal);
  await headers.next();
  return async function expectStillOpen(node) {
    const block = chain.seal();
    await node.seal(block);
    expect((await headers.next()).value.header.height).toBe(block.height);
  };
}

/** Lets the timers run through a long silence, with a turn for the sockets after each step. */
async function skipAhead(node) {
  for (let passed = 0; passed < QUIET_MS; passed += STEP_MS) {
    jest.advanceTimersByTime(STEP_MS);
    await node.counts();
  }
}

function takeOverTimers() {
  jest.useFakeTimers({ doNotFake: ['Date', 'nextTick', 'setImmediate', 'queueMicrotask', 'performance'] });
  onCleanup(() => jest.useRealTimers());
}

/** Pings an idle connection without a pause, which is worse than any client's schedule. */
async function toleratesPings(address) {
  const session = connect(`http://${address}`).on('error', () => undefined);
  onCleanup(() => session.destroy());
  await once(session, 'remoteSettings');
  for (let sent = 0; sent < 20 && !session.closed && !session.destroyed; sent++)
    await new Promise((resolve) => session.ping(resolve));
  return !session.closed && !session.destroyed;
}

describeWith('go', "grpc-go's default keepalive policy (field case 25)", () => {
  it('never meets a ping from the product in twenty quiet minutes', async () => {
    const chain = new SimChain({ blocks: 0 });
    const node = await startGoAccessNode(chain);
    takeOverTimers();
    const expectStillOpen = await quietSubscription(node.address, chain);
    await skipAhead(node);
    await expectStillOpen(node);
    expect(await node.counts()).toMatchObject({ connections: 1, pings: 0, goAways: 0 });
  });

  it('sends away a client that does ping in that time', async () => {
    const chain = new SimChain({ blocks: 0 });
    const node = await startGoAccessNode(chain);
    takeOverTimers();
    const log = jest.spyOn(console, 'error').mockReturnValue();
    onCleanup(() => log.mockRestore());
    const client = new Client(node.address, credentials.createInsecure(), {
      'grpc.keepalive_time_ms': STEP_MS,
      'grpc.keepalive_timeout_ms': 2 * QUIET_MS,
      'grpc.enable_http_proxy': 0,
    });
    onCleanup(() => client.close());
    const { path, requestSerialize, responseDeserialize } = ACCESS_API[SUBSCRIBE];
    const call = client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, fromRoot(chain));
    await once(call, 'data');
    const failing = once(call, 'error');
    await skipAhead(node);
    await failing;
    const { pings, goAways } = await node.counts();
    expect(pings).toBeGreaterThan(2);
    expect(goAways).toBe(1);
    expect(log).toHaveBeenCalledWith(expect.stringContaining('excess pings'));
  });

  it('lets the gateway probe a quiet connection again and again', async () => {
    const chain = new SimChain({ blocks: 0 });
    const node = await startGoAccessNode(chain);
    const clock = manualClock();
    const gateway = await grpcGatewayTo(node.port, { clock });
    const expectStillOpen = await quietSubscription(gateway.address, chain);
    const { settings: atStart } = await node.counts();
    // One tick at a time, so that each probe's answer arrives before the gateway gives up on it.
    await waitFor(async () => {
      await clock.advance(1000);
      const { settings, pings } = await node.counts();
      return settings + pings >= atStart + 5;
    }, 'five probes');
    await expectStillOpen(node);
    expect(await node.counts()).toMatchObject({ connections: 1, pings: 0, goAways: 0 });
  });

  it("is not that of the product's listeners, which an Access node may ping freely", async () => {
    const net = await startGoNetwork(new SimChain({ blocks: 0 }));
    const server = await serveOnDemand(net, { gatewayRpcAddr: '127.0.0.1:0' });
    const addresses = [net.executionNodes[0].address, server.rpcAddress, server.gatewayRpcAddress];
    expect(await Promise.all(addresses.map(toleratesPings))).toEqual([false, true, true]);
  });
});
