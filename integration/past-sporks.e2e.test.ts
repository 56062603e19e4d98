import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { databaseUrlFor, describeWithPostgres } from '../test/support/backends.js';
import { tempFolder } from '../test/support/cleanup.js';
import { describeWith, itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { expectText, openPage, panel, sidewaysOverflow, useChromium } from './support/browser.js';
import { executionClient } from './support/grpc.js';
import { expectServed, range, serve, startNetwork, stopAll } from './support/network.js';
import { nodeFlags, outputOf, startCli, startServer } from './support/process.js';
import { warmCli } from './support/warm-cli.js';

const allNodes = (net) => [...nodeFlags(net), '--historical-access-addr', net.historicalAccessFlag];
const resultCalls = ({ access }) => access.calls.filter(({ method }) => method.includes('TransactionResult'));

/** Lets the node answer about heights up to `last` only, until the result is called. */
function holdAbove({ access }, last) {
  let release;
  const until = new Promise((resolve) => (release = resolve));
  access.fault = ({ method, height }) =>
    method.includes('Transaction') && height > last ? { until } : undefined;
  return () => ((access.fault = undefined), release());
}

async function backfill(net, datadir, ...args) {
  const { code, stdout, stderr } = await warmCli([
    'backfill',
    '--json',
    '--datadir',
    datadir,
    ...allNodes(net),
    ...args,
  ]);
  return { code, stderr, report: stdout && JSON.parse(stdout) };
}

describe('five sporks of different eras', () => {
  const eras = ['mainnet15', 'mainnet17', 'mainnet20', 'mainnet23'];

  it('are filled through an outage and a restart, pass verify, and are served exactly with all nodes gone', async () => {
    const net = await startNetwork({
      chainId: 'flow-mainnet',
      rootHeight: 7601063,
      pastSporks: eras.map((era) => ({ blocks: 40, access: { era } })),
      blocks: 40,
    });
    const [oldest, second, third] = net.pastSporks;
    const datadir = tempFolder();
    const flags = ['--store-tx-result-error-messages', '--datadir', datadir, ...allNodes(net)];
    const filled = (position) => (status) => status.sporks.at(position)?.complete_blocks === 41;

    // One node is down from the start, and another goes down in mid-run.
    await second.stop();
    const release = holdAbove(third, third.rootHeight + 20);
    const first = await startServer(flags);
    await first.until(
      (status) => filled(0)(status) && filled(-2)(status) && filled(-1)(status),
      'the others',
    );
    await first.until(({ sporks }) => sporks[1].complete_blocks > 1, 'a part of the third spork');
    await third.stop();
    release();
    const during = await first.until((status) => status.historical_nodes[2].state === 'down', 'the outage');
    expect(during.ranges.missing[0]).toEqual(range(second.rootHeight, second.endHeight));
    expect(during.sporks[1].complete_blocks).toBeLessThan(41);
    await first.stop('SIGKILL');

    // The oldest spork is stored, so its node may go for good.
    await oldest.stop();
    net.chain.sealMany(5);
    const restarted = await startServer(flags);
    await Promise.all([second.start(), third.start()]);
    await restarted.completeUpTo(net.chain.sealedHeight);
    expect((await warmCli(['status', '--check', '--server', restarted.url])).code).toBe(0);
    expect((await restarted.stop('SIGTERM')).code).toBe(0);

    await oldest.start();
    const verify = ['verify', '--json', '--datadir', datadir];
    const withNodes = await warmCli([...verify, ...allNodes(net), '--cross-check', '--sample', 1000]);
    expect(JSON.parse(withNodes.stdout)).toMatchObject({ ok: true, findings: [] });
    await net.close();
    expect(JSON.parse((await warmCli(verify)).stdout)).toMatchObject({
      ok: true,
      range: range(oldest.rootHeight, net.chain.sealedHeight),
    });

    const server = await startServer(['--historic', '--datadir', datadir]);
    await expectServed(server, net.chain.blocks());
    const rpc = executionClient(server.rpcAddress);
    for (const { id, failures } of net.chain.blocks()) expect(await rpc.byBlock(id)).toEqual(failures);
    const { sporks, failures } = await server.status();
    expect(sporks.map((spork) => spork.complete_blocks)).toEqual([41, 41, 41, 41, 46]);
    expect(failures).toBe(net.chain.blocks().flatMap((block) => block.failures).length);
    expect(failures).toBeGreaterThan(100);
  });
});

describe('backfill with --historical-access-addr', () => {
  /** Heights 1000-1010 and 1011-1021 are past sporks, and 1022-1032 is the live one. */
  const threeSporks = () => startNetwork({ pastSporks: [{ blocks: 10 }, { blocks: 10 }], blocks: 10 });

  it('fills every spork with its accounts, and shows the progress of each', async () => {
    const net = await threeSporks();
    const { code, report, stderr } = await backfill(net, tempFolder(), '--index-accounts');
    expect({ code, report }).toMatchObject({ code: 0, report: { range: range(1000, 1032), findings: [] } });
    for (const heights of ['1000-1010', '1011-1021', '1022-1032'])
      expect(stderr).toContain(`${heights}: 100%`);
  });

  it('names the heights of a node that is gone, and needs it no more once they are stored', async () => {
    const net = await threeSporks();
    const [oldest, middle] = net.pastSporks;
    const datadir = tempFolder();
    await middle.stop();
    const { code, report } = await backfill(net, datadir);
    expect({ code, findings: report.findings }).toMatchObject({
      code: 1,
      findings: [
        { kind: 'missing', ranges: [range(1011, 1021)] },
        { kind: 'unproven', detail: expect.stringContaining(middle.access.address) },
      ],
    });
    await Promise.all([middle.start(), oldest.stop()]);
    expect(await backfill(net, datadir)).toMatchObject({ code: 0, report: { range: range(1000, 1032) } });
  });

  it('does not claim success while a node has never said which heights it has', async () => {
    const net = await threeSporks();
    const datadir = tempFolder();
    await net.access.stop();
    expect(await backfill(net, datadir)).toMatchObject({
      code: 1,
      report: { range: range(1000, 1021), findings: [{ kind: 'unproven' }] },
    });
    expect((await backfill(net, datadir, '--start-height', 1000, '--end-height', 1021)).code).toBe(0);
    expect(await backfill(net, datadir, '--start-height', -5)).toMatchObject({ code: 1, report: '' });
  });

  it('takes a node in that returns while others are still at work', async () => {
    const net = await threeSporks();
    const [oldest, middle] = net.pastSporks;
    await oldest.stop();
    const release = holdAbove(middle, 1015);
    const running = startCli(['backfill', '--json', '--datadir', tempFolder(), ...allNodes(net)]);
    await outputOf(running, 'stderr', new RegExp(oldest.access.address));
    await oldest.start();
    await waitFor(() => resultCalls(oldest).length >= 10, 'the returned node');
    release();
    const { code, stdout } = await running.exited;
    expect({ code, ...JSON.parse(stdout) }).toMatchObject({ code: 0, range: range(1000, 1032) });
  });

  itSlow('waits for the last node at work as long as for the only one', async () => {
    const net = await threeSporks();
    let [isDown, tries] = [false, 0];
    net.pastSporks[0].access.fault = ({ method, height }) => {
      isDown ||= method.includes('Transaction') && height > 1005;
      if (isDown && method === 'GetNetworkParameters') tries++;
      return isDown && tries <= 6 ? { status: Status.UNAVAILABLE } : undefined;
    };
    expect(await backfill(net, tempFolder())).toMatchObject({ code: 0, report: { findings: [] } });
    expect(tries).toBeGreaterThan(6);
  });

  it("leaves an end that no node has confirmed out of the store's range", async () => {
    const net = await threeSporks();
    const datadir = tempFolder();
    await net.pastSporks[0].stop();
    expect((await backfill(net, datadir, '--end-height', 99999)).code).toBe(2);
    await net.access.stop();
    expect((await backfill(net, datadir, '--start-height', 5, '--end-height', 99999)).code).toBe(1);
    const { stdout } = await warmCli(['status', '--json', '--datadir', datadir]);
    expect(JSON.parse(stdout).intended_range).toEqual(range(1011, 1021));
  });

  it('names the node that is down as the cause of blocks that were not rewritten, or lack accounts', async () => {
    const net = await threeSporks();
    const [oldest] = net.pastSporks;
    const datadir = tempFolder();
    await backfill(net, datadir);
    await oldest.stop();
    const detail = expect.stringContaining(oldest.access.address);
    expect((await backfill(net, datadir, '--rewrite', '--index-accounts')).report.findings).toMatchObject([
      { kind: 'kept', ranges: [range(1000, 1010)], detail },
      { kind: 'no_accounts', detail },
    ]);
  });

  it('needs no --access-node', async () => {
    const net = await threeSporks();
    const args = ['--json', '--datadir', tempFolder(), '--historical-access-addr', net.historicalAccessFlag];
    expect(JSON.parse((await warmCli(['backfill', ...args])).stdout)).toMatchObject({
      ok: true,
      range: range(1000, 1021),
    });
  });

  it('refuses a node of another chain by its address, and makes no store', async () => {
    const [net, stranger] = await Promise.all([threeSporks(), startNetwork({ chainId: 'flow-testnet' })]);
    const datadir = join(tempFolder(), 'new');
    const nodes = ['--historical-access-addr', `${stranger.access.address},${net.historicalAccessFlag}`];
    const { code, stderr } = await warmCli(['backfill', '--datadir', datadir, ...nodeFlags(net), ...nodes]);
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining(stranger.access.address) });
    expect(stderr).not.toContain(net.pastSporks[0].access.address);
    expect(existsSync(datadir)).toBe(false);
  });

  it('exits 1 and names a node if none answers', async () => {
    const net = await threeSporks();
    await stopAll(net.nodes);
    expect(await backfill(net, tempFolder())).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(net.access.address),
    });
  });
});

describeWithPostgres('a cluster with --historical-access-addr', () => {
  it('asks each historical node once for a block, and goes on when the member that fills it leaves', async () => {
    const net = await startNetwork({ pastSporks: [{ blocks: 30 }, { blocks: 30 }], blocks: 5 });
    const [oldest, middle] = net.pastSporks;
    const config = {
      datadir: undefined,
      databaseUrl: databaseUrlFor(),
      historicalAccessAddr: net.historicalAccessFlag,
    };
    const release = holdAbove(oldest, 1010);
    const first = await serve(net, config);
    await first.until(({ indexers }) => indexers[0]?.duties.includes('spork-1000'), 'the first member');
    const second = await serve(net, config);
    await second.until(({ sporks }) => sporks[1]?.complete_blocks === 31, 'the middle spork');
    expect(resultCalls(middle)).toHaveLength(30);
    const api = await serve(net, { databaseUrl: config.databaseUrl, role: 'api' });
    const { sporks } = await api.until((status) => status.sporks[1]?.complete_blocks === 31, 'the replica');
    expect(sporks.slice(0, 2)).toMatchObject([
      { filling: { blocks_left: expect.any(Number) } },
      { filling: null },
    ]);
    await first.close();
    release();
    await second.completeUpTo(net.chain.sealedHeight);
    await expectServed(second, net.chain.blocks());
  });
});

describeWith('chromium', 'the page with --historical-access-addr', () => {
  useChromium();

  it("shows each spork's share and time left, and the node that is down, on a phone too", async () => {
    const net = await startNetwork({
      pastSporks: [{ blocks: 10 }, { blocks: 99 }, { blocks: 10 }],
      blocks: 10,
    });
    const [gone, slow] = net.pastSporks;
    await gone.stop();
    holdAbove(slow, slow.rootHeight + 49);
    const server = await serve(net, { historicalAccessAddr: net.historicalAccessFlag });
    await server.until(({ complete_blocks: blocks }) => blocks === 72, 'all that the nodes give');
    const page = await openPage(`${server.url}/?view=coverage`, { viewport: { width: 360, height: 640 } });
    const sporks = panel(page, 'Sporks').getByRole('listitem');
    await expectText(sporks.nth(0), /1,122.*100%/);
    await expectText(sporks.nth(2), /1,011.*50%.*50 blocks left, about \d/);
    await expectText(panel(page, 'Access nodes of past sporks'), /historical-1 down.*historical-2 up/);
    expect(await sidewaysOverflow(page)).toBe(0);
  });
});
