import { expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { RESULTS } from '../test/support/methods.js';
import { waitFor } from '../test/support/wait.js';
import { askedHeights, expectServed, sealFailing, startNetwork } from './support/network.js';
import { serveHistoric } from './support/stream.js';
import { warmCli } from './support/warm-cli.js';

const MAINNET15_ROOT = 21_291_692;

async function run(command, net, datadir, ...flags) {
  const args = [command, '--json', '--access-node', net.access.address, '--datadir', datadir, ...flags];
  const { code, stdout, stderr } = await warmCli(args);
  return code === 2 ? { code, stderr } : { code, ...JSON.parse(stdout) };
}

it('backfill fills a spork of the time of mainnet15 with exact texts, and verify passes', async () => {
  const era = 'mainnet15';
  const chain = { chainId: 'flow-mainnet', rootHeight: MAINNET15_ROOT, blocks: 60 };
  const net = await startNetwork({ ...chain, access: { era }, executionNodes: [{ era }] });
  const datadir = tempFolder();
  const passed = { code: 0, ok: true, findings: [] };

  expect(await run('backfill', net, datadir, '--index-accounts')).toMatchObject(passed);
  expect(await run('verify', net, datadir, '--cross-check', '--sample', 20)).toMatchObject(passed);
  await net.close();
  await expectServed(await serveHistoric(datadir), net.chain.blocks());
});

it('backfill up to the head of a node whose index lags ends complete', async () => {
  const net = await startNetwork({ access: { mode: 'local', indexedHeight: 1017 } });
  sealFailing(net, 'the newest');
  const datadir = tempFolder();
  const running = run('backfill', net, datadir);
  for (let height = 1018; height <= 1021; height++) {
    const polls = () => askedHeights(net.access, RESULTS).filter((asked) => asked === height).length;
    await waitFor(() => polls() >= 4, `polls of ${height}`);
    net.access.indexedHeight = height;
  }

  expect(await running).toMatchObject({ code: 0, ok: true, notes: [] });
  await expectServed(await serveHistoric(datadir), net.chain.blocks());
});
