import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { accountsOf } from '../src/devnet/index.js';
import { openStore } from '../src/index.js';
import { CALL_FAILURES } from '../src/nodes/rpc/call-error.js';
import { onCleanup, tempFolder } from '../test/support/cleanup.js';
import { fastClock, skippingClock } from '../test/support/clocks.js';
import { itSlow, itVariants } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import {
  askedHeights,
  filledStore,
  range,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
  stopAll,
} from './support/network.js';

const BY_BLOCK = 'GetTransactionsByBlockID';
const BY_ID = 'GetTransaction';
const SYSTEM = 'GetSystemTransaction';
const METHODS = [BY_BLOCK, BY_ID, SYSTEM];
const ADMIN = { adminAddr: '127.0.0.1:0' };

const accountsCalls = (net) => net.access.calls.filter(({ method }) => METHODS.includes(method));
const onAccounts =
  (fault, test = () => true) =>
  ({ method, height }) =>
    METHODS.includes(method) && test(height) ? fault : undefined;
const expectedIn = (block) => block.failures.map(({ index }) => accountsOf(block.transactions[index]));
const failingHeights = (net) =>
  net.chain.blocks().flatMap((block) => (block.failures.length > 0 ? block.height : []));

/** A service with the flag, and every version of each block that it has written. */
async function indexing(net, config = {}, hooks = {}) {
  const writes = [];
  const onBlock = (block) => writes.push(block);
  const server = await serve(net, { indexAccounts: true, ...config }, { onBlock, ...hooks });
  const latest = (height) => writes.findLast((block) => block.height === height);
  const expectAccounts = async (blocks = net.chain.blocks()) => {
    await waitFor(() => blocks.every(({ height }) => latest(height)?.accountsIndexed), 'accounts');
    for (const block of blocks)
      expect(latest(block.height).errors.map(({ accounts }) => accounts)).toEqual(expectedIn(block));
  };
  return { ...server, writes, latest, expectAccounts };
}

async function admin(server, path, body) {
  const request = body && { method: 'POST', body: JSON.stringify(body) };
  return (await fetch(`http://${server.adminAddress}/admin/${path}`, request)).json();
}

async function backfill(server, fields = {}) {
  const { id } = await admin(server, 'jobs', { type: 'backfill', index_accounts: true, ...fields });
  return waitFor(async () => (await admin(server, `jobs/${id}`)).report, 'the report');
}

describe('indexing with --index-accounts', () => {
  it('writes each block once, at one call if it has failures; a run without the flag keeps that', async () => {
    const net = await startNetwork();
    const payer = '00000000000000ab';
    const named = net.chain.seal({ transactions: [{}, { error: 'no', payer: '0xAB' }], systemError: 'no' });
    const datadir = tempFolder();
    const server = await indexing(net, { datadir });
    await server.expectAccounts();
    expect(server.writes).toHaveLength(22);
    expect(server.latest(named.height).errors).toMatchObject([
      { accounts: { payer } },
      { accounts: { payer: '0'.repeat(16), proposer: '0'.repeat(16) } },
    ]);
    expect(askedHeights(net.access, BY_BLOCK).sort()).toEqual(failingHeights(net));
    expect(accountsCalls(net)).toHaveLength(failingHeights(net).length);
    await server.close();

    net.access.resetCalls();
    sealFailing(net, 'later');
    const store = await openStore({ datadir: await filledStore(net, { datadir }) });
    onCleanup(() => store.close());
    expect((await store.coverage()).withAccounts).toEqual([{ from: 1000, to: named.height }]);
    expect(accountsCalls(net)).toEqual([]);
  });

  itVariants([
    ['is not served', { status: Status.UNIMPLEMENTED }],
    ['is too large', { status: Status.RESOURCE_EXHAUSTED, details: 'message larger than max' }],
    ['is too short', { reply: { transactions: [{}] } }],
    ['has a wrong address', { reply: { transactions: Array(4).fill({ payer: Buffer.alloc(7, 1) }) } }],
  ])("asks by id when the block's list %s", async (_name, fault) => {
    const net = await startNetwork({ blocks: 0 });
    net.chain.seal({ transactions: [{}, { error: 'no' }], systemError: 'no' });
    net.access.fault = ({ method }) => (method === BY_BLOCK ? fault : undefined);
    const server = await indexing(net);
    await server.expectAccounts();
    expect(server.writes).toHaveLength(2);
    expect(net.access.callCount(BY_ID)).toBe(2);
  });

  it("asks for a system transaction by its own call, but never for a user's", async () => {
    const net = await startNetwork({ blocks: 0 });
    const [user, system] = [sealFailing(net, 'no'), net.chain.seal({ systemError: 'no' })];
    net.access.fault = ({ method }) =>
      [BY_BLOCK, BY_ID].includes(method) ? { status: Status.NOT_FOUND } : undefined;
    const server = await indexing(net);
    await server.completeUpTo(system.height);
    await server.expectAccounts([system]);
    expect(server.latest(user.height).accountsIndexed).toBeUndefined();
    expect(askedHeights(net.access, SYSTEM)).toEqual([system.height]);
  });

  itSlow(
    'stores texts without waiting for a hung node block after block, and adds the accounts later',
    async () => {
      const net = await startNetwork({ blocks: 1, failureRate: 1, access: { fault: onAccounts('hang') } });
      const server = await indexing(net, { accessClientTimeout: '3s' }, { clock: fastClock(5) });
      await server.completeUpTo(1001);
      const later = net.chain.sealMany(30);
      await server.completeUpTo(1031);
      expect(later.filter(({ height }) => server.latest(height).accountsIndexed)).toEqual([]);
      expect(new Set(accountsCalls(net).map(({ height }) => height)).size).toBeLessThan(20);
      net.access.fault = undefined;
      await server.expectAccounts();
    },
  );

  itSlow(
    'fills in an older store from a default-mode Access node whose Execution nodes are gone',
    async () => {
      const net = await startNetwork({ blocks: 60 });
      const datadir = await filledStore(net);
      await stopAll(net.executionNodes);
      const server = await indexing(net, { datadir });
      await server.expectAccounts();
      expect([...new Set(askedHeights(net.access, BY_ID))].sort()).toEqual(failingHeights(net));
      expect(net.access.callCount(BY_BLOCK)).toBeLessThanOrEqual(4);
    },
  );

  it('adds none while indexing is paused', async () => {
    const fault = onAccounts({ status: Status.INTERNAL });
    const net = await startNetwork({ blocks: 1, failureRate: 1, access: { fault } });
    const clock = fastClock(20);
    const server = await indexing(net, ADMIN, { clock });
    await server.completeUpTo(1001);
    await admin(server, 'indexing/pause', {});
    // The head is still polled, which shows that the loops have had their turns.
    const polls = () => net.access.callCount('GetLatestBlockHeader');
    const morePolls = (count, before = polls()) => waitFor(() => polls() >= before + count, 'polls');
    await morePolls(2);
    net.access.fault = undefined;
    await morePolls(4);
    expect(server.latest(1001).accountsIndexed).toBeUndefined();
    await admin(server, 'indexing/resume', {});
    await server.expectAccounts();
  });

  itSlow('does not hide a stall by adding accounts', async () => {
    const net = await startNetwork({ blocks: 3, failureRate: 1 });
    const datadir = await filledStore(net);
    const stored = net.chain.blocks();
    net.chain.sealMany(2);
    const refused = { status: Status.INTERNAL };
    const noHeader = ({ method, height }) =>
      method === 'GetBlockHeaderByHeight' && height === 1004 ? refused : undefined;
    net.access.fault = (call) => noHeader(call) ?? onAccounts(refused, (height) => height === 1002)(call);
    const clock = skippingClock();
    const server = await indexing(net, { datadir }, { clock });
    await server.expectAccounts([1001, 1003, 1005].map((height) => net.chain.block(height)));
    clock.skip(60_000);
    net.access.fault = noHeader;
    await server.expectAccounts(stored);
    expect((await server.get('/readyz')).status).toBe(503);
  });
});

describe('lookups with --index-accounts', () => {
  it('give texts over gRPC without asking for accounts, and accounts over REST, once', async () => {
    const net = await startNetwork({ blocks: 0 });
    const block = sealFailing(net, 'one', 'two');
    const server = await serveOnDemand(net, { indexAccounts: true });
    const peer = await serveOnDemand(net, { executionNodes: `${'e'.repeat(64)}@${server.rpcAddress}` });
    expect((await peer.block(block.id)).body).toMatchObject({ state: 'complete', source: 'execution' });
    expect(accountsCalls(net)).toEqual([]);
    for (const ref of [block.id, block.height])
      expect((await server.block(ref)).body.errors).toMatchObject(expectedIn(block));
    expect(accountsCalls(net)).toHaveLength(1);
  });

  it('write accounts back, and give the texts alone where there are none', async () => {
    const net = await startNetwork({ blocks: 3, failureRate: 1 });
    net.access.fault = onAccounts('garbage', (height) => height === 1002);
    const server = await indexing(net, { liveOnly: true });
    await server.block(1001);
    expect(server.latest(1001).errors.map(({ accounts }) => accounts)).toEqual(
      expectedIn(net.chain.block(1001)),
    );
    expect((await server.block(1002)).body.state).toBe('complete');
    expect(server.latest(1002).accountsIndexed).toBeUndefined();
  });
});

describe('backfill --index-accounts', () => {
  it('counts what lacks accounts, adds them, and names the heights that it could not get', async () => {
    const net = await startNetwork({ blocks: 6, failureRate: 1 });
    const server = await indexing(
      net,
      { indexAccounts: false, endHeight: 1004, ...ADMIN },
      { clock: fastClock(5) },
    );
    await server.completeUpTo(1004);
    expect(await backfill(server, { dry_run: true })).toMatchObject({
      summary: expect.stringContaining('5 stored'),
      findings: [{ kind: 'missing' }, { kind: 'no_accounts', ranges: [range(1000, 1004)] }],
    });
    expect(accountsCalls(net)).toEqual([]);

    net.executionNodes[0].resetCalls();
    net.access.fault = onAccounts({ status: Status.INTERNAL }, (height) => height === 1002);
    expect(await backfill(server)).toMatchObject({
      ok: false,
      findings: [
        { kind: 'no_accounts', ranges: [range(1002, 1002)], detail: expect.stringContaining('INTERNAL') },
      ],
    });
    net.access.fault = undefined;
    expect(await backfill(server)).toMatchObject({ ok: true, findings: [] });
    await server.expectAccounts();
    expect(askedHeights(net.executionNodes[0]).sort()).toEqual([1005, 1006]);
  });

  it('stops asking a silent node, and still marks the clean blocks', async () => {
    const net = await startNetwork({ blocks: 30, failureRate: 1, access: { fault: onAccounts('hang') } });
    net.chain.seal({});
    const config = { indexAccounts: false, accessClientTimeout: '3s', ...ADMIN };
    const server = await indexing(net, config, { clock: fastClock(10) });
    await server.completeUpTo(1031);
    expect(await backfill(server)).toMatchObject({
      ok: false,
      findings: [
        {
          kind: 'no_accounts',
          ranges: [range(1001, 1030)],
          detail: expect.stringContaining(CALL_FAILURES.timeout),
        },
      ],
    });
    expect(net.access.callCount(BY_BLOCK)).toBeLessThan(10);
  });

  itSlow('stops soon when a node falls silent after many answers', async () => {
    const fault = onAccounts('hang', (height) => height > 1060);
    const net = await startNetwork({ blocks: 120, failureRate: 1, access: { fault } });
    const config = { indexAccounts: false, accessClientTimeout: '3s', maxInFlight: 4, ...ADMIN };
    const server = await indexing(net, config, { clock: fastClock(5) });
    await server.completeUpTo(1120);
    expect(await backfill(server)).toMatchObject({ ok: false, findings: [{ kind: 'no_accounts' }] });
    expect(Math.max(...askedHeights(net.access, BY_BLOCK))).toBeLessThan(1100);
  });
});

describe('openStore', () => {
  const header = (height) => ({ id: String(height).repeat(64), height, timestamp: new Date(0) });
  const entry = (index, accounts) => ({
    transactionId: String(index).repeat(64),
    index,
    errorMessage: 'no',
    accounts,
  });
  const accounts = { payer: '0x1', proposer: 'AB'.repeat(8), authorizers: ['0x2'] };

  it('takes accounts for all entries of a block or for none, and checks them', async () => {
    const store = await openStore({ datadir: tempFolder(), indexAccounts: true });
    onCleanup(() => store.close());
    await store.store(header(1), [entry(0, accounts), { ...entry(1, accounts), placeholder: true }]);
    await store.store(header(2), []);
    await store.store(header(3), [entry(0)]);
    for (const [entries, problem] of [
      [[entry(0, accounts), entry(1)], 'index 1'],
      [[entry(0, null)], 'entries[0].accounts '],
      [[entry(0, { ...accounts, payer: 'abc' })], 'entries[0].accounts.payer'],
      [[entry(0, { ...accounts, authorizers: undefined })], 'entries[0].accounts.authorizers '],
      [[entry(0, { ...accounts, authorizers: [7] })], 'entries[0].accounts.authorizers[0]'],
    ])
      await expect(store.store(header(4), entries)).rejects.toMatchObject({
        code: 'invalid_argument',
        message: expect.stringContaining(problem),
      });

    expect((await store.coverage()).withAccounts).toEqual([{ from: 1, to: 2 }]);
    expect((await store.byBlockIdTransactionIndex(header(1).id, 0)).accounts).toEqual({
      payer: '0000000000000001',
      proposer: 'ab'.repeat(8),
      authorizers: ['0000000000000002'],
    });
  });
});
