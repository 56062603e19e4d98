import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { describeWith } from '../test/support/programs.js';
import { serveHttp } from './support/http.js';
import { filledStore, sealFailing, serve, startNetwork, stopAll } from './support/network.js';
import {
  ANY_PORTS,
  CLI,
  cli,
  launch,
  nodeFlags,
  outputOf,
  startCli,
  startServer,
} from './support/process.js';
import { warmCli } from './support/warm-cli.js';

const ID = 'ab'.repeat(32);

describe('get', () => {
  it('gives the same answers from a server, from nodes alone, and from a store alone', async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'one', 'two');
    const datadir = tempFolder();
    const server = await serve(net, { datadir });
    await server.completeUpTo(block.height);
    const { transactionId } = block.failures[1];
    const lookups = [
      [['--block', block.height], (await server.block(block.id)).body],
      [['--block', `0x${block.id.toUpperCase()}`, '--index', 2], (await server.entry(block.id, 2)).body],
      [['--block', block.id, '--tx', transactionId], (await server.entry(block.id, 2)).body],
      [['--tx', transactionId], (await server.transaction(transactionId)).body],
    ];
    const expectAnswersFrom = async (source) => {
      for (const [flags, body] of lookups) {
        const cwd = tempFolder();
        const { code, stdout, stderr } = await warmCli(['get', '--json', ...flags, ...source], { cwd });
        expect({ code, stderr, body: JSON.parse(stdout), files: readdirSync(cwd) }).toEqual({
          code: 0,
          stderr: '',
          body,
          files: [],
        });
      }
    };
    await Promise.all([expectAnswersFrom(['--server', server.url]), expectAnswersFrom(nodeFlags(net))]);
    await server.close();
    await stopAll(net.nodes);
    await expectAnswersFrom(['--datadir', datadir]);
  });

  it("reads the default store when given a server's own config file", async () => {
    const net = await startNetwork();
    const cwd = tempFolder();
    await filledStore(net, { datadir: join(cwd, 'flow-tx-errors-data') });
    await net.close();
    writeFileSync(
      join(cwd, 'serve.yaml'),
      `access-node: ${net.access.address}\nstore-tx-result-error-messages: true\nrest-addr: 127.0.0.1:0`,
    );
    expect(await warmCli(['get', '--config', 'serve.yaml', '--block', 1003], { cwd })).toMatchObject({
      code: 0,
      stderr: '',
    });
  });

  it('keeps terminal escapes in a message as text, and exact in JSON', async () => {
    const net = await startNetwork();
    const text = 'panic: \u001b[2J\u009b31m\u202egnp.exe\rover\n\tnext line';
    const block = sealFailing(net, text);
    const ask = (...flags) =>
      warmCli(['get', '--block', block.height, '--index', 1, ...nodeFlags(net), ...flags]);
    const [plain, json] = [await ask(), await ask('--json')];
    expect(plain.stdout).toContain('panic: \\u001b[2J\\u009b31m\\u202egnp.exe\\u000dover\n\tnext line\n');
    expect(json.stdout).toMatch(/^[ -~\n]*$/);
    expect(JSON.parse(json.stdout).error_message).toBe(text);
  });

  it('exits 0 for a clean block, and 1 for a success, a placeholder or an unknown block', async () => {
    const net = await startNetwork({ access: { mode: 'local' } });
    await stopAll(net.executionNodes);
    const { url } = await serve(net);
    const get = (...flags) => warmCli(['get', '--server', url, ...flags]);
    expect([
      await get('--block', 1001),
      await get('--block', 1001, '--index', 0, '--json'),
      await get('--block', 1003),
      await get('--block', ID),
    ]).toMatchObject([
      { code: 0, stdout: expect.stringMatching(/^No .* 1001 /) },
      { code: 1, stdout: expect.stringContaining('"reason": "not_failed"') },
      { code: 1, stdout: expect.stringContaining('placeholder') },
      { code: 1, stdout: '', stderr: expect.stringContaining(ID) },
    ]);
  });

  it('names the heights that only a later page of an id could not see', async () => {
    const pruned = { start_height: '5', end_height: '9', state: 'pruned' };
    const pages = [
      { errors: [], next_cursor: 'more', incomplete: [] },
      { errors: [], next_cursor: null, incomplete: [pruned] },
    ];
    const { url } = await serveHttp((_request, response) => response.end(JSON.stringify(pages.shift())));
    const { stdout } = await warmCli(['get', '--server', url, '--tx', ID, '--json']);
    expect(JSON.parse(stdout).incomplete).toEqual([pruned]);
  });

  it('does not call a block clean whose only failure was removed', async () => {
    const block = { block_id: ID, block_height: '7', state: 'partial', errors: [], omitted: [2] };
    const { url } = await serveHttp((_request, response) => response.end(JSON.stringify(block)));
    expect(await warmCli(['get', '--server', url, '--block', 7])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^1 transaction.*\n.*partial.* 2 /),
    });
  });

  it('says so when nothing answers at --server or --access-node', async () => {
    const net = await startNetwork();
    await net.close();
    const answers = await Promise.all(
      ['--server', '--access-node'].map((flag) => cli(['get', '--tx', ID, flag, net.access.address])),
    );
    for (const answer of answers)
      expect(answer).toMatchObject({ code: 1, stderr: expect.stringContaining(net.access.address) });
  });
});

describe('status --check', () => {
  it('exits 0 on a whole store, and 1 with the heights of a gap', async () => {
    const net = await startNetwork();
    const server = await serve(net);
    await server.completeUpTo(1020);
    const check = () => warmCli(['status', '--check', '--server', server.url]);
    expect(await check()).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/Complete +21 blocks: 1000-1020/),
    });
    await stopAll(net.executionNodes);
    net.chain.sealMany(2);
    await server.triedUpTo(1022);
    expect(await check()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^.*placeholder.* 1021-1022\n$/),
    });
  });
});

it.each(['--rest-addr', '--rpc-addr'])('a %s that is taken gets one line and exit 1', async (flag) => {
  const net = await startNetwork();
  const { code, stderr } = await cli([
    'serve',
    ...nodeFlags(net),
    ...ANY_PORTS,
    '--loglevel',
    'warn',
    flag,
    net.access.address,
  ]);
  expect({ code, stderr }).toEqual({
    code: 1,
    stderr: expect.stringMatching(`^.*${net.access.address}.*${flag}.*\n$`),
  });
});

describe('wrong use gets one line and exit 2, and writes nothing', () => {
  const serving = ['serve', '--store-tx-result-error-messages', '--access-node', '127.0.0.1:1'];
  it.each([
    [[], '--help'],
    [['serve'], '--access-node'],
    [[...serving, '--datadri', 'x'], '--datadir'],
    [[...serving, '--node-infos', 'absent.json'], '--node-infos absent.json'],
    [['get', '--server', '127.0.0.1:1', '--tx', 'abc'], '"abc"'],
    [['get', '--index', '1'], '--tx'],
    [['get', '--block', '1', '--index', '1', '--tx', ID], '--index'],
    [['status'], './flow-tx-errors-data'],
    [['demo', '--messages', 'absent.jsonl'], '--messages absent.jsonl'],
  ])('%j', async (args, named) => {
    const cwd = tempFolder();
    const { code, stdout, stderr } = await warmCli(args, { cwd });
    expect({ code, stdout, files: readdirSync(cwd) }).toEqual({ code: 2, stdout: '', files: [] });
    expect(stderr).toMatch(/^flow-tx-errors: .*\n$/);
    expect(stderr).toContain(named);
  });

  it('a start below the first block of an Access node that comes up late', async () => {
    const net = await startNetwork({ rootHeight: 5000 });
    await net.access.stop();
    const server = await startServer([
      ...nodeFlags(net),
      '--store-tx-result-error-messages',
      '--start-height',
      1,
    ]);
    await net.access.start();
    expect(await server.exited).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/--start-height.* 1\b.* 5000/),
    });
  });
});

describe('serve', () => {
  it('takes its settings from flags, the environment and a file together', async () => {
    const net = await startNetwork();
    const config = join(tempFolder(), 'config.yaml');
    writeFileSync(
      config,
      `access-node: ${net.access.address}\nstore-tx-result-error-messages: true\nstart-height: 1001\nend-height: 1002\n`,
    );
    const env = {
      FLOW_TX_ERRORS_CONFIG: config,
      FLOW_TX_ERRORS_START_HEIGHT: '1005',
      FLOW_TX_ERRORS_END_HEIGHT: '1006',
    };
    const server = await startServer(['--end-height', 1010], { env });
    expect((await server.completeUpTo(1010)).intended_range.start_height).toBe('1005');
    expect(readdirSync(server.cwd)).toEqual(['flow-tx-errors-data']);
  });

  it('leaves the disk alone without the store flag', async () => {
    const net = await startNetwork();
    const server = await startServer(nodeFlags(net));
    expect((await server.block(1003)).body.state).toBe('complete');
    expect((await server.stop('SIGTERM')).code).toBe(0);
    expect(readdirSync(server.cwd)).toEqual([]);
  });

  it('prints help for each command', async () => {
    const { code, stdout } = await startCli(['serve', '--help']).exited;
    expect(code).toBe(0);
    expect(stdout).toContain('--fixed-execution-node-ids');
  });
});

describeWith('script', 'logs on a terminal', () => {
  it('are lines for people, not JSON', async () => {
    const net = await startNetwork();
    const command = ['exec', process.execPath, CLI, 'serve', ...nodeFlags(net), ...ANY_PORTS].join(' ');
    const terminal = launch('script', ['-qfec', command, '/dev/null'], { env: { NO_COLOR: '1' } });
    const [line] = await outputOf(terminal, 'stdout', /^.*listening.*\}/m);
    expect(line).toMatch(/^\[\d\d:\d\d:\d\d\] INFO: listening \{"rest":"127\.0\.0\.1:\d+"/);
    await terminal.stop('SIGTERM');
  });
});
