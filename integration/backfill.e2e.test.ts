import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { BY_BLOCK, RESULTS } from '../test/support/methods.js';
import { describeWith } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { ADMIN, adminClient } from './support/admin.js';
import { serveHttp } from './support/http.js';
import {
  askedHeights,
  expectServed,
  filledStore,
  lostAt,
  range,
  sealFailing,
  serve,
  startNetwork,
  stopAll,
} from './support/network.js';
import { CLI, cli, launch, nodeFlags, startCli } from './support/process.js';
import { S3_VARIABLES } from './support/seaweed.js';
import { warmCli } from './support/warm-cli.js';

const backfill = (net, datadir, ...flags) =>
  warmCli(['backfill', ...nodeFlags(net), '--datadir', datadir, ...flags]);
const reportOf = async (...args) => {
  const { code, stdout } = await backfill(...args, '--json');
  return { code, ...JSON.parse(stdout) };
};
const historic = (net, datadir) => serve(net, { datadir, historic: true, accessNode: undefined });
const statusOf = async (datadir) =>
  JSON.parse((await warmCli(['status', '--json', '--datadir', datadir])).stdout);

describe('backfill', () => {
  it('fills a gap that status shows, and asks about nothing else (field case 16)', async () => {
    const net = await startNetwork({ rootHeight: 1, blocks: 999, failureRate: 0.1 });
    const datadir = join(tempFolder(), 'new');
    expect(await backfill(net, datadir, '--end-height', 399)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^\D*399\D+1-399\D*\bcomplete\b.*\n$/),
      stderr: expect.stringMatching(/^backfill: 100%, 399 of 399 blocks, [\d,]+ a second\n$/m),
    });
    await backfill(net, datadir, '--start-height', 410);
    expect(await statusOf(datadir)).toMatchObject({
      highest_height: '1000',
      contiguous_height: '399',
      missing_blocks: 10,
      ranges: { missing: [range(400, 409)] },
    });

    net.access.resetCalls();
    expect((await backfill(net, datadir)).code).toBe(0);
    expect(askedHeights(net.access, RESULTS).sort()).toEqual([
      400, 401, 402, 403, 404, 405, 406, 407, 408, 409,
    ]);
    expect(await statusOf(datadir)).toMatchObject({ contiguous_height: '1000', missing_blocks: 0 });
  });

  it("fills what it can where one spork's nodes are gone, names the rest, and resumes later (field case 11)", async () => {
    const [old, net] = await Promise.all(
      [1, 2].map(() => startNetwork({ access: { mode: 'local' }, failureRate: 1 })),
    );
    const datadir = await filledStore(old, { endHeight: 1010 });
    await stopAll(old.executionNodes);
    await filledStore(old, { datadir, endHeight: 1017 });
    net.chain.startSpork();
    net.chain.sealMany(9);
    await stopAll(net.executionNodes);
    expect((await reportOf(net, datadir)).findings).toMatchObject([
      { kind: 'placeholder', ranges: [range(1022, 1030)] },
    ]);
    await net.executionNodes[0].start();

    const partial = await backfill(net, datadir, '--start-height', 1000, '--json');
    expect(partial.code).toBe(1);
    expect(JSON.parse(partial.stdout).findings).toMatchObject([
      {
        kind: 'missing',
        ranges: [range(1018, 1020)],
        detail: expect.stringContaining('1021-1030'),
      },
      { kind: 'placeholder', ranges: [range(1011, 1017)] },
    ]);
    await old.executionNodes[1].start();
    expect((await backfill(old, datadir)).code).toBe(0);

    await Promise.all([old.close(), net.close()]);
    const server = await historic(net, datadir);
    await expectServed(server, net.chain.blocks());
    expect((await server.status()).sporks).toMatchObject([
      { spork_id: old.chain.sporkId, root_height: '1000', highest_height: '1020', complete_blocks: 21 },
      { spork_id: net.chain.sporkId, root_height: '1021', highest_height: '1030', complete_blocks: 10 },
    ]);
  });

  it('tries again by itself after a hiccup', async () => {
    const failedOnce = new Set();
    const fault = lostAt(
      (height) => height % 5 === 0 && !failedOnce.has(height) && failedOnce.add(height),
      Status.INTERNAL,
    );
    const net = await startNetwork({ executionNodes: [{ fault }], access: { fault: lostAt(() => true) } });
    expect((await backfill(net, tempFolder())).code).toBe(0);
    expect(failedOnce.size).toBe(4);
  });

  it('stops on SIGINT with exit 1, and the next run asks only about the rest', async () => {
    const net = await startNetwork({ blocks: 200, executionNodes: [{ latencyMs: 20 }] });
    const [node] = net.executionNodes;
    const datadir = tempFolder();
    const running = startCli(['backfill', ...nodeFlags(net), '--datadir', datadir, '--max-in-flight', 1]);
    await waitFor(() => node.callCount() > 20, 'progress');
    expect(await running.stop('SIGINT')).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/missing .*-1200/),
    });
    const { missing_blocks: left, placeholder_blocks: placeholders } = await statusOf(datadir);
    net.access.resetCalls();
    expect((await backfill(net, datadir)).code).toBe(0);
    expect([askedHeights(net.access, RESULTS).length, placeholders]).toEqual([left, 0]);
  });

  it('field case 50: ends with its report when one Ctrl-C arrives twice', async () => {
    const net = await startNetwork({ blocks: 200, executionNodes: [{ latencyMs: 20 }] });
    const running = startCli(['backfill', ...nodeFlags(net), '--max-in-flight', 1]);
    await waitFor(() => net.executionNodes[0].callCount() > 5, 'progress');
    const repeats = setInterval(() => running.stop('SIGINT'), 2);
    setTimeout(() => clearInterval(repeats), 50);
    expect(await running.exited).toMatchObject({ code: 1, stdout: expect.stringContaining('missing') });
  });

  it.each(['export --to archive --server', 'import --from s3://bucket --s3-endpoint'])(
    '%s calls a Ctrl-C a stop, and no failure of the peer',
    async (command) => {
      const requests = [];
      const silent = await serveHttp((request) => requests.push(request));
      const running = startCli([...command.split(' '), silent.url], { env: S3_VARIABLES });
      await waitFor(() => requests.length > 0, 'a request');
      expect(await running.stop('SIGINT')).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/^(?!.*(127\.0\.0\.1|bucket)).*\bstopped\b.*\n$/),
      });
    },
  );

  it('ends at once at a later Ctrl-C, where the first has to wait', async () => {
    const requests = [];
    const silent = await serveHttp((request) => requests.push(request));
    const running = startCli(['backfill', '--server', silent.url]);
    await waitFor(() => requests.length > 0, 'a request');
    await waitFor(() => (running.stop('SIGINT'), running.hasExited), 'the end');
    expect((await running.exited).code).toBe(null);
  });

  it('exits 1 by itself when no node answers, however they fail', async () => {
    const results = ({ method }) => (method.includes('Results') ? 'hang' : undefined);
    const networks = await Promise.all([
      startNetwork({ blocks: 2000, executionNodes: [{ fault: 'hang' }], access: { fault: results } }),
      startNetwork({ access: { fault: 'hang' } }),
      startNetwork().then(async (net) => (await net.close(), net)),
    ]);
    expect(await Promise.all(networks.map((net) => cli(['backfill', ...nodeFlags(net)])))).toMatchObject([
      { code: 1, stdout: expect.stringContaining('20s') },
      { code: 1, stderr: expect.stringContaining(networks[1].access.address) },
      { code: 1, stderr: expect.stringContaining(networks[2].access.address) },
    ]);
  });

  it('takes its blocks from another instance', async () => {
    const net = await startNetwork({ blocks: 60 });
    const first = await historic(net, await filledStore(net));
    await stopAll(net.executionNodes);
    const datadir = tempFolder();
    const flags = [
      '--access-node',
      net.access.address,
      '--execution-nodes',
      `${'ab'.repeat(32)}@${first.rpcAddress}`,
    ];
    expect((await warmCli(['backfill', ...flags, '--datadir', datadir])).code).toBe(0);
    await expectServed(await historic(net, datadir), net.chain.blocks());
  });
});

describe('backfill with an old Access node', () => {
  it.each(['mainnet23', 'mainnet20'])(
    'finds the first block of a slow one of era %s, whose Execution nodes are old too',
    async (era) => {
      const net = await startNetwork({
        rootHeight: 54_321_987,
        executionNodes: [{ legacy: true }],
        access: { era, latencyMs: 100 },
      });
      const datadir = tempFolder();
      expect(await reportOf(net, datadir)).toMatchObject({ ok: true, range: range(54_321_987, 54_322_007) });
      await expectServed(await historic(net, datadir), net.chain.blocks());
    },
  );

  it('takes a first block that it cannot see for the empty root only when someone says so', async () => {
    const mute = ({ method, height }) =>
      method === 'GetBlockByID' || (method === 'GetBlockHeaderByHeight' && !(height >= 1000))
        ? { status: Status.NOT_FOUND, details: 'key not found' }
        : undefined;
    const net = await startNetwork({ access: { era: 'mainnet20', fault: mute } });
    const datadir = tempFolder();
    expect(await backfill(net, datadir)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/placeholder 1000: .*--spork-root-height/),
    });
    expect(await backfill(net, datadir, '--spork-root-height', 1003)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/--spork-root-height.*1000/),
    });
    expect((await backfill(net, datadir, '--spork-root-height', 1000)).code).toBe(0);

    net.access.nodeRootHeight = 1003;
    expect(await backfill(net, tempFolder(), '--spork-root-height', 1003)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/--spork-root-height.*1003/),
    });
  });

  it('finishes the blocks that it has begun before it asks for more headers', async () => {
    const net = await startNetwork({ blocks: 60, access: { subscriptions: false } });
    expect(
      (await warmCli(['backfill', '--access-node', net.access.address, '--max-requests-per-second', 100]))
        .code,
    ).toBe(0);
    expect(net.access.calls.findIndex(({ method }) => method.includes('Results'))).toBeLessThan(40);
  });
});

describe('backfill --dry-run', () => {
  it('says what it would fetch, and neither asks nor writes', async () => {
    const net = await startNetwork();
    const datadir = await filledStore(net, { endHeight: 1010 });
    const [before, empty] = [await statusOf(datadir), tempFolder()];
    net.executionNodes[0].resetCalls();
    expect(await backfill(net, datadir, '--dry-run')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^\D*10\D+1000-1020.*\n +missing 1011-1020\n$/),
    });
    expect((await backfill(net, empty, '--dry-run')).stdout).toContain('21 blocks');
    expect([await statusOf(datadir), readdirSync(empty), net.executionNodes[0].callCount()]).toEqual([
      before,
      [],
      0,
    ]);
  });
});

describe('backfill --rewrite', () => {
  it.each([
    ['the witness gives no answer', { crossCheck: false }, [], true],
    ['no witness is asked', { crossCheck: false }, ['--cross-check=false'], true],
    ['only the Access node answers', {}, [], false],
  ])('keeps a block when %s', async (_name, config, flags, isNodeLying) => {
    const net = await startNetwork({ blocks: 0, executionNodes: 1 });
    const block = sealFailing(net, 'the truth');
    const datadir = await filledStore(net, config);
    const [node] = net.executionNodes;
    node.fault = isNodeLying ? () => ({ reply: {} }) : lostAt(() => true);
    if (isNodeLying) net.access.fault = lostAt(() => true);
    expect(await backfill(net, datadir, '--rewrite', ...flags)).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('kept 1001'),
    });
    expect((await (await historic(net, datadir)).entry(block.id, 1)).body).toMatchObject({
      error_message: 'the truth',
      executor_id: node.id,
    });
  });

  it('keeps a failure that a node leaves out and the Access node calls failed (field case 32)', async () => {
    const net = await startNetwork({ blocks: 40, failureRate: 0.7, executionNodes: 1 });
    const datadir = await filledStore(net);
    net.executionNodes[0].fault = ({ method, height }) =>
      method === BY_BLOCK && height % 2 ? { reply: {} } : undefined;
    expect((await backfill(net, datadir, '--rewrite')).code).toBe(1);
    await expectServed(await historic(net, datadir), net.chain.blocks());
  });

  it('drops an invented failure on the word of two, unless a pin or a rule protects it', async () => {
    const net = await startNetwork({ blocks: 0, executionNodes: 1 });
    const [plain, pinned, ruled] = [1, 2, 3].map(() => sealFailing(net));
    net.executionNodes[0].fault = ({ method, height }) => {
      if (method !== BY_BLOCK || !(height > 1000)) return undefined;
      const transaction_id = Buffer.from(net.chain.block(height).transactions[0].id, 'hex');
      return {
        reply: { results: [{ transaction_id, index: 0, error_message: Buffer.from(`at ${height}`) }] },
      };
    };
    const datadir = tempFolder();
    const server = await serve(net, { ...ADMIN, datadir, crossCheck: false });
    await server.completeUpTo(1003);
    const { send } = adminClient(server.adminAddress);
    await send('PUT', `pins/${pinned.height}`);
    await send('PUT', 'keep_rules/a', { filters: [{ field: 'error_message', value: `at ${ruled.height}` }] });
    await server.close();

    net.executionNodes[0].fault = undefined;
    const { code, stdout, stderr } = await backfill(net, datadir, '--rewrite', '--json');
    expect({ code, ...JSON.parse(stdout) }).toMatchObject({
      code: 1,
      findings: [{ kind: 'kept', ranges: [range(1002, 1003)] }],
      notes: expect.arrayContaining([expect.stringContaining('1001')]),
    });
    expect(stderr).toMatch(/"heights":"1001".*"failures":1,"reason":"--rewrite"/);
    const after = await historic(net, datadir);
    await expectServed(after, [plain]);
    expect((await after.status()).failures).toBe(2);
  });

  it('replaces blocks from the chosen node, and keeps those that it cannot fetch whole', async () => {
    const net = await startNetwork({
      blocks: 0,
      executionNodes: [{}, { rewrite: (text) => `new ${text}` }],
      access: { mode: 'local' },
    });
    const [first, second] = net.executionNodes;
    const [replaced, kept] = [sealFailing(net, 'one'), sealFailing(net, 'two')];
    const datadir = await filledStore(net);
    await first.stop();
    second.executedHeight = replaced.height;
    expect(await backfill(net, datadir, '--rewrite', '--fixed-execution-node-ids', second.id)).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('kept 1002'),
    });
    const server = await historic(net, datadir);
    expect((await server.entry(replaced.id, 1)).body).toMatchObject({
      error_message: 'new one',
      executor_id: second.id,
    });
    await expectServed(server, [kept]);
  });
});

describe('backfill refuses by name, with nothing written', () => {
  it.each([
    [['--start-height', 1010, '--end-height', 1005], /--start-height.*1010.*--end-height.*1005/],
    [['--start-height', 5, '--end-height', 10], /--start-height.*5.*1000-1020/],
    [['--end-height', 5000], /--end-height.*5000.*1000-1020/],
    [['--fixed-execution-node-ids', 'ab'.repeat(32)], 'ab'.repeat(32)],
  ])('%j', async (flags, named) => {
    const net = await startNetwork();
    const datadir = tempFolder();
    expect(await backfill(net, datadir, ...flags)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(named),
    });
    expect(readdirSync(datadir)).toEqual([]);
  });

  it("another chain's store", async () => {
    const datadir = await filledStore(await startNetwork());
    const before = await statusOf(datadir);
    const other = await startNetwork({ chainId: 'flow-testnet', rootHeight: 5000 });
    expect(await backfill(other, datadir)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/(?=.*flow-localnet).*flow-testnet/),
    });
    expect(await statusOf(datadir)).toEqual(before);
  });
});

describeWith('script', 'backfill on a terminal', () => {
  it('draws a bar with the rate and the time left', async () => {
    const net = await startNetwork({ blocks: 30, executionNodes: [{ latencyMs: 30 }] });
    const command = [process.execPath, CLI, 'backfill', ...nodeFlags(net), '--max-in-flight', 1].join(' ');
    const { code, stdout } = await launch('script', ['-qfec', command, '/dev/null']).exited;
    expect(code).toBe(0);
    expect(stdout).toMatch(/\[=+-+\] \d+%, \d+ of 31 blocks, \d+ a second, \w+ left/);
  });
});
