import { readdirSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { executionClient } from './support/grpc.js';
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
import { ANY_PORTS, cli, nodeFlags, startIndexer, startServer } from './support/process.js';
import { warmCli } from './support/warm-cli.js';

describe('the end of a spork', () => {
  it('goes from an outage through backfill and verify to a historic store with every message', async () => {
    const net = await startNetwork({ blocks: 40, access: { mode: 'local' } });
    const datadir = tempFolder();
    const indexer = await startIndexer(net, datadir);
    await indexer.completeUpTo(1040);
    await stopAll(net.executionNodes);
    for (const text of ['during', 'the', 'outage']) sealFailing(net, `${text} \0 😀\n\n`);
    await indexer.triedUpTo(1043);
    await indexer.stop('SIGTERM');
    net.chain.sealMany(20);
    await net.executionNodes[1].start();

    const run = (...args) => warmCli([...args, '--datadir', datadir, ...nodeFlags(net)]);
    expect(await run('verify')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('placeholder 1041-1043'),
    });
    expect(await run('verify', '--shutdown')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('missing 1044-1063'),
    });
    expect(await run('backfill')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/\b23\b.*1000-1063/),
    });
    expect(await run('verify', '--shutdown', '--sample', 10)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(new RegExp(`^.*${net.chain.chainId}.*1000-1063`, 'm')),
    });

    await net.close();
    const server = await startServer(['--historic', '--datadir', datadir]);
    await expectServed(server, net.chain.blocks());
    const rpc = executionClient(server.rpcAddress);
    for (const { id, failures } of net.chain.blocks()) {
      expect(await rpc.byBlock(id)).toEqual(failures);
      for (const { transactionId, errorMessage } of failures) {
        expect((await server.transaction(transactionId)).body).toMatchObject({
          errors: [{ error_message: errorMessage }],
          incomplete: [],
        });
      }
    }
    expect(await server.status()).toMatchObject({ mode: 'historic', ready: true, contiguous_height: '1063' });
  });

  it.each([
    ['while it runs', undefined],
    ['across a restart at the last block', 0],
    ['across a restart at the root', 1],
  ])(
    'is passed with the last block once and the root empty, %s (field case 9)',
    async (_name, restartAfter) => {
      const net = await startNetwork();
      const last = sealFailing(net, 'the last failure');
      const config = { datadir: tempFolder(), startHeight: 1000 };
      let server = await serve(net, config);
      const steps = [() => net.chain.startSpork(), () => sealFailing(net, 'the first failure')];
      for (const [position, step] of steps.entries()) {
        await server.completeUpTo(net.chain.sealedHeight);
        if (position === restartAfter) await server.close();
        step();
        if (position === restartAfter) server = await serve(net, config);
      }
      await server.completeUpTo(last.height + 2);
      const status = await server.until(({ sporks }) => sporks.length > 1, 'the new spork');
      expect(status.sporks.map((spork) => spork.root_height)).toEqual(['1000', '1022']);
      expect(askedHeights(net.executionNodes[0]).filter((height) => height === last.height)).toHaveLength(1);
      await net.close();
      await expectServed(server, net.chain.blocks());
    },
  );
});

describe('--historic', () => {
  it('tells a success, a placeholder, a gap, another spork and a later height apart (field case 10)', async () => {
    const fault = lostAt((height) => height === 1005);
    const net = await startNetwork({ executionNodes: [{ fault }], access: { fault } });
    const datadir = await filledStore(net, { endHeight: 1010 });
    await warmCli(['backfill', '--start-height', 1015, '--datadir', datadir, ...nodeFlags(net)]);
    const server = await serve(net, { datadir, historic: true, accessNode: undefined });
    const answer = async (block) => (await server.entry(block, 99)).body;
    const message = expect.stringContaining('1000-1010, 1015-1020');
    expect(await answer(1001)).toMatchObject({ code: 404, reason: 'not_failed' });
    expect(await answer(1005)).toMatchObject({ code: 503, reason: 'unavailable' });
    expect(await answer(1012)).toMatchObject({ code: 503, reason: 'unavailable', message });
    expect(await answer(999)).toMatchObject({
      code: 416,
      reason: 'out_of_range',
      cause: 'other_spork',
      message,
    });
    expect(await answer(5000)).toMatchObject({
      code: 416,
      reason: 'out_of_range',
      cause: 'not_held',
      message,
    });
    expect(await answer('ab'.repeat(32))).toMatchObject({ code: 404, reason: 'unknown_block' });
  });

  it('dials no Execution node and writes nothing, though its flags name them', async () => {
    const fault = lostAt((height) => height === 1005);
    const net = await startNetwork({ executionNodes: [{ fault }], access: { fault } });
    const datadir = await filledStore(net, { endHeight: 1010 });
    const [node] = net.executionNodes;
    node.fault = net.access.fault = undefined;
    node.resetCalls();
    const server = await serve(net, { datadir, historic: true });
    const before = await server.status();
    expect([(await server.block(1005)).status, (await server.block(1019)).status]).toEqual([503, 416]);
    // The Access node still tells a success from an id that nobody knows.
    expect(
      (await server.transaction(net.chain.block(1003).transactions.find(({ error }) => !error).id)).body
        .reason,
    ).toBe('unavailable');
    expect((await server.transaction(net.chain.block(1019).failures[0].transactionId)).body.reason).toBe(
      'out_of_range',
    );
    expect(await server.status()).toEqual(before);
    expect(before).toMatchObject({ execution_nodes: [], ranges: { placeholder: [range(1005, 1005)] } });
    expect(node.callCount()).toBe(0);
  });

  it("refuses an empty folder, and another chain's Access node, by name", async () => {
    const empty = tempFolder();
    const start = (...flags) => cli(['serve', '--historic', ...ANY_PORTS, ...flags]);
    expect(await start('--datadir', empty)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(empty),
    });
    expect(readdirSync(empty)).toEqual([]);
    const datadir = await filledStore(await startNetwork());
    const other = await startNetwork({ chainId: 'flow-testnet' });
    expect(await start('--datadir', datadir, '--access-node', other.access.address)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('flow-testnet'),
    });
  });
});
