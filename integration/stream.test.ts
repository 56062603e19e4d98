import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { WebSocketServer } from 'ws';
import { brief } from '../test/read/stream/support.js';
import { count, failure, idOf } from '../test/store/blocks.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { naming } from '../test/support/matchers.js';
import { runEmulator, serveEmulator } from './support/emulator.js';
import {
  asFailure,
  range,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
  stopAll,
} from './support/network.js';
import { launch } from './support/process.js';
import { openSocket } from './support/sockets.js';
import { openStream, readStream, serveHistoric, storeWith } from './support/stream.js';

const oneFailure = (height) => [failure(idOf(height), 1)];
const told = (frames) => frames.filter(({ type }) => type !== 'heartbeat').map(brief);
const failuresIn = (frames) =>
  frames.filter(({ content }) => content).map(({ content }) => asFailure(content));

describe('a stream beside indexing', () => {
  it('field case 13: delivers each entry once and in order, though cut in a block and at the switch to live', async () => {
    const net = await startNetwork();
    sealFailing(net, 'before the start');
    const blocks = count(3).map((n) => sealFailing(net, `a${n}`, `b${n}`, `c${n}`));
    const server = await serve(net);
    await server.completeUpTo(net.chain.sealedHeight);
    const received = [];
    async function takeAndCut(request, messages, meanwhile = () => undefined) {
      const stream = await openStream(server, request);
      await stream.atLeast(1, 'start');
      meanwhile();
      received.push(...(await stream.atLeast(messages, 'message')).slice(0, messages));
      stream.socket.terminate();
      return received.at(-1).cursor;
    }
    const sealMore = () => blocks.push(sealFailing(net, `d${blocks.length}`, `e${blocks.length}`));

    const inABlock = await takeAndCut({ start_from: blocks[0].height }, 4);
    const atTheSwitch = await takeAndCut({ cursor: inABlock, start_from: 1 }, 5, sealMore);
    await takeAndCut({ cursor: atTheSwitch }, 4, sealMore);

    expect(failuresIn(received)).toEqual(blocks.flatMap(({ failures }) => failures));
    expect(received.slice(0, 9).map(({ mode }) => mode)).toEqual(Array(9).fill('history'));
    expect(received.at(-1).mode).toBe('live');
    expect(received[0].content).toEqual((await server.entry(blocks[0].height, 1)).body);
  });

  it('field case 13: waits at a start just past the stored tip, and at an end not yet reached', async () => {
    const net = await startNetwork();
    const head = sealFailing(net, 'old').height;
    const server = await serve(net, { streamHeartbeat: '20ms' });
    await server.completeUpTo(head);
    const stream = await openStream(server, { start_from: head + 1, read_until: head + 2 });
    await stream.atLeast(2, 'heartbeat');
    for (const text of ['first', 'second', 'beyond']) sealFailing(net, text);

    expect(await stream.closed).toEqual([1000, '']);
    expect(told(stream.frames)).toEqual([
      `start ${head + 1}`,
      `message ${head + 1}/1`,
      `message ${head + 2}/1`,
      'end',
    ]);
  });

  it('reports an outage as a gap, and sends its repairs to a reader that was away during a restart', async () => {
    const net = await startNetwork({ access: { mode: 'local' } });
    const config = { datadir: tempFolder() };
    const server = await serve(net, config);
    await server.completeUpTo(net.chain.sealedHeight);
    const stream = await openStream(server, { start_from: net.chain.sealedHeight + 1, report_filled: true });
    await stream.atLeast(1, 'start');
    await stopAll(net.executionNodes);
    const lost = sealFailing(net, 'found later');
    const [gap] = await stream.atLeast(1, 'gap');
    expect(gap).toMatchObject({ ...range(lost.height, lost.height), state: 'placeholder' });

    await server.close();
    expect(await stream.closed).toEqual([1013, 'unavailable']);
    const { cursor, ...farewell } = stream.frames.at(-1);
    expect(farewell).toMatchObject({ type: 'error', code: 503, reason: 'unavailable' });
    await Promise.all(net.executionNodes.map((node) => node.start()));
    const restarted = await serve(net, config, { clock: fastClock(10) });
    await restarted.completeUpTo(lost.height);
    const frames = await readStream(restarted, { cursor, report_filled: true, ignore_live: true });

    expect(frames.map(brief).slice(1)).toEqual([
      `repair ${lost.height}/1`,
      `filled ${lost.height}-${lost.height}`,
      'end',
    ]);
    expect(failuresIn(frames)).toEqual(lost.failures);
    expect(frames.at(-1).incomplete).toEqual([]);
  });

  it('waits at a height that is being filled, so that entries come in order', async () => {
    const net = await startNetwork();
    const blocks = count(5).map((n) => sealFailing(net, `text ${n}`));
    const slow = blocks[2].height;
    for (const node of net.executionNodes)
      node.fault = ({ height }) => (height === slow ? 'hang' : undefined);
    const server = await serve(net, { streamHeartbeat: '20ms', executionClientTimeout: '1m' });
    await server.until((status) => status.missing_blocks === 1, 'all blocks but one');
    const stream = await openStream(server, { start_from: blocks[0].height, ignore_live: true });
    await stream.atLeast(3, 'heartbeat');
    expect(stream.ofType('message')).toHaveLength(2);

    net.executionNodes[1].fault = undefined;
    await net.executionNodes[0].stop();
    await stream.closed;
    expect(stream.ofType('gap')).toEqual([]);
    expect(failuresIn(stream.ofType('message'))).toEqual(blocks.flatMap(({ failures }) => failures));
  });

  it('reports a height that cannot be had after a wait, and sends it as a repair when it comes', async () => {
    const net = await startNetwork({ access: { subscriptions: false } });
    const blocks = count(3).map((n) => sealFailing(net, `text ${n}`));
    const [first, lost, last] = blocks.map(({ height }) => height);
    net.access.fault = ({ height }) => (height === lost ? { status: Status.NOT_FOUND } : undefined);
    const server = await serve(net, { stallTimeout: '3s' }, { clock: fastClock(10) });
    await server.until((status) => status.missing_blocks === 1, 'all blocks but one');
    const stream = await openStream(server, { start_from: first });
    await stream.atLeast(2, 'message');
    net.access.fault = undefined;
    await stream.atLeast(1, 'repair');
    expect(told(stream.frames)).toEqual([
      `start ${first}`,
      `message ${first}/1`,
      `gap ${lost}-${lost} missing`,
      `message ${last}/1`,
      `repair ${lost}/1`,
    ]);
  });

  it('reports the heights below --start-height at once, since nothing fills them', async () => {
    const net = await startNetwork({ failureRate: 0 });
    const server = await serve(net, { startHeight: 1010, stallTimeout: '1h' });
    await server.completeUpTo(1020);
    const frames = await readStream(server, { start_from: -500, ignore_live: true });
    expect(told(frames)).toEqual(['start 1000', 'gap 1000-1009 missing', 'end']);
  });

  it('begins once an empty store has a block', async () => {
    const net = await startNetwork({ blocks: 0 });
    await net.access.stop();
    const server = await serve(net, {}, { clock: fastClock(10) });
    const stream = await openStream(server, {});
    expect((await stream.atLeast(1, 'heartbeat'))[0]).toEqual({ type: 'heartbeat', cursor: null });
    expect(await readStream(server, { ignore_live: true })).toMatchObject([{ reason: 'unavailable' }]);
    await net.access.start();
    expect(await stream.atLeast(1, 'start')).toMatchObject([{ starting_height: '1000' }]);
  });

  it("follows an emulator's restart, and takes back the blocks of its last run", async () => {
    const emulator = await runEmulator({ blocks: 3, failureRate: 0 });
    const server = await serveEmulator(emulator);
    await server.completeUpTo(3);
    const errors = await openStream(server, {});
    const blocks = await openStream(server, { subject: 'blocks', start_from: 2 });
    await Promise.all([errors.atLeast(1, 'start'), blocks.atLeast(2, 'message')]);
    await emulator.restart({ blocks: 0, sameGenesis: true });
    await errors.atLeast(1, 'rewind');
    sealFailing(emulator, 'second run');
    await Promise.all([errors.atLeast(1, 'message'), blocks.atLeast(5, 'message')]);

    expect(told(errors.frames)).toEqual(['start 3', 'rewind 1', 'message 1/1']);
    expect(errors.ofType('message')[0].mode).toBe('live');
    expect(blocks.ofType('message').map(({ content }) => [content.block_height, content.present])).toEqual([
      ['2', true],
      ['3', true],
      ['2', false],
      ['3', false],
      ['1', true],
    ]);
  });

  it('is refused where there is no store', async () => {
    const server = await serveOnDemand(await startNetwork());
    expect(await readStream(server, {})).toEqual([
      { type: 'error', code: 501, reason: 'not_enabled', message: expect.stringContaining('--store-tx') },
    ]);
  });
});

describe('a stream over a store with a gap', () => {
  it('field case 16: never crosses it silently, and takes no clean block for a gap', async () => {
    const heights = count(1000, 1).filter((height) => height < 400 || height > 409);
    const failing = [399, 410, 1000];
    const server = await serveHistoric(
      await storeWith(heights, (h) => (failing.includes(h) ? oneFailure(h) : [])),
    );
    const frames = await readStream(server, { start_from: 1, read_until: 1000 });
    expect(told(frames)).toEqual([
      'start 1',
      'message 399/1',
      'gap 400-409 missing',
      'message 410/1',
      'message 1000/1',
      'end',
    ]);
    const incomplete = [{ ...range(400, 409), state: 'missing' }];
    expect(frames.at(-1).incomplete).toEqual(incomplete);

    const resumed = await readStream(server, { cursor: frames[3].cursor, ignore_live: true });
    expect(resumed.at(-1).incomplete).toEqual(incomplete);
    const filtered = await readStream(server, {
      start_from: 405,
      read_until: 420,
      filters: [{ field: 'index', value: 9 }],
    });
    expect(told(filtered)).toEqual(['start 405', 'gap 405-409 missing', 'end']);
  });
});

describe('the REST port', () => {
  it("serves ordinary requests that offer an upgrade, and a host's own WebSockets", async () => {
    const ofHost = new WebSocketServer({ noServer: true });
    const routes = (app) =>
      app.server.on('upgrade', (...request) =>
        ofHost.handleUpgrade(...request, (socket) => socket.close(4000)),
      );
    const server = await serveHistoric(await storeWith([1], oneFailure), {}, { routes });
    const headers = { connection: 'upgrade', upgrade: 'h2c' };
    const [reply] = await once(
      httpRequest(`${server.url}/v1/status`, { headers, agent: false }).end(),
      'response',
    );
    expect(reply.resume().statusCode).toBe(200);
    expect(await (await openSocket(server.url.replace('http', 'ws'), '/own')).closed).toEqual([4000, '']);
    expect(told(await readStream(server, { ignore_live: true }))).toEqual(['start 1', 'message 1/1', 'end']);
    expect((await server.get('/v1/stream')).body).toMatchObject({
      reason: 'invalid_argument',
      message: naming('WebSocket', 'proxy', 'Upgrade', 'Connection'),
    });
  });
});

describe('docs/streams.md', () => {
  it('has examples that work', async () => {
    const net = await startNetwork({ failureRate: 0 });
    const blocks = ['[Error Code: 1007] stale', 'panic: no balance', 'panic: other'].map((text) =>
      sealFailing(net, text),
    );
    const [stale, poor] = blocks.map(({ height }) => `message ${height}/1`);
    const server = await serve(net);
    await server.completeUpTo(net.chain.sealedHeight);
    const manual = readFileSync('docs/streams.md', 'utf8').replaceAll('127.0.0.1:8071', server.restAddress);
    const examples = (language) =>
      manual
        .split('```' + `${language}\n`)
        .slice(1)
        .map((rest) => rest.split('```')[0]);

    const scripts = examples('js').map(
      (code) => launch(process.execPath, ['--input-type=module', '-e', code], { cwd: '.' }).exited,
    );
    expect(await Promise.all(scripts)).toEqual([
      { code: 0, stdout: 'start\n1021 stale\n1022 panic: no balance\n1023 panic: other\nend\n', stderr: '' },
    ]);
    const read = async (request) =>
      told(await readStream(server, { ...JSON.parse(request), ignore_live: true }));
    expect(await Promise.all(examples('json').map(read))).toEqual([
      ['start 1000', stale, poor, 'end'],
      ['start 1000', stale, poor, 'end'],
      ['start 1013', ...count(11, 1013).map((height) => `message ${height} complete`), 'end'],
    ]);
  });
});
