import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { CALL_FAILURES } from '../src/nodes/rpc/call-error.js';
import { fastClock } from '../test/support/clocks.js';
import { RESULTS } from '../test/support/methods.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { askedHeights, expectServed, lostAt, sealFailing, serve, startNetwork } from './support/network.js';
import { shop, startReceiver } from './support/receiver.js';
import { openStream } from './support/stream.js';

const ACCESS_ONLY = { executionNodes: undefined };

const startIndexing = ({ blocks = 5, indexedHeight = 1000 + blocks, fault = undefined } = {}) =>
  startNetwork({ blocks, executionNodes: 1, access: { mode: 'local', indexedHeight, fault } });

/** A service that keeps its warnings and the state of each block that it stores. */
async function watch(net, config, speed = 1) {
  const [warnings, states] = [[], []];
  const [ignore, keep] = [() => undefined, (_fields, message) => warnings.push(message)];
  const logger = { debug: ignore, info: ignore, warn: keep, error: keep };
  const onBlock = ({ state }) => states.push(state);
  return { ...(await serve(net, config, { logger, onBlock, clock: fastClock(speed) })), warnings, states };
}

const timesAsked = (net, { height }) =>
  askedHeights(net.access, RESULTS).filter((one) => one === height).length;

describe("an Access node's index", () => {
  it('that lags is waited for quietly, and each failure is sent once with its text', async () => {
    const net = await startIndexing();
    const receiver = await startReceiver();
    const server = await watch(net, { ...ACCESS_ONLY, ...receiver.config });
    await server.completeUpTo(1005);
    const stream = await openStream(server, { start_from: 1006 });
    const blocks = ['one', 'two', 'three', 'four'].map((words) => sealFailing(net, shop(words)));

    await waitFor(() => timesAsked(net, blocks[0]) >= 4, 'several polls');
    expect(timesAsked(net, blocks[3])).toBe(1);
    expect(await server.status()).toMatchObject({ ready: true, placeholder_blocks: 0 });
    net.access.indexedHeight = Infinity;
    await server.completeUpTo(1009);

    await expectServed(server, blocks);
    await waitFor(() => receiver.posts.length === 4, 'four alerts');
    const sent = await stream.atLeast(4, 'message');
    expect(sent.map(({ content }) => content.error_message)).toEqual(
      blocks.map(({ failures }) => failures[0].errorMessage),
    );
    expect([server.warnings, new Set(server.states)]).toEqual([[], new Set(['complete'])]);
    expect(await (await fetch(`${server.url}/metrics`)).text()).not.toContain('node_errors_total{');
  });

  it('that is not ready yet is waited for at any height', async () => {
    const net = await startIndexing({ blocks: 300, fault: lostAt(() => true, Status.FAILED_PRECONDITION) });
    const server = await watch(net, { ...ACCESS_ONLY, maxInFlight: 16 });
    await waitFor(() => timesAsked(net, { height: 1001 }) >= 3, 'several polls');
    net.access.fault = undefined;
    await server.completeUpTo(1300);
    expect([server.warnings, new Set(server.states)]).toEqual([[], new Set(['complete'])]);
  });

  it("that lags does not delay an Execution node's text, and checks it quietly later", async () => {
    const net = await startIndexing();
    const server = await watch(net, {}, 2);
    const block = sealFailing(net, 'at once');
    expect(await server.completeUpTo(block.height)).toMatchObject({ unchecked_blocks: 1 });
    await expectServed(server, [block]);

    await waitFor(() => timesAsked(net, block) >= 7, 'several polls');
    net.access.indexedHeight = Infinity;
    await server.until((now) => now.unchecked_blocks === 0, 'the check');
    expect(server.warnings).toEqual([]);
  });

  it('that lags makes a lookup wait a little, and then say unavailable', async () => {
    const net = await startIndexing();
    const server = await watch(net, ACCESS_ONLY, 2);
    const [soon, late] = [sealFailing(net, 'soon'), sealFailing(net, 'late')];
    const answers = [server.entry(soon.height, 1), server.entry(late.height, 1)];
    await waitFor(() => timesAsked(net, soon) >= 3, 'a poll');
    net.access.indexedHeight = soon.height;

    expect((await answers[0]).body.error_message).toBe('soon');
    expect((await answers[1]).body.reason).toBe('unavailable');
    expect(server.states).not.toContain('placeholder');
  });

  itSlow('that has stopped shows as placeholders with that cause, which are seldom retried', async () => {
    const net = await startIndexing({ blocks: 1200, indexedHeight: 1100 });
    const server = await watch(net, { ...ACCESS_ONLY, maxInFlight: 32 }, 5);
    expect(await server.triedUpTo(2200)).toMatchObject({
      contiguous_height: '1100',
      placeholder_blocks: 1100,
    });
    expect((await server.block(1500)).body.message).toContain(CALL_FAILURES.not_indexed);
    expect(server.warnings).toHaveLength(1);
    expect(net.access.callCount(RESULTS)).toBeLessThan(2000);

    net.access.indexedHeight = Infinity;
    await server.completeUpTo(2200);
  });

  it('that begins above the first blocks holds up no other height', async () => {
    const fault = lostAt((height) => height <= 1050, Status.OUT_OF_RANGE);
    const net = await startIndexing({ blocks: 60, fault });
    const server = await watch(net, { ...ACCESS_ONLY, maxInFlight: 4 });
    expect(await server.triedUpTo(1060)).toMatchObject({ placeholder_blocks: 50, ready: true });
    await expectServed(server, net.chain.blocks().slice(51));
    expect(server.warnings).toEqual([]);
  });
});
