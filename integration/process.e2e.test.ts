import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { writeFailed } from '../src/store/level/errors.js';
import { tempFolder } from '../test/support/cleanup.js';
import { describeWith } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import {
  askedHeights,
  expectServed,
  failingHeights,
  sealFailing,
  startNetwork,
  stopAll,
} from './support/network.js';
import { ANY_PORTS, cli, nodeFlags, startIndexer } from './support/process.js';

const failuresIn = (net) => net.chain.blocks().flatMap(({ failures }) => failures).length;

describe('serve, as a process', () => {
  it('loses nothing and asks nothing again after SIGKILL, with every Execution node down', async () => {
    const net = await startNetwork({ blocks: 150 });
    const datadir = tempFolder();
    const first = await startIndexer(net, datadir);
    await first.completeUpTo(1150);
    await first.stop('SIGKILL');

    // They refuse everything but still count, so that any call would show.
    for (const node of net.executionNodes) node.fault = { status: Status.UNAVAILABLE };
    for (const node of net.nodes) node.resetCalls();
    const second = await startIndexer(net, datadir);
    await expectServed(second, net.chain.blocks());
    expect(await second.status()).toMatchObject({
      complete_blocks: 151,
      placeholder_blocks: 0,
      failures: failuresIn(net),
    });
    expect(net.executionNodes.map((node) => node.callCount())).toEqual([0, 0]);
    expect(net.access.callCount('GetTransactionResultsByBlockID')).toBe(0);
    await second.stop('SIGKILL');

    await stopAll(net.nodes);
    await expectServed(await startIndexer(net, datadir), net.chain.blocks());
  });

  it('resumes after SIGKILL in mid-fill, without asking again about what it had stored', async () => {
    const net = await startNetwork({ blocks: 300, executionNodes: [{ latencyMs: 40 }] });
    const datadir = tempFolder();
    const first = await startIndexer(net, datadir, ['--max-in-flight', 4]);
    const stored = Number(
      (await first.until((status) => Number(status.contiguous_height) > 1050, 'progress')).contiguous_height,
    );
    await first.stop('SIGKILL');

    await waitFor(() => net.access.openSubscriptions === 0, 'its connections to end');
    net.executionNodes[0].resetCalls();
    const second = await startIndexer(net, datadir);
    expect((await second.completeUpTo(1300)).failures).toBe(failuresIn(net));
    expect(Math.min(...askedHeights(net.executionNodes[0]))).toBeGreaterThan(stored);
    await expectServed(second, net.chain.blocks());
  });

  it('gets 200 blocks past a dead, a hung, a NOT_FOUND and a garbage-answering node', async () => {
    const net = await startNetwork({
      blocks: 200,
      executionNodes: [{}, { fault: 'hang' }, { executedHeight: 0 }, { fault: 'garbage' }, {}],
    });
    const [dead, hung, , garbage, good] = net.executionNodes;
    await dead.stop();
    const server = await startIndexer(net, tempFolder(), [
      '--fixed-execution-node-ids',
      net.executionNodes.map(({ id }) => id).join(),
    ]);
    await server.completeUpTo(1200);
    await expectServed(server, net.chain.blocks());
    expect(askedHeights(good)).toEqual(expect.arrayContaining(failingHeights(net)));
    // Few calls wait for the hung node, which is what keeps this to seconds.
    expect(hung.callCount()).toBeLessThan(30);
    expect(garbage.callCount()).toBeLessThan(60);
  });

  it('leaves placeholders in an outage, which a lookup and the repair loop mend when a node returns', async () => {
    const net = await startNetwork({ access: { mode: 'local' } });
    const [node] = net.executionNodes;
    const server = await startIndexer(net, tempFolder());
    await server.completeUpTo(1020);
    await stopAll(net.executionNodes);
    const [looked, ...unattended] = ['one', 'two', 'three', 'four'].map((text) => sealFailing(net, text));
    expect((await server.triedUpTo(1024)).placeholder_blocks).toBe(4);
    await server.until(
      (status) => status.execution_nodes.every(({ state }) => state === 'down'),
      'the outage to be seen',
    );

    // The block stays hidden from the repair loop, so only the lookup can have mended it.
    let isHidden = true;
    const hideLooked = ({ height }) =>
      isHidden && height === looked.height ? { status: Status.NOT_FOUND } : undefined;
    node.fault = net.access.fault = hideLooked;
    await node.start();
    await server.until((status) => status.placeholder_blocks === 1, 'the repair loop');
    // A round of repairs ends at the Access node, and after the third the next is seconds away.
    net.access.resetCalls();
    await waitFor(() => net.access.callCount('GetTransactionResultsByBlockID') >= 3, 'its backoff to grow');
    expect(await server.metric('lookups_total{answered_from="nodes"}')).toBe(0);
    isHidden = false;
    expect((await server.entry(looked.id, 1)).body).toMatchObject({
      error_message: 'one',
      placeholder: false,
      executor_id: node.id,
    });
    expect(await server.metric('lookups_total{answered_from="nodes"}')).toBe(1);

    await stopAll(net.nodes);
    await expectServed(server, [looked, ...unattended]);
  });

  it.each(['SIGTERM', 'SIGINT'])(
    'exits 0 on %s in mid-fill, and turns no cancelled call into a placeholder',
    async (signal) => {
      const net = await startNetwork({
        blocks: 100,
        failureRate: 1,
        executionNodes: [{ fault: ({ height }) => (height > 1096 ? 'hang' : undefined) }],
      });
      const datadir = tempFolder();
      const server = await startIndexer(net, datadir, ['--execution-client-timeout', '1h']);
      await server.completeUpTo(1096);
      const { code, stdout, stderr } = await server.stop(signal);
      expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
      expect(
        stderr
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line).level),
      ).toEqual(Array(4).fill('info'));
      const status = JSON.parse((await cli(['status', '--json', '--datadir', datadir])).stdout);
      expect(status).toMatchObject({
        mode: 'offline',
        complete_blocks: 97,
        placeholder_blocks: 0,
        missing_blocks: 4,
      });
    },
  );

  it('refuses a data directory that is in use, and takes it once that process has ended (field case 20)', async () => {
    const net = await startNetwork();
    const datadir = tempFolder();
    const first = await startIndexer(net, datadir);
    await first.completeUpTo(1020);
    const refusals = await Promise.all([
      cli([
        'serve',
        ...ANY_PORTS,
        ...nodeFlags(net),
        '--store-tx-result-error-messages',
        '--datadir',
        datadir,
      ]),
      cli(['status', '--datadir', datadir]),
    ]);
    for (const { code, stderr } of refusals) {
      expect(code).toBe(1);
      for (const part of [datadir, 'in use', '--server']) expect(stderr).toContain(part);
    }
    expect(existsSync(join(datadir, 'LOCK'))).toBe(true);

    await first.stop('SIGTERM');
    await (await startIndexer(net, datadir)).stop('SIGKILL');
    await expectServed(await startIndexer(net, datadir), net.chain.blocks());
  });
});

describeWith('prlimit', 'a write error', () => {
  it('is reported, and with racing writers and a kill each block still ends up once (field case 8)', async () => {
    const net = await startNetwork({ executionNodes: [{ latencyMs: 5 }] });
    const datadir = tempFolder();
    const server = await startIndexer(net, datadir);
    const limitFileSize = (bytes) =>
      execFileSync('prlimit', ['--pid', String(server.pid), `--fsize=${bytes}:`]);
    // Lookups write the very blocks that ingestion is writing.
    const sealAndLookUp = (count) => expectServed(server, net.chain.sealMany(count).reverse());
    await sealAndLookUp(30);
    await server.completeUpTo(1050);

    limitFileSize(1);
    await sealAndLookUp(10);
    const why = writeFailed(datadir, 'File too large').publicMessage;
    await waitFor(async () => (await server.get('/readyz')).body.message?.includes(why), 'not ready');
    expect(await server.status()).toMatchObject({
      ready: false,
      contiguous_height: '1050',
      complete_blocks: 51,
    });
    expect(await server.metric('write_errors_total')).toBeGreaterThan(0);
    expect(server.stderr.match(/^\{.*\}$/gm).map((line) => JSON.parse(line))).toContainEqual(
      expect.objectContaining({
        level: 'error',
        error: expect.stringMatching(new RegExp(`${datadir}.*file too large`, 'i')),
      }),
    );
    await expectServed(server, net.chain.blocks());

    limitFileSize('unlimited');
    expect((await server.completeUpTo(1060)).ready).toBe(true);
    net.chain.sealMany(50);
    await server.until((status) => status.complete_blocks > 61, 'more blocks');
    await server.stop('SIGKILL');
    net.chain.sealMany(50);

    const restarted = await startIndexer(net, datadir);
    expect(await restarted.completeUpTo(1160)).toMatchObject({
      complete_blocks: 161,
      failures: failuresIn(net),
    });
    await stopAll(net.nodes);
    await expectServed(restarted, net.chain.blocks());
  });
});
