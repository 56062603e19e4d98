import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { expectServed, range, sealFailing, serve, startNetwork, stopAll } from './support/network.js';
import { warmCli } from './support/warm-cli.js';

const REPEATED = 'ab'.repeat(32);

/** An Access node that has stored messages itself, and whose Execution nodes are gone. */
async function startStoringNode(access) {
  const net = await startNetwork({
    blocks: 10,
    failureRate: 0.7,
    access: { storesMessages: true, ...access },
  });
  net.chain.seal({ transactions: ['first', undefined, 'second'].map((error) => ({ id: REPEATED, error })) });
  net.chain.seal({ scheduled: [{ error: 'scheduled' }], systemError: 'system' });
  sealFailing(net, 'line\n\ttab é 💥 ', 'x'.repeat(100_000));
  net.chain.seal({ transactions: [{}] });
  await stopAll(net.executionNodes);
  return net;
}

async function backfill(net, datadir, ...flags) {
  const args = ['--access-node', net.access.address, '--datadir', datadir, '--json', ...flags];
  const { code, stdout } = await warmCli(['backfill', ...args]);
  return { code, ...JSON.parse(stdout) };
}

async function withStore(net, datadir, check) {
  const server = await serve(net, {
    datadir,
    historic: true,
    accessNode: undefined,
    executionNodes: undefined,
  });
  await check(server);
  await server.close();
}

/** A block with failures names each of them and has no text, and any other is complete. */
async function expectNoTexts(server, blocks) {
  for (const { height, failures } of blocks) {
    const { body } = await server.block(height);
    expect(body.state).toBe(failures.length > 0 ? 'placeholder' : 'complete');
    expect(body.errors).toMatchObject(
      failures.map(({ transactionId, index }) => ({
        transaction_id: transactionId,
        index,
        placeholder: true,
      })),
    );
  }
}

describe("backfill from an Access node's own message store", () => {
  it.each(['local', 'failover'])('gets every text in mode %s, with no Execution node', async (mode) => {
    const net = await startStoringNode({ mode });
    const datadir = tempFolder();
    expect(await backfill(net, datadir)).toMatchObject({ code: 0, range: range(1000, 1014) });
    await withStore(net, datadir, (server) => expectServed(server, net.chain.blocks()));
  });

  it.each(['local', 'failover'])(
    'leaves placeholders for what it never stored in mode %s, for Execution nodes to fill later',
    async (mode) => {
      const hasStored = (height) => height <= 1010;
      const net = await startStoringNode({ mode, hasStored });
      const datadir = tempFolder();
      expect(await backfill(net, datadir)).toMatchObject({
        code: 1,
        findings: [{ kind: 'placeholder', ranges: [range(1011, 1013)] }],
      });
      await withStore(net, datadir, async (server) => {
        await expectServed(server, net.chain.blocks().slice(0, 11));
        await expectNoTexts(server, net.chain.blocks().slice(11));
      });

      await net.executionNodes[0].start();
      expect(await backfill(net, datadir, '--execution-nodes', net.executionNodesFlag)).toMatchObject({
        code: 0,
      });
      await withStore(net, datadir, (server) => expectServed(server, net.chain.blocks()));
    },
  );

  it('stores no text while its flag is off, and all once it is on again', async () => {
    const net = await startStoringNode({ mode: 'local', storesMessages: false });
    const datadir = tempFolder();
    expect((await backfill(net, datadir)).code).toBe(1);
    await withStore(net, datadir, (server) => expectNoTexts(server, net.chain.blocks()));

    net.access.storesMessages = true;
    expect((await backfill(net, datadir)).code).toBe(0);
    await withStore(net, datadir, (server) => expectServed(server, net.chain.blocks()));
  });
});
