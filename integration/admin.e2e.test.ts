import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { waitFor } from '../test/support/wait.js';
import { ADMIN, adminClient } from './support/admin.js';
import {
  askedHeights,
  expectServed,
  failingHeights,
  filledStore,
  lostAt,
  range,
  serve,
  serveOnDemand,
  startNetwork,
} from './support/network.js';
import { cli, outputOf, startCli, startIndexer } from './support/process.js';
import { warmCli } from './support/warm-cli.js';

const BACKFILL = 'backfill-tx-error-messages';

/** A service that holds only the head, so that everything below is left to backfill. */
async function liveOnly(options = {}, config = {}) {
  const net = await startNetwork(options);
  const server = await serve(net, { ...ADMIN, liveOnly: true, ...config });
  await server.completeUpTo(net.chain.sealedHeight);
  for (const node of net.nodes) node.resetCalls();
  return { net, server, ...adminClient(server.adminAddress) };
}

describe("flow-go's commands", () => {
  it('backfill a range from chosen nodes, and answer when it is done', async () => {
    const { net, server, command } = await liveOnly();
    const [first, second] = net.executionNodes;
    expect((await command('list-commands')).body.output).toEqual(
      expect.arrayContaining([BACKFILL, 'list-commands']),
    );
    expect(
      await command(BACKFILL, {
        'start-height': 1003,
        'end-height': 1006,
        'execution-node-ids': [second.id],
      }),
    ).toEqual({ status: 200, body: { output: null } });
    expect([first.callCount(), askedHeights(second).sort()]).toEqual([0, failingHeights(net, 1003, 1006)]);
    expect((await command(BACKFILL, {})).body).toEqual({ output: null });
    expect((await server.status()).ranges.complete).toEqual([range(1000, 1020)]);
  });

  it("refuse bad input in flow-go's format, with nothing written", async () => {
    const { server, command, send } = await liveOnly();
    const before = await server.status();
    for (const [data, named] of [
      [undefined, 'data'],
      [{ 'start-height': '1003' }, 'start-height'],
      [{ 'start-height': -1 }, 'start-height'],
      [{ 'start-height': 1006, 'end-height': 1003 }, '1006'],
      [{ 'start-height': 999 }, '999'],
      [{ 'end-height': 1021 }, '1021'],
      [{ 'execution-node-ids': 'all' }, 'execution-node-ids'],
      [{ 'execution-node-ids': ['ab'.repeat(32)] }, 'ab'.repeat(32)],
    ]) {
      expect(await command(BACKFILL, data)).toEqual({
        status: 400,
        body: { code: 3, message: expect.stringContaining(named) },
      });
    }
    expect(await command('constructor')).toMatchObject({ status: 501, body: { code: 12 } });
    expect(await send('POST', 'run_command', '{')).toMatchObject({ status: 400, body: { code: 3 } });
    expect(await send('POST', 'run_command', '{"commandName": "a", "commandName": "b"}')).toMatchObject({
      status: 400,
      body: { message: expect.stringContaining('"commandName"') },
    });
    expect((await send('POST', 'run_command', ' '.repeat(65_537))).status).toBe(413);
    expect(await server.status()).toEqual(before);
  });

  it('report the heights that could not be filled as an error', async () => {
    const fault = lostAt((height) => height === 1005);
    const { command } = await liveOnly({ executionNodes: [{ fault }], access: { fault } });
    expect(await command(BACKFILL, {})).toEqual({
      status: 503,
      body: { code: 14, message: expect.stringContaining('1005') },
    });
  });

  it('name the flag where the instance cannot write', async () => {
    const net = await startNetwork();
    const servers = [
      [await serveOnDemand(net, ADMIN), '--store-tx-result-error-messages'],
      [await serve(net, { ...ADMIN, historic: true, datadir: await filledStore(net) }), '--historic'],
    ];
    for (const [{ adminAddress }, flag] of servers) {
      const { command, send } = adminClient(adminAddress);
      expect(await command(BACKFILL, {})).toEqual({
        status: 501,
        body: { code: 12, message: expect.stringContaining(flag) },
      });
      expect((await send('POST', 'indexing/pause')).body.reason).toBe('not_enabled');
    }
  });
});

describe('jobs', () => {
  it('are listed with their progress, and stop when cancelled', async () => {
    const { net, server, send } = await liveOnly(
      { blocks: 1000, executionNodes: [{ latencyMs: 20 }] },
      { maxInFlight: 2 },
    );
    const started = await send('POST', 'jobs', { type: 'backfill' });
    expect(started).toMatchObject({ status: 202, body: { type: 'backfill', state: 'running' } });
    const { progress } = await waitFor(
      async () => (await send('GET', 'jobs')).body.jobs.find((job) => job.progress.done > 10),
      'progress',
    );
    expect(progress.total).toBe(1000);
    expect(progress.seconds_left).toBeGreaterThan(0);

    const { body } = await send('DELETE', `jobs/${started.body.id}`);
    expect(body).toMatchObject({
      state: 'cancelled',
      report: { ok: false, notes: [expect.stringContaining('stopped')] },
    });
    const { complete_blocks: atCancel } = await server.status();
    net.chain.seal();
    await server.until((status) => status.highest_height === '2001', 'a new block');
    expect(await server.status()).toMatchObject({ complete_blocks: atCancel + 1, placeholder_blocks: 0 });
    expect((await send('GET', 'jobs/none')).body.reason).toBe('unknown_job');
  });

  it('end by themselves when the nodes fall silent', async () => {
    const net = await startNetwork();
    const config = { ...ADMIN, crossCheck: false };
    const server = await serve(net, config, { clock: fastClock(20) });
    await server.completeUpTo(1020);
    net.access.fault = ({ method }) => (method.includes('Results') ? 'hang' : undefined);
    const { send } = adminClient(server.adminAddress);
    const { id } = (await send('POST', 'jobs', { type: 'verify', cross_check: true })).body;
    const report = await waitFor(async () => (await send('GET', `jobs/${id}`)).body.report, 'the report');
    expect(report.findings).toMatchObject([
      {
        kind: 'unproven',
        ranges: [range(1001, 1020)],
        detail: expect.stringContaining('20s'),
      },
    ]);
  });

  it('are refused if malformed, or when four are running', async () => {
    const { net, send } = await liveOnly({}, { executionClientTimeout: '1h', hedgeDelay: '1h' });
    for (const body of [
      {},
      { type: 'backfill', start: 1 },
      { type: 'backfill', rewrite: 'yes' },
      { type: 'backfill', start_height: 'soon' },
      { type: 'backfill', execution_node_ids: ['ab'] },
      { type: 'backfill', sample: 1 },
      { type: 'verify', sample: -1 },
      { type: 'verify', record: true },
    ]) {
      expect((await send('POST', 'jobs', body)).body.reason).toBe('invalid_argument');
    }
    net.executionNodes[0].fault = 'hang';
    const statuses = [];
    for (let job = 0; job < 5; job++)
      statuses.push((await send('POST', 'jobs', { type: 'backfill' })).status);
    expect(statuses).toEqual([202, 202, 202, 202, 429]);
  });
});

describe('pausing', () => {
  it('stops indexing and repairs but not lookups, is no stall, and resumes', async () => {
    const fault = lostAt((height) => height === 1005);
    const net = await startNetwork({ executionNodes: [{ fault }], access: { fault } });
    const clock = fastClock(50);
    const server = await serve(net, { ...ADMIN, hedgeDelay: '1h' }, { clock });
    const { send } = adminClient(server.adminAddress);
    const aMinute = async (start = clock.now()) => waitFor(() => clock.now() - start > 60_000, 'a minute');
    await server.triedUpTo(1020);
    expect((await send('POST', 'indexing/pause')).body).toEqual({ paused: true });
    net.chain.sealMany(5);
    await server.until((status) => status.missing_blocks === 5, 'the new head');
    await expectServed(server, [net.chain.block(1023)]);
    net.executionNodes[0].fault = undefined;
    await aMinute();
    expect(await server.status()).toMatchObject({
      paused: true,
      ready: true,
      missing_blocks: 4,
      placeholder_blocks: 1,
    });
    expect((await send('POST', 'indexing/resume')).body).toEqual({ paused: false });
    await server.completeUpTo(1025);
  });
});

describe('who may ask', () => {
  it('is never a web page, and never through the public listener', async () => {
    const { server, send } = await liveOnly();
    expect(await send('POST', 'indexing/pause', undefined, { origin: 'https://page.example' })).toMatchObject(
      { status: 403 },
    );
    expect((await adminClient(server.restAddress).send('POST', 'indexing/pause')).status).toBe(404);
    expect((await send('GET', 'indexing')).body).toEqual({ paused: false });
    expect(await warmCli(['backfill', '--server', server.url])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--admin-addr'),
    });
  });

  it('is whoever has the token, which shows in no log, status or metric', async () => {
    const net = await startNetwork();
    const env = { FLOW_TX_ERRORS_ADMIN_TOKEN: 'the-secret-token' };
    const server = await startIndexer(
      net,
      tempFolder(),
      ['--live-only', '--admin-addr', '127.0.0.1:0', '--loglevel', 'trace'],
      { env },
    );
    const [, address] = await outputOf(server, 'stderr', /"admin":"([^"]+)"/);
    const { send, command } = adminClient(address);
    for (const authorization of [
      '',
      'Bearer ',
      'Bearer the-secret-toke',
      'Bearer the-secret-token2',
      'the-secret-token',
    ]) {
      expect((await send('GET', 'jobs', undefined, { authorization })).status).toBe(401);
    }
    expect(await command('list-commands')).toMatchObject({ status: 401, body: { code: 16 } });
    expect(await warmCli(['backfill', '--server', address])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--admin-token'),
    });
    expect(await cli(['backfill', '--server', address], { env })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('1000-1020'),
    });
    expect(await cli(['verify', '--shutdown', '--server', address], { env })).toMatchObject({ code: 0 });

    const shown = [
      JSON.stringify(await server.status()),
      await (await fetch(`${server.url}/metrics`)).text(),
      (await server.stop('SIGTERM')).stderr,
    ];
    expect(shown.join()).not.toContain('secret');
  });
});

describe('backfill --server', () => {
  it('refuses a node that the server does not know', async () => {
    const { server } = await liveOnly();
    const flags = ['--server', server.adminAddress, '--preferred-execution-node-ids', 'ab'.repeat(32)];
    expect(await warmCli(['backfill', ...flags])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('ab'.repeat(32)),
    });
  });

  it('refuses a typed node flag before any job starts, as verify does (field case 41)', async () => {
    const { net, server, send } = await liveOnly();
    const toServer = ['--server', server.adminAddress];
    for (const [command, flag, value] of [
      ['backfill', '--access-node', net.access.address],
      ['backfill', '--execution-nodes', net.executionNodesFlag],
      ['backfill', '--max-in-flight', 1],
      ['verify', '--execution-data-node', net.access.address],
      ['verify', '--fixed-execution-node-ids', net.executionNodes[0].id],
    ])
      expect(await warmCli([command, ...toServer, flag, value])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(flag),
      });
    expect((await send('GET', 'jobs')).body.jobs).toEqual([]);
    const env = { FLOW_TX_ERRORS_ACCESS_NODE: net.access.address };
    expect((await cli(['backfill', ...toServer], { env })).code).toBe(0);
  });

  it('passes on the chosen nodes, and cancels its job on SIGINT', async () => {
    const { net, server, send } = await liveOnly(
      { blocks: 1000, executionNodes: [{}, { latencyMs: 20 }] },
      { maxInFlight: 1 },
    );
    const [first, second] = net.executionNodes;
    const running = startCli([
      'backfill',
      '--server',
      server.adminAddress,
      '--fixed-execution-node-ids',
      second.id,
    ]);
    await outputOf(running, 'stderr', /backfill: /);
    await waitFor(() => second.callCount() > 5, 'progress');
    expect((await running.stop('SIGINT')).code).toBe(1);
    expect((await send('GET', 'jobs')).body.jobs).toMatchObject([{ state: 'cancelled' }]);
    expect(first.callCount()).toBe(0);
  });
});
