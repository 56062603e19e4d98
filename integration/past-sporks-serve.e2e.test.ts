import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { recordingLogger } from '../test/support/context.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { adminClient } from './support/admin.js';
import { expectServed, range, sealFailing, serve, startNetwork } from './support/network.js';
import { shop, startReceiver } from './support/receiver.js';

/** Heights 1000-1010 and 1011-1021 are past sporks, and 1022-1032 is the live one. */
const threeSporks = (options = {}) =>
  startNetwork({ pastSporks: [{ blocks: 10 }, { blocks: 10 }], blocks: 10, ...options });

const serveAll = (net, config = {}, hooks = {}) =>
  serve(net, { historicalAccessAddr: net.historicalAccessFlag, ...config }, hooks);

const statesOf = (status) => status.historical_nodes.map(({ state }) => state);
const blocksOf = (net, from, to) => net.chain.blocks().filter(({ height }) => from <= height && height <= to);
const isFilled = (blocks) => (status) => status.complete_blocks === blocks;

describe('serve with --historical-access-addr', () => {
  it('fills every spork whatever the order and repeats of the list, and shows each share', async () => {
    const net = await threeSporks();
    const [oldest, middle] = net.pastSporks.map(({ access }) => access.address);
    const server = await serveAll(net, {
      historicalAccessAddr: [middle, net.access.address, oldest, middle],
    });
    const status = await server.until(isFilled(33), 'all sporks');
    expect(status).toMatchObject({
      ready: true,
      intended_range: range(1000, 1032),
      filling: null,
      sporks: ['1000', '1011', '1022'].map((root) => ({
        root_height: root,
        intended_blocks: 11,
        complete_blocks: 11,
        missing_blocks: 0,
      })),
      historical_nodes: [
        { name: 'historical-1', state: 'up', range: range(1011, 1021) },
        { name: 'historical-2', state: 'up', range: range(1000, 1010) },
      ],
    });
    await expectServed(server, net.chain.blocks());
  });

  it('names the heights of a node that is down as missing, without its address, and fills them when it returns', async () => {
    const net = await threeSporks();
    const [, middle] = net.pastSporks;
    await middle.stop();
    const server = await serveAll(net, { adminAddr: '127.0.0.1:0' });
    const status = await server.until(isFilled(22), 'the other sporks');
    expect(status).toMatchObject({
      ready: true,
      ranges: { missing: [range(1011, 1021)] },
      sporks: [{ intended_blocks: 11, missing_blocks: 0 }, { missing_blocks: 0 }],
      filling: { blocks_left: 11, seconds_left: null },
    });
    expect(statesOf(status)).toEqual(['up', 'down']);
    expect((await server.get('/v1/transaction_errors')).body.incomplete).toMatchObject([range(1011, 1021)]);
    const metrics = await (await fetch(`${server.url}/metrics`)).text();
    expect(JSON.stringify(status) + metrics).not.toContain(`:${middle.access.port}`);
    expect(await server.metric('historical_node_up{node="historical-2"}')).toBe(0);
    const { body } = await adminClient(server.adminAddress).send('GET', 'status');
    expect(body.addresses['historical-2']).toBe(middle.access.address);

    await middle.start();
    expect(statesOf(await server.until(isFilled(33), 'the returned spork'))).toEqual(['up', 'up']);
  });

  it('calls every lower height missing while the oldest node has never answered, and none once it is remembered', async () => {
    const net = await threeSporks();
    const [oldest] = net.pastSporks;
    const datadir = tempFolder();
    await oldest.stop();
    const first = await serveAll(net, { datadir });
    expect((await first.until(isFilled(22), 'the other sporks')).ranges.missing).toEqual([range(0, 1010)]);
    await oldest.start();
    await first.until((status) => isFilled(33)(status) && status.missing_blocks === 0, 'the oldest spork');
    await first.close();

    await oldest.stop();
    const second = await serveAll(net, { datadir });
    expect(await second.status()).toMatchObject({
      missing_blocks: 0,
      intended_range: range(1000, 1032),
      historical_nodes: [{ state: 'down', range: range(1000, 1010) }, {}],
    });
  });

  it('fills past sporks while the live node is down', async () => {
    const net = await threeSporks();
    await net.access.stop();
    const server = await serveAll(net);
    await server.until(isFilled(22), 'the past sporks');
    const { body } = await server.get('/v1/transaction_errors');
    expect(body.incomplete).toMatchObject([{ start_height: '1022', state: 'missing' }]);
    await net.access.start();
    await server.completeUpTo(1032);
  });

  itSlow('is held up by no node that hangs, at the start or in mid-run', async () => {
    const net = await threeSporks({ pastSporks: [{ blocks: 10 }, { blocks: 10 }, { blocks: 10 }] });
    const [, silent, stuck] = net.pastSporks;
    silent.access.fault = 'hang';
    stuck.access.fault = ({ method }) => (method.includes('Transaction') ? 'hang' : undefined);
    const server = await serveAll(net, { accessClientTimeout: '1h' });
    const last = sealFailing(net, 'meanwhile');
    await server.until(isFilled(11 + 1 + 12), 'the oldest spork, the root of the third, and the live one');
    await expectServed(server, [...blocksOf(net, 1000, 1010), last]);
  });

  it('needs no --access-node, and then claims nothing about later heights', async () => {
    const net = await threeSporks();
    const server = await serveAll(net, { accessNode: undefined, executionNodes: undefined });
    expect(await server.until(isFilled(22), 'the past sporks')).toMatchObject({ ready: true });
    const { body } = await server.get('/v1/transaction_errors?start_time=-1s');
    expect(body.incomplete).toMatchObject([{ start_height: '1022', state: 'missing' }]);
  });

  it('logs that no node answers, and starts from the head of one that comes up', async () => {
    const net = await threeSporks();
    const [oldest, middle] = net.pastSporks;
    await Promise.all([oldest.stop(), middle.stop()]);
    const logger = recordingLogger();
    const config = { accessNode: undefined, executionNodes: undefined, startHeight: -5 };
    const server = await serveAll(net, config, { logger });
    const warnsOf = ({ access }) => logger.lines.some(({ error, node }) => error && node === access.address);
    await waitFor(() => warnsOf(oldest) && warnsOf(middle), 'the warnings');
    await middle.start();
    expect((await server.until(isFilled(6), 'the last blocks')).ranges.complete).toEqual([range(1016, 1021)]);
  });

  it('fills a spork that is newer than that of --access-node', async () => {
    const net = await threeSporks();
    const accessNode = net.pastSporks[0].access.address;
    const server = await serveAll(net, { accessNode, executionNodes: undefined });
    await server.completeUpTo(1021);
  });

  it("keeps a spork's share apart from the sporks after it that the store has never seen", async () => {
    const net = await threeSporks();
    const datadir = tempFolder();
    const first = await serveAll(net, { datadir, historicalAccessAddr: net.pastSporks[0].access.address });
    await first.until(isFilled(22), 'two sporks');
    await first.close();
    expect(await (await serve(net, { datadir })).status()).toMatchObject({
      missing_blocks: 11,
      sporks: [{ intended_blocks: 11, missing_blocks: 0 }, {}],
    });
  });

  it.each([
    [{ startHeight: 1005, endHeight: 1015 }, 1005, 1015],
    [{ startHeight: -15 }, 1017, 1032],
    [{ liveOnly: true }, 1032, 1032],
  ])('keeps to the range of %j', async (config, from, to) => {
    const net = await threeSporks();
    const server = await serveAll(net, config);
    expect(await server.completeUpTo(to)).toMatchObject({
      intended_range: range(from, to),
      ranges: { complete: [range(from, to)] },
    });
  });

  it('fetches nothing that a limit would remove, and fetches it once the limit is lifted', async () => {
    const net = await threeSporks();
    const datadir = tempFolder();
    const limited = await serveAll(net, { datadir, retainBlocks: 15 });
    const status = await limited.until((now) => now.pruned_blocks === 18 && isFilled(15)(now), 'the limit');
    expect(status.ranges).toMatchObject({ complete: [range(1018, 1032)], missing: [] });
    expect(net.pastSporks[0].access.calls.filter(({ method }) => method.includes('Transaction'))).toEqual([]);
    await limited.close();
    await (await serveAll(net, { datadir })).until(isFilled(33), 'the skipped heights');
  });

  it("asks the user's Execution nodes for the texts that a historical node lacks", async () => {
    const blocks = [{ transactions: [{}, { error: 'the old text' }] }];
    const spork = { blocks, access: { mode: 'local' }, executionNodes: 0 };
    const net = await startNetwork({ pastSporks: [spork], blocks: 2 });
    const [, oldNode] = net.executionNodes;
    oldNode.pastSpork = net.pastSporks[0].access.pastSpork;
    const server = await serveAll(net);
    await server.until(isFilled(5), 'the text');
    expect((await server.entry(1001, 1)).body).toMatchObject({
      error_message: 'the old text',
      executor_id: oldNode.id,
    });
  });

  it('raises no alert for history', async () => {
    const net = await threeSporks({ failureRate: 1 });
    const receiver = await startReceiver();
    const server = await serveAll(net, receiver.config);
    await server.until(isFilled(33), 'all sporks');
    sealFailing(net, shop('a new kind'));
    expect(await receiver.takenUpTo('a new kind')).toHaveLength(1);
  });

  it('sends the key of an encrypted Access node over no plain connection', async () => {
    const net = await threeSporks();
    const { address } = net.access;
    await net.access.stop();
    const config = { accessNode: `grpcs://${address}`, accessHeader: 'x-api-key: 0123456789' };
    await (await serveAll(net, config)).until(isFilled(22), 'the past sporks');
    expect(net.pastSporks[0].access.headersSeen).not.toContain('x-api-key');

    net.pastSporks[0].access.key = { 'x-api-key': '0123456789' };
    await (
      await serveAll(net, { ...config, accessNode: address })
    ).until(isFilled(22), 'the node with a key');
  });

  it('sends the key of an Access node to no other host', async () => {
    const net = await threeSporks();
    const [{ access: sameHost }, { access: otherHost }] = net.pastSporks;
    const historicalAccessAddr = [sameHost.address, `localhost:${otherHost.port}`];
    const server = await serveAll(net, { historicalAccessAddr, accessHeader: 'x-api-key: 0123456789' });
    await server.until(isFilled(33), 'all sporks');
    expect(sameHost.headersSeen).toContain('x-api-key');
    expect(otherHost.headersSeen).not.toContain('x-api-key');
  });
});

describe('a historical node of another network', () => {
  const strangers = [
    ['another chain', { chainId: 'flow-testnet', rootHeight: 500, blocks: 10 }],
    ['other blocks at the heights of a past spork', { seed: 2, rootHeight: 1005, blocks: 3 }],
    ['other blocks at the heights of the live spork', { seed: 2, rootHeight: 1025, blocks: 30 }],
  ];

  it.each(strangers)('stops the start if it has %s, and is named', async (_name, options) => {
    const [net, stranger] = await Promise.all([threeSporks(), startNetwork(options)]);
    const datadir = tempFolder();
    const historicalAccessAddr = `${stranger.access.address},${net.historicalAccessFlag}`;
    await expect(serveAll(net, { datadir, historicalAccessAddr })).rejects.toMatchObject({
      code: 'conflict',
      message: expect.stringContaining(stranger.access.address),
    });
    const server = await serveAll(net, { datadir });
    expect((await server.until(isFilled(33), 'all sporks')).intended_range).toEqual(range(1000, 1032));
    await expectServed(server, net.chain.blocks());
  });

  it.each(strangers)('is left out if it comes up later with %s', async (_name, options) => {
    const [net, stranger] = await Promise.all([threeSporks(), startNetwork(options)]);
    await stranger.access.stop();
    const logger = recordingLogger();
    const historicalAccessAddr = `${stranger.access.address},${net.historicalAccessFlag}`;
    const server = await serveAll(net, { historicalAccessAddr }, { logger });
    await server.until(isFilled(33), 'all sporks');
    await stranger.access.start();
    const status = await server.until((now) => statesOf(now)[0] === 'refused', 'the refusal');
    expect(status).toMatchObject({
      ready: true,
      missing_blocks: 0,
      ranges: { complete: [range(1000, 1032)] },
    });
    expect(JSON.stringify(status)).not.toContain(`:${stranger.access.port}`);
    await waitFor(() => logger.lines.some(({ error }) => /refused: /.test(error)), 'the log line');
    expect(stranger.access.calls.filter(({ method }) => method.includes('Transaction'))).toEqual([]);
    await server.completeUpTo(sealFailing(net, 'later').height);
  });

  itSlow('gets nothing into a new store while the live node is slow to answer', async () => {
    const [net, stranger] = await Promise.all([threeSporks(), startNetwork(strangers[0][1])]);
    const datadir = tempFolder();
    net.access.latencyMs = 2000;
    const refused = await serveAll(net, { datadir, historicalAccessAddr: stranger.access.address });
    await expect(refused.closed).rejects.toMatchObject({
      code: 'conflict',
      message: expect.stringContaining(stranger.access.address),
    });
    net.access.latencyMs = 0;
    expect(await (await serve(net, { datadir })).completeUpTo(1032)).toMatchObject({
      sporks: [{ root_height: '1022' }],
      complete_blocks: 11,
    });
  });

  it('is refused though the store lacks the heights that two nodes claim', async () => {
    const [net, stranger] = await Promise.all([threeSporks(), startNetwork(strangers[1][1])]);
    net.pastSporks[0].access.fault = ({ method, height }) =>
      method.includes('Header') && height > 1000 && height < 1008 ? { status: Status.INTERNAL } : undefined;
    await stranger.access.stop();
    const historicalAccessAddr = `${stranger.access.address},${net.historicalAccessFlag}`;
    const server = await serveAll(net, { historicalAccessAddr, startHeight: 1009 });
    await server.completeUpTo(1032);
    await stranger.access.start();
    await server.until((now) => statesOf(now)[0] === 'refused', 'the refusal');
  });
});
