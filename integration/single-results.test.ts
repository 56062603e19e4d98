import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { isBlockBody } from '../src/read/tiers/reply-checks.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock, skippingClock } from '../test/support/clocks.js';
import { RESULTS } from '../test/support/methods.js';
import { itVariants } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import {
  asFailure,
  askedHeights,
  expectServed,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
  stopAll,
  ZEROS,
} from './support/network.js';
import { serveHistoric } from './support/stream.js';

const BY_ID = 'GetTransactionResult';
const AT_INDEX = 'GetTransactionResultByIndex';
const ACCESS_ONLY = { executionNodes: undefined };
const ID = 'ab'.repeat(32);

const refusing =
  (methods, status, details) =>
  ({ method }) =>
    methods.includes(method) ? { status, details } : undefined;

const startEra = (era, { executionNodes = 1, ...options } = {}) =>
  startNetwork({
    blocks: 0,
    access: { era },
    executionNodes: Array(executionNodes).fill({ era }),
    ...options,
  });

/** A block of 40 user transactions, of which two fail. */
const sealBusy = (net, more = {}) =>
  net.chain.seal({
    transactions: Array.from({ length: 40 }, (_, index) =>
      index % 20 === 7 ? { error: `no ${index}` } : {},
    ),
    ...more,
  });

const allChecked = (server, net) =>
  server.until(
    (now) => now.contiguous_height === String(net.chain.sealedHeight) && now.unchecked_blocks === 0,
    'every block to be complete and checked',
  );

/** Looks a block up twice, and counts the Access node's calls for the second time. */
async function callsForRetry(net, block) {
  const clock = skippingClock();
  const server = await serveOnDemand(net, ACCESS_ONLY, { clock });
  const first = await server.block(block.height);
  const calls = () => net.access.calls.filter(({ method }) => /Transaction|Collection/.test(method)).length;
  const before = calls();
  clock.skip(1000);
  await server.block(block.height);
  return { first: first.body, calls: calls() - before, server, clock };
}

describe('an Access node that gives results only by id', () => {
  itVariants(['mainnet15', 'mainnet6'])('of %s gives every text and account', async (era) => {
    const net = await startEra(era, { blocks: 20 });
    sealBusy(net);
    net.chain.seal({});
    const server = await serve(net, { ...ACCESS_ONLY, indexAccounts: true, sporkRootHeight: 1000 });
    await allChecked(server, net);
    await expectServed(server, net.chain.blocks());
    await waitFor(async () => (await server.entry(1021, 7)).body.payer, 'the accounts');
  });

  itVariants([
    ['has lost the results', (net) => (net.executionNodes[0].executedHeight = 0)],
    ['has no Execution nodes', (net) => stopAll(net.executionNodes)],
    ['lacks a collection', (net) => (net.access.fault = refusing(['GetCollectionByID'], Status.NOT_FOUND))],
    [
      'sends an empty block',
      (net) => (net.access.fault = ({ method }) => (method === 'GetBlockByID' ? { reply: {} } : undefined)),
    ],
  ])('and %s is not taken to say that nothing failed', async (_name, spoil) => {
    const net = await startEra('mainnet15');
    const block = sealBusy(net);
    await spoil(net);
    const { first, calls } = await callsForRetry(net, block);
    expect(first.reason).toBe('unavailable');
    expect(calls).toBeLessThanOrEqual(3);
    expect(net.access.callCount(BY_ID)).toBeLessThanOrEqual(2);
  });

  itVariants(['mainnet15', 'mainnet6'])("of %s never lends one run's result to another", async (era) => {
    const net = await startEra(era);
    const [other, third] = ['cd'.repeat(32), 'ef'.repeat(32)];
    const seal = (...transactions) => net.chain.seal({ transactions });
    const first = seal({ id: ID }, { id: other, error: 'first run' });
    const afterSuccess = seal({ id: ID, error: 'stale key' }, { error: 'bystander' });
    const afterFailure = seal({ id: other });
    const twice = seal({ id: third }, { id: third, error: 'stale key' });
    const server = await serveOnDemand(net, ACCESS_ONLY);

    await expectServed(server, [first]);
    expect((await server.block(afterSuccess.height)).body).toMatchObject({
      state: 'placeholder',
      errors: [{ transaction_id: ID, placeholder: true }, { error_message: 'bystander' }],
    });
    expect((await server.block(afterFailure.height)).body.reason).toBe('unavailable');
    expect((await server.block(twice.height)).body).toMatchObject({
      state: 'placeholder',
      errors: [{ index: 1, error_message: 'stale key' }],
      unknown_outcomes: [{ index: 0, transaction_id: third }, { index: 2 }],
    });
  });

  itVariants(['mainnet15', 'mainnet6'])(
    'of %s keeps the texts beside a repeated id for good',
    async (era) => {
      const net = await startEra(era);
      net.chain.seal({ transactions: [{ id: ID, error: 'first run' }] });
      const block = net.chain.seal({ transactions: [{ id: ID }, { error: 'bystander' }, {}] });
      const settings = { ...ACCESS_ONLY, sporkRootHeight: 1000, datadir: tempFolder() };
      const expectHonest = async (server) => {
        const answers = await Promise.all([0, ID, 1, 2].map((ref) => server.entry(block.height, ref)));
        const said = answers.map(({ body }) => body.reason ?? body.error_message);
        expect(said).toEqual(['unavailable', 'unavailable', 'bystander', 'not_failed']);
      };
      const first = await serve(net, settings);
      await first.until((now) => now.placeholder_blocks === 1, 'a placeholder');
      await expectHonest(first);
      await first.close();

      // A new process has not read the first run, and must not take its result for the second.
      const calls = net.access.callCount(BY_ID);
      const second = await serve(net, settings);
      await expectHonest(second);
      expect(net.access.callCount(BY_ID)).toBe(calls);
      await second.close();
      await expectHonest(await serveHistoric(settings.datadir));
    },
  );

  it('of mainnet6 notices a repeat although the earlier block is slower to read', async () => {
    const net = await startEra('mainnet6');
    const first = net.chain.seal({ transactions: [{ id: ID, error: 'first run' }] });
    const again = net.chain.seal({ transactions: [{ id: ID, error: 'stale key' }, { error: 'bystander' }] });
    const server = await serveOnDemand(net, ACCESS_ONLY);
    let release;
    const until = new Promise((resolve) => (release = resolve));
    net.access.fault = ({ method, height }) =>
      method === 'GetBlockByID' && height === first.height ? { until } : undefined;
    const before = net.access.callCount('GetBlockByID');
    const earlier = server.block(first.height);
    await waitFor(() => net.access.callCount('GetBlockByID') > before, 'the earlier block to be asked for');
    const later = server.block(again.height);
    await waitFor(() => net.access.callCount(BY_ID) === 2, "the later block's results");
    release();

    const [{ body }] = await Promise.all([later, earlier]);
    expect(body).toMatchObject({ state: 'placeholder', errors: [{ error_message: 'bystander' }] });
    // An instance that has forwarded the lookup takes this answer.
    expect(isBlockBody(body)).toBe(true);
  });

  it('completes a block without saying that its system transaction did not fail', async () => {
    const net = await startEra('mainnet15');
    const block = net.chain.seal({ transactions: [{}], systemError: 'out of reach' });
    for (const settings of [ACCESS_ONLY, {}]) {
      const server = await serve(net, { ...settings, sporkRootHeight: 1000 }, { clock: fastClock(5) });
      await allChecked(server, net);
      expect((await server.entry(block.height, 0)).body.reason).toBe('not_failed');
      expect((await server.entry(block.height, block.failures[0].index)).body.reason).toBe('unavailable');
    }
  });

  it('is believed although its blocks have a status, if it has no version either', async () => {
    const net = await startNetwork({
      access: { fault: refusing([RESULTS, AT_INDEX, 'GetNodeVersionInfo'], Status.UNIMPLEMENTED) },
    });
    const block = sealBusy(net);
    await expectServed(await serveOnDemand(net, ACCESS_ONLY), [block]);
  });

  it('is hardly called while it has no Execution nodes, and is used as soon as it has', async () => {
    const net = await startEra('mainnet15');
    const blocks = Array.from({ length: 30 }, () => sealFailing(net, 'old'));
    await stopAll(net.executionNodes);
    let now = 0;
    const server = await serveOnDemand(net, ACCESS_ONLY, { clock: { ...fastClock(1), now: () => now } });
    for (const { height } of blocks) expect((await server.block(height)).body.reason).toBe('unavailable');
    expect(net.access.callCount('GetCollectionByID')).toBeLessThanOrEqual(10);

    await net.executionNodes[0].start();
    now += 1000;
    await Promise.all(blocks.map((block) => expectServed(server, [block])));
  });

  it('is used again after an outage', async () => {
    const net = await startEra('mainnet15');
    const blocks = Array.from({ length: 5 }, () => sealFailing(net, 'old'));
    let probes = 0;
    net.access.fault = ({ method, height }) => {
      if (method === RESULTS && height === undefined) probes++;
      return /Result|GetBlockByID/.test(method) ? { status: Status.UNAVAILABLE } : undefined;
    };
    const server = await serve(net, { ...ACCESS_ONLY, sporkRootHeight: 1000 }, { clock: fastClock(10) });
    await waitFor(() => probes >= 2, 'the node to count as down');
    net.access.fault = undefined;
    await allChecked(server, net);
    await expectServed(server, blocks);
  });

  it('checks the texts of an Execution node of its time, which also knows each run of an id', async () => {
    const net = await startEra('mainnet15', { blocks: 10 });
    net.chain.seal({ transactions: [{ id: ID }] });
    const again = net.chain.seal({ transactions: [{ id: ID, error: 'stale key' }] });
    const server = await serve(net, { sporkRootHeight: 1000 }, { clock: fastClock(5) });
    await allChecked(server, net);
    await expectServed(server, net.chain.blocks());
    expect((await server.entry(again.id, 0)).body.executor_id).toBe(net.executionNodes[0].id);
  });

  it('is not believed if it is a new node behind a proxy, since system transactions would be left out', async () => {
    const net = await startNetwork({
      access: { fault: refusing([RESULTS, AT_INDEX], Status.UNIMPLEMENTED) },
    });
    const block = net.chain.seal({ scheduled: [{ error: 'late' }] });
    const server = await serveOnDemand(net, ACCESS_ONLY);
    expect((await server.block(block.height)).body.reason).toBe('unavailable');
  });
});

describe('a list without transaction ids', () => {
  it('gets them from the collections, and keeps the text of a system transaction that nothing names', async () => {
    const net = await startEra('mainnet17');
    const block = net.chain.seal({ transactions: [{}, { error: 'user' }], systemError: 'system' });
    const results = block.transactions.map(({ error = '', statusCode }) => ({
      status: 4,
      status_code: statusCode,
      error_message: Buffer.from(error),
    }));
    net.access.fault = ({ method }) =>
      method === RESULTS ? { reply: { transaction_results: results } } : undefined;
    const { body } = await (await serveOnDemand(net, ACCESS_ONLY)).block(block.height);
    const [user, system] = block.failures;
    expect(body.errors.map(asFailure)).toEqual([user, { ...system, transactionId: ZEROS }]);
  });
});

describe('a block whose list fails', () => {
  const SYSTEM_FAILURES = { scheduled: [{}, { error: 'scheduled' }], systemError: 'system' };
  const startUnstored = (executionNodes) =>
    startNetwork({
      blocks: 0,
      executionNodes,
      access: { mode: 'local', storesMessages: true, hasStored: () => false },
    });

  it('is read by index from a node that has not stored its messages', async () => {
    const net = await startUnstored(1);
    const twice = net.chain.seal({ transactions: ['first', 'second'].map((error) => ({ id: ID, error })) });
    const blocks = [twice, sealBusy(net, SYSTEM_FAILURES), net.chain.seal({ transactions: [{}] })];
    const server = await serve(net, ACCESS_ONLY);
    await allChecked(server, net);
    await expectServed(server, blocks);
    expect(askedHeights(net.access, AT_INDEX)).not.toContain(blocks[2].height);
  });

  itVariants([
    [1, 50],
    [2, 0],
  ])('ends checked with %i Execution nodes, for at most %i calls by index', async (nodes, calls) => {
    const net = await startUnstored(nodes);
    const block = sealBusy(net, SYSTEM_FAILURES);
    const server = await serve(net, {}, { clock: fastClock(2) });
    await allChecked(server, net);
    await expectServed(server, [block]);
    expect(net.access.callCount(AT_INDEX)).toBeLessThanOrEqual(calls);
  });

  it('costs two calls for each retry while the node has no texts, and is whole once it has', async () => {
    const net = await startUnstored(1);
    const block = sealBusy(net);
    await stopAll(net.executionNodes);
    const { first, calls, server, clock } = await callsForRetry(net, block);
    expect(first).toMatchObject({ state: 'placeholder', errors: [{ index: 7 }, { index: 27 }] });
    expect(calls).toBe(2);

    await net.executionNodes[0].start();
    clock.skip(1000);
    await expectServed(server, [block]);
  });

  it('names its failures by index in failover mode, when the Execution nodes are gone', async () => {
    const net = await startUnstored(0);
    net.access.mode = 'failover';
    const block = sealBusy(net, SYSTEM_FAILURES);
    // The node passes an index beyond the last on to the Execution nodes too.
    let calls = 0;
    net.access.fault = ({ method }) =>
      method === AT_INDEX && ++calls > block.transactions.length ? { status: Status.UNAVAILABLE } : undefined;
    const { body } = await (await serveOnDemand(net, ACCESS_ONLY)).block(block.height);
    expect(body.errors.map(({ index }) => index)).toEqual(block.failures.map(({ index }) => index));
    expect(body.cause).not.toContain('unreachable');
  });

  itVariants([Status.INTERNAL, Status.INVALID_ARGUMENT, Status.OUT_OF_RANGE])(
    'ends where an old node refuses an index with status %i',
    async (status) => {
      const net = await startEra('mainnet17');
      const block = sealBusy(net);
      // Index 0 is asked for first, and then the system transactions.
      const pastTheEnd = block.transactions.length - 40 + 2;
      let calls = 0;
      net.access.fault = ({ method }) => {
        if (method === RESULTS) return { status: Status.UNIMPLEMENTED };
        return method === AT_INDEX && ++calls === pastTheEnd ? { status } : undefined;
      };
      await expectServed(await serveOnDemand(net, ACCESS_ONLY), [block]);
    },
  );

  it('is read once, even if one of its calls outlasts the wait for the node', async () => {
    const net = await startUnstored(1);
    const block = sealBusy(net);
    let release;
    const until = new Promise((resolve) => (release = resolve));
    let calls = 0;
    net.access.fault = ({ method }) => (method === AT_INDEX && ++calls === 2 ? { until } : undefined);
    const server = await serve(net, ACCESS_ONLY, { clock: fastClock(10) });
    await server.until((now) => now.placeholder_blocks === 1, 'the wait to end');
    release();
    await server.completeUpTo(block.height);
    expect(calls).toBeLessThan(50);
  });

  itVariants(['current', 'mainnet23'])('for its size is read by index from a node of era %s', async (era) => {
    const net = await startEra(era);
    const small = sealFailing(net, 'small');
    const transactions = Array.from({ length: 4 }, (_, n) => ({ error: String(n).repeat(400_000) }));
    const large = net.chain.seal({ transactions, systemError: 'system' });
    await expectServed(await serveOnDemand(net, { ...ACCESS_ONLY, maxReplySize: '1MiB' }), [small, large]);
  });

  itVariants([
    ['a user transaction', 10],
    ['the first system transaction', 2],
    ['a scheduled transaction', 4],
  ])('is not cut short by NOT_FOUND for %s', async (_name, call) => {
    const net = await startUnstored(1);
    const block = sealBusy(net, SYSTEM_FAILURES);
    let calls = 0;
    net.access.fault = ({ method }) =>
      method === AT_INDEX && ++calls === call ? { status: Status.NOT_FOUND } : undefined;
    const { first, server } = await callsForRetry(net, block);
    expect(first.reason).toBe('unavailable');
    await expectServed(server, [block]);
  });

  itVariants([
    ['is down', Status.UNAVAILABLE, 10],
    ['has no Execution nodes and says INTERNAL', Status.INTERNAL, 10],
  ])('is hardly asked for by index from a node that %s', async (_name, status, most) => {
    const net = await startNetwork({ blocks: 40, access: { fault: refusing([RESULTS, AT_INDEX], status) } });
    const clock = { ...fastClock(1), now: () => 0 };
    const server = await serveOnDemand(net, ACCESS_ONLY, { clock });
    for (let height = 1001; height <= 1040; height++)
      expect((await server.block(height)).body.reason).toBe('unavailable');
    expect(net.access.callCount(AT_INDEX)).toBeLessThanOrEqual(most);
    expect(net.access.callCount('GetCollectionByID')).toBe(0);
  });
});
