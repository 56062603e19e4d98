// Commands that are given a service's own settings, while it runs and after it has stopped.
import { appendFileSync, cpSync, existsSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { databaseUrlFor, describeWithPostgres } from '../test/support/backends.js';
import { tempFolder } from '../test/support/cleanup.js';
import { listenLocally } from '../test/support/listen.js';
import { itSlow } from '../test/support/programs.js';
import { adminClient } from './support/admin.js';
import { failingHeights, serve, startNetwork, stopAll } from './support/network.js';
import { lastingPort } from './support/ports.js';
import { nodeFlags, outputOf, startCli } from './support/process.js';
import { warmCli } from './support/warm-cli.js';

const TOKEN = 'c4nary';
const freeAddress = async (host = '127.0.0.1') => `${host}:${await lastingPort()}`;
const usesServer = ({ stderr }) => /server at [\d.:]+\n/.test(stderr);

function fileWith(settings) {
  const path = join(tempFolder(), 'config.json');
  writeFileSync(path, JSON.stringify(settings));
  return path;
}

async function settingsFor(net, more = {}) {
  return {
    accessNode: net.access.address,
    executionNodes: net.executionNodesFlag,
    storeTxResultErrorMessages: true,
    datadir: tempFolder(),
    restAddr: await freeAddress(),
    rpcAddr: '127.0.0.1:0',
    ...more,
  };
}

async function running(more = {}) {
  const net = await startNetwork();
  const settings = await settingsFor(net, more);
  const service = await serve(net, settings);
  await service.completeUpTo(net.chain.sealedHeight);
  const block = net.chain.blocks().find(({ height }) => height === failingHeights(net)[0]);
  const run = (args, others = {}) => warmCli([...args, '--config', fileWith({ ...settings, ...others })]);
  return { net, settings, service, block, run };
}

const withAdmin = async () => ({ adminAddr: await freeAddress(), adminToken: TOKEN });
const jobsOf = async ({ adminAddress }) =>
  (await adminClient(adminAddress).send('GET', 'jobs', undefined, { authorization: `Bearer ${TOKEN}` })).body
    .jobs;

/** Another program, which answers everything or nothing. */
async function stranger(answers) {
  const heard = [];
  const server = createServer((request, response) => {
    heard.push(request.headers);
    if (answers) response.end('{}');
  });
  return { heard, address: `127.0.0.1:${(await listenLocally(server)).port}` };
}

describe('with the settings of a service', () => {
  itSlow('every command uses the server while it runs, and the store afterwards', async () => {
    const { service, block, run } = await running(await withAdmin());
    const archive = tempFolder();
    const text = JSON.stringify(block.failures[0].errorMessage);
    for (const isRunning of [true, false]) {
      for (const [args, expected = ''] of [
        [['status', '--json'], '"addresses"'],
        [['get', '--json', block.failures[0].transactionId], text],
        [['search', '--all', '--json'], text],
        [['groups']],
        [['tail', '--start-from', block.height, '--ignore-live', '--json'], text],
        [['backfill']],
        [['verify', '--cross-check']],
        [['export', '--to', archive]],
        [['import', '--from', archive]],
      ]) {
        const result = await run(args);
        expect({ args, ...result }).toMatchObject({
          args,
          code: 0,
          stdout: expect.stringContaining(expected),
        });
        expect(usesServer(result)).toBe(isRunning);
      }
      if (isRunning)
        expect((await jobsOf(service)).map(({ type }) => type).sort()).toEqual(['backfill', 'verify']);
      await service.close();
    }
  });

  it('takes them from variables too, dials loopback for a wildcard, and passes by a proxy', async () => {
    const { settings } = await running();
    const proxy = await stranger(true);
    const env = {
      FLOW_TX_ERRORS_DATADIR: settings.datadir,
      FLOW_TX_ERRORS_REST_ADDR: settings.restAddr.replace('127.0.0.1', '0.0.0.0'),
      FLOW_TX_ERRORS_USE_PROXY: 'true',
      http_proxy: `http://${proxy.address}`,
    };
    expect(await warmCli(['status', '--check'], { env })).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(settings.restAddr),
    });
    expect(proxy.heard).toEqual([]);
  });

  it('reads through REST without an admin listener, and says what a job needs', async () => {
    const { run } = await running();
    const archive = tempFolder();
    for (const args of [['verify'], ['export', '--to', archive]]) expect((await run(args)).code).toBe(0);
    for (const args of [['backfill'], ['import', '--from', archive], ['verify', '--shutdown', '--record']])
      expect(await run(args)).toMatchObject({ code: 2, stderr: expect.stringContaining('admin-addr') });
  });

  it('reads through REST without the token, and asks for it for a job', async () => {
    const { run } = await running(await withAdmin());
    expect((await run(['status'], { adminToken: undefined })).code).toBe(0);
    for (const adminToken of [undefined, 'wrong'])
      expect(await run(['backfill'], { adminToken })).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('--admin-token'),
      });
  });

  itSlow('finds the server of a relative folder from elsewhere, and makes no second store', async () => {
    const net = await startNetwork();
    const config = fileWith(await settingsFor(net, { datadir: './store', ...(await withAdmin()) }));
    await outputOf(startCli(['serve', '--config', config]), 'stderr', /"listening"/);
    appendFileSync(config, '\n');
    const cwd = tempFolder();
    expect(usesServer(await warmCli(['backfill', '--config', config], { cwd }))).toBe(true);
    expect(existsSync(join(cwd, 'store'))).toBe(false);
  });

  it('uses the server of a file that holds nothing but its address', async () => {
    const { settings, service } = await running();
    const args = ['groups', '--config', fileWith({ restAddr: settings.restAddr })];
    const cwd = tempFolder();
    cpSync(settings.datadir, join(cwd, 'flow-tx-errors-data'), { recursive: true });
    expect(usesServer(await warmCli(args, { cwd }))).toBe(true);
    await service.close();
    expect(await warmCli(args)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(settings.restAddr),
    });
  });

  it('says that a historic server must stop for a job', async () => {
    const { net, settings, service, run } = await running();
    await service.close();
    await serve(net, { ...settings, historic: true });
    expect(await run(['backfill'])).toMatchObject({ code: 2, stderr: expect.stringContaining('--historic') });
  });
});

describe('another server on the port', () => {
  it('is not used for a copy of its store, nor for a store that is yet to be made', async () => {
    const { net, settings, service, run } = await running(await withAdmin());
    const datadir = tempFolder();
    cpSync(settings.datadir, datadir, { recursive: true });
    const made = join(tempFolder(), 'new');
    for (const result of [
      await run(['status'], { datadir }),
      await run(['backfill', '--end-height', net.chain.rootHeight + 1], { datadir: made }),
    ])
      expect(result).toMatchObject({
        code: 0,
        stderr: expect.stringContaining(`--server http://${settings.restAddr}`),
      });
    expect(existsSync(made)).toBe(true);
    expect(await jobsOf(service)).toEqual([]);
  });

  itSlow("is not used with another network's settings for the same folder", async () => {
    const { block, run } = await running();
    const other = await startNetwork({ blocks: 1 });
    expect(await run(['get', block.height], { accessNode: other.access.address })).toMatchObject({
      code: 1,
      stdout: '',
    });
  });

  itSlow('ends a tail, which goes on as long as its own server comes back', async () => {
    const { net, settings, service } = await running();
    const tail = startCli(['tail', '--config', fileWith(settings)]);
    await outputOf(tail, 'stderr', /starting at/);
    await service.close();
    const again = await serve(net, settings);
    net.chain.seal({ transactions: [{ error: 'meanwhile' }] });
    await outputOf(tail, 'stdout', /meanwhile/);
    await again.close();
    net.chain.seal({ transactions: [{ error: 'elsewhere' }] });
    await serve(net, { restAddr: settings.restAddr });
    await outputOf(tail, 'stderr', /--cursor[^]*another store/);
    expect(tail.stdout).not.toContain('elsewhere');
  });

  itSlow.each([true, false])(
    'gets no token, and does not stop the command (answers: %s)',
    async (answers) => {
      const { service, run } = await running();
      await service.close();
      const { address, heard } = await stranger(answers);
      const result = await run(['verify'], { restAddr: address, adminAddr: address, adminToken: TOKEN });
      expect([result.code, heard.length]).toEqual([0, 2]);
      expect(JSON.stringify(heard)).not.toContain(TOKEN);
    },
  );

  it('is not dialled when a flag names a store or a node', async () => {
    const { net, settings, service, block, run } = await running();
    await service.close();
    const { address, heard } = await stranger(true);
    for (const flags of [['--datadir', settings.datadir], nodeFlags(net)])
      expect((await run(['get', block.height, ...flags], { restAddr: address })).code).toBe(0);
    expect(heard).toEqual([]);
  });
});

describeWithPostgres('with the settings of a service on PostgreSQL', () => {
  it('uses its server, and not that of another schema', async () => {
    const { net, service, run } = await running({ databaseUrl: databaseUrlFor(), ...(await withAdmin()) });
    expect(usesServer(await run(['status']))).toBe(true);
    expect(usesServer(await run(['backfill']))).toBe(true);
    const args = ['backfill', '--end-height', net.chain.rootHeight + 1];
    // A job needs no admin listener here, because the database can be shared.
    for (const others of [{ databaseUrl: databaseUrlFor() }, { adminAddr: undefined }]) {
      const result = await run(args, others);
      expect([result.code, usesServer(result)]).toEqual([0, false]);
    }
    expect(await jobsOf(service)).toHaveLength(1);
  });

  it('uses its server where the URL is a secret that the command lacks', async () => {
    const { run } = await running({ databaseUrl: databaseUrlFor() });
    expect(usesServer(await run(['status'], { databaseUrl: undefined }))).toBe(true);
  });
});

describe('get with an argument', () => {
  it('asks the node of a past spork, with no other node and no store', async () => {
    const net = await startNetwork();
    const { id, failures } = net.chain.block(failingHeights(net)[0]);
    for (const subject of [id, failures[0].transactionId]) {
      const result = await warmCli([
        'get',
        subject,
        '--json',
        '--historical-access-addr',
        net.access.address,
      ]);
      expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining(failures[0].transactionId) });
    }
  });

  it('finds each kind, and with the nodes gone what is stored', async () => {
    const { net, service, block, run } = await running();
    const [{ transactionId, index }] = block.failures;
    const bodyOf = async (...args) => JSON.parse((await run(['get', '--json', ...args])).stdout);
    const unknown = 'ee'.repeat(32);
    expect((await bodyOf(unknown)).reason).toBe('unknown_transaction');
    const clean = net.chain.seal({ transactions: [{}] });
    await service.completeUpTo(clean.height);
    expect((await bodyOf(clean.transactions[0].id)).reason).toBe('not_failed');
    await service.close();
    await stopAll(net.nodes);

    const entry = { transaction_id: transactionId, index };
    expect((await bodyOf(`0x${transactionId.toUpperCase()}`)).errors).toMatchObject([entry]);
    for (const ref of [block.id, block.height]) {
      expect(await bodyOf(ref)).toMatchObject({ block_id: block.id, state: 'complete' });
      expect(await bodyOf(ref, '--index', index)).toMatchObject(entry);
      expect(await bodyOf(ref, '--tx', transactionId)).toMatchObject(entry);
    }
    expect((await bodyOf(unknown)).reason).toBe('unavailable');
  });
});
