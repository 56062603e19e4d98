// The public presets are tested by their settings, or with --access-node on loopback. None is ever dialled.
import { readdirSync } from 'node:fs';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { parseArguments } from '../src/cli/arguments.js';
import type { Devnet } from '../src/devnet/index.js';
import { resolveStartHeight } from '../src/ingest/start-height.js';
import { NOTHING_HELD } from '../src/store/coverage.js';
import { tempFolder } from '../test/support/cleanup.js';
import { itSlow, itVariants } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { runEmulator, serveEmulator } from './support/emulator.js';
import { resultClient } from './support/gateway.js';
import { httpCall } from './support/http.js';
import { expectServed, range, sealFailing, serve, startNetwork } from './support/network.js';
import { cli } from './support/process.js';

const TEXT = '[Error Code: 1101] error caused by: panic: sold out 📦\n\n';

const configOf = async (line: string, env = {}) =>
  (await parseArguments(line.split(' '), env)).invocation.config;

const servePreset = (net: Pick<Devnet, 'access'>, network: string, config = {}, hooks = {}) =>
  serve({ access: net.access }, { network, ...config }, hooks);

describe('--network', () => {
  itVariants([
    ['mainnet', 'access.mainnet.nodes.onflow.org', 9000, 10],
    ['testnet', 'access.devnet.nodes.onflow.org', 9000, 10],
    ['emulator', '127.0.0.1', 3569, undefined],
  ])('%s stands for its Access node and rate, and leaves ranges alone', async (name, host, port, rate) => {
    for (const command of ['serve --live-only', 'verify']) {
      expect(await configOf(`${command} --network ${name}`)).toMatchObject({
        accessNode: { host, port, tls: false },
        maxRequestsPerSecond: rate,
        startHeight: undefined,
      });
    }
  });

  it('yields to every other setting', async () => {
    const env = { FLOW_TX_ERRORS_MAX_REQUESTS_PER_SECOND: '3', FLOW_TX_ERRORS_ACCESS_NODE: '127.0.0.1:1' };
    expect(await configOf('serve --network mainnet --start-height=-100', env)).toMatchObject({
      accessNode: { host: '127.0.0.1', port: 1 },
      maxRequestsPerSecond: 3,
      startHeight: -100,
    });
  });

  it("gives the gateway the emulator's REST port only with the emulator's own address", async () => {
    const gateway = 'serve --network emulator --gateway-rest-addr 127.0.0.1:0';
    expect((await configOf(gateway)).accessRestUrl?.port).toBe('8888');
    await expect(configOf(`${gateway} --access-node 127.0.0.1:1`)).rejects.toThrow('--access-rest-url');
  });

  it('goes on with the history that an earlier run left unfinished', () => {
    const settings = { startHeight: undefined, endHeight: undefined, liveOnly: false, recentBlocks: 1000 };
    const coverage = { ...NOTHING_HELD, intended: { from: 500, to: 1600 } };
    expect(resolveStartHeight(settings, { firstHeight: 0, sealedHeight: 9000 }, coverage)).toBe(500);
  });

  it('names the choices when it is misspelled', async () => {
    await expect(configOf('serve --network devnet')).rejects.toThrow('mainnet, testnet, emulator');
  });

  itVariants([
    [{}, range(1200, 2200)],
    [{ liveOnly: true }, range(2200, 2200)],
    [{ endHeight: 2100 }, range(1100, 2100)],
    [{ startHeight: -100 }, range(2100, 2200)],
  ])('starts a public network at a recent block, given %j', async (config, intended) => {
    const net = await startNetwork({ chainId: 'flow-testnet', blocks: 1200, failureRate: 0 });
    const server = await servePreset(net, 'testnet', { ...config, maxRequestsPerSecond: 200 });
    const status = await server.until((now) => now.intended_range, 'the range');
    expect(status.intended_range).toEqual(intended);
  });

  it('refuses a node of another chain, and makes no store', async () => {
    const datadir = tempFolder();
    await expect(servePreset({ access: await runEmulator() }, 'mainnet', { datadir })).rejects.toThrow(
      /--network mainnet.*flow-mainnet.*flow-emulator/,
    );
    expect(readdirSync(datadir)).toEqual([]);
  });

  it("refuses the emulator's store for testnet without a call, and names the remedy", async () => {
    const datadir = tempFolder();
    await (await serveEmulator(await runEmulator(), { datadir })).close();
    const net = await startNetwork({ chainId: 'flow-testnet' });

    await expect(servePreset(net, 'testnet', { datadir })).rejects.toThrow(
      /flow-emulator.*--datadir \.\/flow-tx-errors-testnet/,
    );
    expect(net.access.callCount()).toBe(0);
  });
});

describe("a public preset's rate", () => {
  itSlow(
    "stays under a limit just above it, and keeps up with mainnet's pace while history fills",
    async () => {
      // Polling costs more calls than a subscription, so this is the harder case.
      const access = { rateLimit: { perSecond: 11, burst: 10 }, subscriptions: false };
      const net = await startNetwork({ chainId: 'flow-mainnet', blocks: 1100, access });
      const stored = new Set<number>();
      const server = await servePreset(net, 'mainnet', {}, { onBlock: ({ height }) => stored.add(height) });

      const lags: number[] = [];
      const sealing = setInterval(() => {
        const { height } = net.chain.seal();
        lags.push(height - Math.max(2100, ...stored));
      }, 800);
      await waitFor(() => stored.has(2104), 'four new blocks').finally(() => clearInterval(sealing));

      expect(Math.max(...lags)).toBeLessThanOrEqual(3);
      expect([...stored].filter((height) => height < 2100).length).toBeGreaterThan(0);
      expect(net.access.refusals).toBe(0);
      expect(await server.status()).toMatchObject({ ready: true, placeholder_blocks: 0 });
    },
  );

  itSlow('does not leave blocks without their accounts', async () => {
    const net = await startNetwork({ chainId: 'flow-mainnet', blocks: 1100, failureRate: 1 });
    const blocks = [];
    await servePreset(net, 'mainnet', { indexAccounts: true }, { onBlock: (block) => blocks.push(block) });
    await waitFor(() => blocks.length >= 4, 'four blocks');
    expect(blocks.filter(({ accountsIndexed }) => !accountsIndexed)).toEqual([]);
  });
});

describe('the emulator', () => {
  it('is indexed from its genesis, and a pending transaction is not called a success', async () => {
    const emulator = await runEmulator({ blocks: 3 });
    const server = await serveEmulator(emulator);
    await server.completeUpTo(sealFailing(emulator, TEXT, 'another').height);
    await expectServed(server, emulator.chain.blocks());

    const id = 'cd'.repeat(32);
    emulator.pendingIds.add(id);
    expect((await server.transaction(id)).body).toMatchObject({
      reason: 'unknown_transaction',
      message: expect.stringContaining('pending'),
    });
  });

  it('is indexed from its genesis even if it had no blocks to give at first', async () => {
    const fault = ({ method, height }) =>
      method === 'GetBlockHeaderByHeight' && height !== 7 ? { status: Status.NOT_FOUND } : undefined;
    const emulator = await runEmulator({ blocks: 7 });
    emulator.fault = fault;
    const server = await serveEmulator(emulator);
    expect((await server.until((now) => now.intended_range, 'the range')).intended_range).toEqual(
      range(0, 7),
    );
  });

  itVariants(['crossCheck', 'executionDataNode'])(
    'loses no failed scheduled transaction to %s',
    async (flag) => {
      const emulator = await runEmulator();
      const server = await serveEmulator(emulator, { [flag]: flag === 'crossCheck' || emulator.address });
      emulator.chain.seal({ transactions: [{}], scheduled: [{ error: TEXT }] });
      emulator.chain.seal({ transactions: [{ error: 'by a user' }], scheduled: [{ error: TEXT }] });
      emulator.chain.seal({});

      await server.completeUpTo(3);
      await expectServed(server, emulator.chain.blocks());
    },
  );

  it('answers through the gateway as it does directly, also after a restart', async () => {
    const emulator = await runEmulator();
    const gateways = { gatewayRpcAddr: '127.0.0.1:0', gatewayRestAddr: '127.0.0.1:0' };
    const server = await serveEmulator(emulator, { ...gateways, accessRestUrl: emulator.restUrl });
    const client = resultClient(server.gatewayRpcAddress);

    for (const text of [TEXT, 'after the restart']) {
      await emulator.restart();
      const [{ transactionId }] = sealFailing(emulator, text).failures;
      const path = `/v1/transaction_results/${transactionId}`;
      const fronted = await httpCall(`http://${server.gatewayRestAddress}`, path);
      expect(JSON.parse(fronted.text).error_message).toBe(text);
      expect(fronted.text).toBe((await httpCall(emulator.restUrl, path)).text);
      const request = { id: Buffer.from(transactionId, 'hex') };
      expect(await client.raw('GetTransactionResult', request)).toEqual(
        await resultClient(emulator.address).raw('GetTransactionResult', request),
      );
    }
  });

  itSlow('is asked by get without a store, and get says how to start it when it is not running', async () => {
    const emulator = await runEmulator();
    const [{ transactionId }] = sealFailing(emulator, TEXT).failures;
    const cwd = tempFolder();
    const args = ['get', '--tx', transactionId, '--network', 'emulator', '--access-node', emulator.address];

    expect(await cli(args, { cwd })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('sold out 📦'),
    });
    await emulator.stop();
    expect(await cli(args, { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('flow emulator'),
    });
    expect(readdirSync(cwd)).toEqual([]);
  });
});
