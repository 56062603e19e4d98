import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { openStore } from '../src/index.js';
import { CALL_FAILURES } from '../src/nodes/rpc/call-error.js';
import { keysUnder, PREFIX } from '../src/store/level/keys.js';
import { bulkyText } from '../test/store/blocks.js';
import { tempFolder } from '../test/support/cleanup.js';
import { BY_BLOCK, RESULTS } from '../test/support/methods.js';
import {
  askedHeights,
  filledStore as storeFilledBy,
  lostAt,
  range,
  sealFailing,
  serve,
  startExecutionData,
  startNetwork,
  stopAll,
} from './support/network.js';
import { nodeFlags } from './support/process.js';
import { warmCli } from './support/warm-cli.js';

/** A store whose blocks are all unchecked, so that there is something to prove. */
const filledStore = (net, config = {}) => storeFilledBy(net, { crossCheck: false, ...config });

const startEndedSpork = (options = {}) => startNetwork({ startTime: new Date('2024-01-01'), ...options });

async function verify(...flags) {
  const { code, stdout, stderr } = await warmCli(['verify', '--json', ...flags]);
  return code === 2 ? { code, stderr } : { code, ...JSON.parse(stdout) };
}

/** A store in which one block with a failure was stored as clean, from a node that said so. */
async function storeWithAWrongBlock() {
  const net = await startEndedSpork();
  const block = sealFailing(net, 'hidden');
  net.executionNodes[0].fault = ({ method, height }) =>
    method === BY_BLOCK && height === block.height ? { reply: {} } : undefined;
  const datadir = await filledStore(net);
  net.executionNodes[0].fault = undefined;
  return { net, block, datadir };
}

describe('verify', () => {
  it('passes a whole range with no node, and names every gap of a wider one', async () => {
    const fault = lostAt((height) => height === 1015);
    const net = await startEndedSpork({ executionNodes: [{ fault }], access: { fault } });
    const datadir = await filledStore(net);
    await net.close();
    expect(await verify('--datadir', datadir, '--end-height', 1014)).toMatchObject({
      code: 0,
      ok: true,
      range: range(1000, 1014),
      findings: [],
    });
    expect(await verify('--datadir', datadir)).toMatchObject({
      code: 1,
      findings: [
        {
          kind: 'placeholder',
          ranges: [range(1015, 1015)],
          detail: expect.stringContaining(CALL_FAILURES.not_found),
        },
      ],
    });
    expect(await verify('--datadir', datadir, '--start-height', 1016, '--end-height', 1030)).toMatchObject({
      code: 1,
      findings: [{ kind: 'missing', ranges: [range(1021, 1030)] }],
    });
  });

  it('counts an offset back from the top of the store, and refuses one that starts above the end', async () => {
    const datadir = await filledStore(await startEndedSpork());
    const upTo = (height) => verify('--datadir', datadir, '--start-height', -5, '--end-height', height);
    expect(await upTo(1015)).toMatchObject({ code: 0, range: range(1015, 1015) });
    expect(await upTo(1014)).toEqual({
      code: 2,
      stderr: expect.stringMatching(/1020.*1015.*1014/),
    });
  });

  it.each([
    ['block', keysUnder(PREFIX.blockBucket)],
    ['transaction', keysUnder(PREFIX.transactionBucket)],
    ['entry', keysUnder(PREFIX.entry)],
  ])('finds a lost %s key, on the store itself and through a server', async (_name, keys) => {
    const net = await startEndedSpork();
    sealFailing(net, bulkyText(1));
    const datadir = await filledStore(net);
    const db = new ClassicLevel(datadir, { keyEncoding: 'buffer' });
    await db.clear({ ...keys, limit: 1 });
    await db.close();
    const damaged = { code: 1, findings: [{ kind: 'damaged', blocks: 1 }] };
    expect(await verify('--datadir', datadir)).toMatchObject(damaged);
    const server = await serve(net, { datadir, historic: true, accessNode: undefined });
    expect(await verify('--server', server.url)).toMatchObject(damaged);
  });

  it('does not pass an empty store, and refuses a folder without one', async () => {
    const datadir = tempFolder();
    expect(await verify('--datadir', datadir)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(datadir),
    });
    await (await openStore({ datadir })).close();
    expect(await verify('--datadir', datadir)).toMatchObject({ code: 1, ok: false });
    expect(await verify('--datadir', datadir, '--shutdown')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--access-node'),
    });
  });
});

describe('verify --sample', () => {
  it('asks about that many blocks, and takes other wording for no fault', async () => {
    const net = await startEndedSpork({ rootHeight: 1000, blocks: 40 });
    const datadir = await filledStore(net, { startHeight: 1001 });
    const [node] = net.executionNodes;
    node.rewrite = (text) => `other ${text}`;
    node.resetCalls();
    expect(await verify('--datadir', datadir, '--sample', 6, ...nodeFlags(net))).toMatchObject({
      code: 0,
      notes: [expect.stringMatching(/10\d\d/)],
    });
    expect(new Set(askedHeights(node)).size).toBe(6);
  });

  it('fails where the nodes disagree, and where they cannot say', async () => {
    const { net, datadir } = await storeWithAWrongBlock();
    const sample = () => verify('--datadir', datadir, '--sample', 100, ...nodeFlags(net));
    expect(await sample()).toMatchObject({
      code: 1,
      findings: [{ kind: 'mismatch', ranges: [range(1021, 1021)] }],
    });
    await stopAll(net.executionNodes);
    expect(await sample()).toMatchObject({
      code: 1,
      findings: [{ kind: 'unproven', ranges: [range(1001, 1021)] }],
    });
  });
});

describe('verify --shutdown', () => {
  const shutdown = (net, datadir, ...flags) =>
    verify('--shutdown', '--datadir', datadir, ...nodeFlags(net), ...flags);

  it("does not take a stalled Access node's head for the end of the spork (field case 39)", async () => {
    const net = await startEndedSpork({ blocks: 80 });
    net.access.sealedHeight = () => 1020;
    const datadir = await filledStore(net, { endHeight: 1020 });
    for (const flags of [[], ['--end-height', 1020]])
      expect(await shutdown(net, datadir, ...flags)).toMatchObject({
        code: 1,
        findings: [{ kind: 'unproven', ranges: [range(1021, 1080)] }],
      });
  });

  it('demands --end-height where no Execution node gives its head (field case 39)', async () => {
    const net = await startEndedSpork();
    const datadir = await storeFilledBy(net);
    await stopAll(net.executionNodes);
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 1,
      findings: [{ kind: 'unproven', detail: expect.stringContaining('--end-height') }],
    });
    for (const wrong of [1019, 1021])
      expect((await shutdown(net, datadir, '--end-height', wrong)).code).toBe(1);
    expect((await shutdown(net, datadir, '--end-height', 1020)).code).toBe(0);
  });

  it('finds a failure that was stored as clean, which the remedy that it names mends', async () => {
    const { net, datadir } = await storeWithAWrongBlock();
    expect((await verify('--datadir', datadir)).code).toBe(0);
    expect((await verify('--datadir', datadir, '--cross-check', ...nodeFlags(net))).findings).toMatchObject([
      { kind: 'mismatch' },
    ]);
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 1,
      ok: false,
      findings: [
        {
          kind: 'mismatch',
          ranges: [range(1021, 1021)],
          detail: expect.stringContaining('backfill --rewrite'),
        },
      ],
    });
    await warmCli(['backfill', '--rewrite', '--start-height', 1021, '--datadir', datadir, ...nodeFlags(net)]);
    const report = await shutdown(net, datadir);
    expect(report).toMatchObject({ code: 0, ok: true });
    expect(report.notes.join()).toContain('--tx-result-query-mode=local-only');
  });

  it("demands the whole spork, whatever the store's range or the flags", async () => {
    const net = await startEndedSpork({ access: { nodeRootHeight: 1003 } });
    const datadir = await filledStore(net, { startHeight: 1005, endHeight: 1015 });
    expect(await shutdown(net, datadir, '--start-height', 1005, '--end-height', 1015)).toMatchObject({
      code: 1,
      findings: [{ kind: 'missing', ranges: [range(1000, 1004), range(1016, 1020)] }],
    });
  });

  it("does not take a lagging Access node's head for the end of the spork", async () => {
    const fault = lostAt((height) => height === 1018);
    const net = await startEndedSpork({ executionNodes: [{ fault }], access: { fault } });
    const datadir = await filledStore(net);
    net.access.sealedHeight = () => 1010;
    const { code, findings } = await shutdown(net, datadir);
    expect([code, findings[0].ranges, findings.at(-1)]).toMatchObject([
      1,
      [range(1018, 1018)],
      { kind: 'unproven', ranges: [range(1011, 1020)] },
    ]);
  });

  it('does not vouch for a spork with gaps by checking the next one', async () => {
    const net = await startEndedSpork();
    const datadir = await filledStore(net, { endHeight: 1015 });
    net.chain.startSpork();
    net.chain.sealMany(3);
    expect((await warmCli(['backfill', '--datadir', datadir, ...nodeFlags(net)])).stdout).toContain(
      '1016-1020',
    );
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 1,
      findings: [{ kind: 'unproven', ranges: [range(1016, 1020)] }],
    });
    expect(await shutdown(net, datadir, '--start-height', 1000)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('1021'),
    });
    expect(await shutdown(net, datadir, '--start-height', 1021)).toMatchObject({
      code: 0,
      range: range(1021, 1024),
    });
  });

  it('counts an earlier spork from its root, wherever the store begins', async () => {
    const net = await startEndedSpork();
    const datadir = await filledStore(net, { startHeight: 1010 });
    net.chain.startSpork();
    await warmCli(['backfill', '--datadir', datadir, ...nodeFlags(net)]);
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 1,
      findings: [{ kind: 'unproven', ranges: [range(1000, 1009)] }],
    });
  });

  it("does not take a stopped Access node's head for the end, if the next spork begins later", async () => {
    const [stopped, net] = [await startEndedSpork({ blocks: 15 }), await startEndedSpork()];
    const datadir = await filledStore(stopped);
    net.chain.startSpork();
    await warmCli(['backfill', '--datadir', datadir, ...nodeFlags(net)]);
    expect(await shutdown(stopped, datadir)).toMatchObject({
      code: 1,
      findings: [{ ranges: [range(1016, 1020)], detail: expect.stringContaining('--end-height 1015') }],
    });
    expect(await shutdown(stopped, datadir, '--end-height', 1015)).toMatchObject({ code: 0 });
  });

  it('gets over a short outage of the Access node by itself', async () => {
    const net = await startEndedSpork({ blocks: 100, executionNodes: 1 });
    const datadir = await filledStore(net);
    let refusals = 100;
    net.access.fault = ({ method }) =>
      method === RESULTS && refusals-- > 0 ? { status: Status.UNAVAILABLE } : undefined;
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 0,
      range: range(1000, 1100),
    });
    expect(refusals).toBeLessThan(0);
  });

  it('lists what it could not prove, and proves it by execution data', async () => {
    const net = await startEndedSpork();
    const datadir = await filledStore(net);
    net.access.fault = lostAt((height) => height > 1015, Status.INTERNAL);
    await net.executionNodes[1].stop();
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 1,
      findings: [{ kind: 'unproven', ranges: [range(1016, 1020)] }],
    });
    expect(
      (await shutdown(net, datadir, '--execution-data-node', (await startExecutionData(net)).address)).code,
    ).toBe(0);
  });

  it('says no while the chain is still sealing', async () => {
    const net = await startEndedSpork();
    const datadir = await filledStore(net);
    net.access.fault = ({ method, height }) =>
      void (method === RESULTS && height === 1020 && net.chain.seal());
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 1,
      findings: [{ kind: 'unproven', ranges: [range(1021, 1021)] }],
    });
  });

  it('watches a recent head for a moment before it says yes', async () => {
    const net = await startNetwork();
    const datadir = await filledStore(net);
    let headsSinceCheck = -Infinity;
    net.access.fault = ({ method }) => {
      if (method === RESULTS) headsSinceCheck = 0;
      if (method === 'GetLatestBlockHeader' && ++headsSinceCheck === 2) net.chain.seal();
    };
    expect(await shutdown(net, datadir)).toMatchObject({
      code: 1,
      findings: [{ ranges: [range(1021, 1021)] }],
    });
  });

  it('changes nothing unless told to --record, after which those blocks are not asked about again', async () => {
    const net = await startEndedSpork();
    const datadir = await filledStore(net);
    const calls = [];
    for (const flags of [[], ['--record'], []]) {
      net.access.resetCalls();
      expect((await shutdown(net, datadir, ...flags)).code).toBe(0);
      calls.push(net.access.callCount(RESULTS));
    }
    expect(calls).toEqual([20, 20, 0]);
  });

  it("works through a server's public address, and refuses another chain's node there too", async () => {
    const net = await startEndedSpork();
    const server = await serve(net);
    await server.completeUpTo(1020);
    const through = (nodes) => verify('--shutdown', '--server', server.url, ...nodeFlags(nodes));
    expect((await through(net)).code).toBe(0);
    expect(await through(await startEndedSpork({ seed: 2 }))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(net.chain.block(1020).id),
    });
  });
});
