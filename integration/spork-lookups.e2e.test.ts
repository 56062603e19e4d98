import { describe, expect, it } from '@jest/globals';
import { databaseUrlFor, describeWithPostgres } from '../test/support/backends.js';
import { describeWith } from '../test/support/programs.js';
import { expectText, heading, openPage, panel, useChromium } from './support/browser.js';
import { filledStore, sealFailing, serve, startNetwork } from './support/network.js';
import { entryOf, serveSporks, startSporks } from './support/past-sporks.js';
import { cli } from './support/process.js';

describe('get with --historical-access-addr', () => {
  it('connects only to the nodes that it needs', async () => {
    const { net, sporks } = await startSporks(['current', 'mainnet20']);
    const [oldest, newer] = sporks;
    const nodes = [
      '--access-node',
      net.access.address,
      '--historical-access-addr',
      `${newer.access.address},${oldest.access.address}`,
    ];
    const { code, stdout } = await cli([
      'get',
      '--tx',
      newer.failure,
      '--json',
      '--hedge-delay',
      '1h',
      ...nodes,
    ]);
    expect({ code, body: JSON.parse(stdout) }).toMatchObject({ code: 0, body: { errors: [entryOf(newer)] } });
    expect(oldest.access.callCount()).toBe(0);
  });

  it('needs no live node, and shows a result that names no block', async () => {
    const { net, sporks } = await startSporks(['mainnet6']);
    const { code, stdout } = await cli([
      'get',
      sporks[0].failure,
      '--historical-access-addr',
      net.historicalAccessFlag,
    ]);
    expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringContaining('panic: spork 0') });
    expect(stdout).not.toMatch(/null|undefined/);
  });

  it('refuses a node of another chain by its address', async () => {
    const { net, sporks } = await startSporks(['current']);
    const { address } = (await startNetwork({ chainId: 'flow-testnet', blocks: 1, rootHeight: 10 })).access;
    const nodes = ['--access-node', net.access.address, '--historical-access-addr', address];
    expect(await cli(['get', sporks[0].failure, ...nodes])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(address),
    });
  });
});

describe('get with a store and a hung Access node', () => {
  it('gives a stored answer, and refuses a store of another network', async () => {
    const net = await startNetwork({ chainId: 'flow-testnet', blocks: 0 });
    const { height, failures } = sealFailing(net, 'stored');
    const store = ['--datadir', await filledStore(net), '--access-client-timeout', '1h'];
    net.access.fault = 'hang';
    const get = (...args) => cli(['get', ...args, ...store, '--access-node', net.access.address]);
    const stored = { code: 0, stdout: expect.stringContaining('stored') };
    expect(await get(String(height), '--execution-nodes', 'discover')).toMatchObject(stored);
    expect(await get(failures[0].transactionId, '--network', 'testnet')).toMatchObject(stored);
    expect(await get(String(height), '--network', 'mainnet')).toMatchObject({ code: 2 });
  });
});

describeWithPostgres('serve --role api', () => {
  it('asks the historical nodes about what the store lacks, and writes nothing', async () => {
    const { net, sporks } = await startSporks(['mainnet20', 'current']);
    const databaseUrl = databaseUrlFor();
    await (await serve(net, { databaseUrl })).completeUpTo(1006);
    const api = await serveSporks(net, { databaseUrl, role: 'api' });
    for (const spork of sporks) {
      expect((await api.transaction(spork.failure)).body.errors).toMatchObject([entryOf(spork)]);
      expect((await api.block(spork.block.height)).body.errors).toMatchObject([entryOf(spork)]);
    }
    expect(await api.status()).toMatchObject({ failures: 0 });
  });
});

describeWith('chromium', 'the page', () => {
  useChromium();

  it.each(['current', 'mainnet6'])('shows a result of era %s whose block no node has', async (era) => {
    const { net, sporks } = await startSporks([era]);
    net.access.historicalNodes = [sporks[0].access];
    const server = await serve(net);
    const page = await openPage(`${server.url}/?tx=${sporks[0].failure}`);
    await expectText(heading(page), 'spork 0');
    await expectText(panel(page, 'Details'), era === 'current' ? '1,001, index 1' : 'index 1');
    expect(await page.locator('main').innerText()).not.toMatch(/null|NaN|Invalid|1970/);
  });
});
