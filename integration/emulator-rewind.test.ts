import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { verifyLocally, type Watcher } from '../src/app/local/jobs.js';
import { withLocalQueries } from '../src/app/local/queries.js';
import { silentLogger } from '../src/base/logger.js';
import { layerFrom, resolveConfig } from '../src/config/resolve.js';
import type { SimEmulator } from '../src/devnet/index.js';
import { openStore } from '../src/index.js';
import { openLevelStore } from '../src/store/level/index.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock, manualClock } from '../test/support/clocks.js';
import { recordingLogger } from '../test/support/context.js';
import { RESULTS } from '../test/support/methods.js';
import { itVariants } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { runEmulator, serveEmulator } from './support/emulator.js';
import { asFailure, expectServed, range, sealFailing, serve, startNetwork } from './support/network.js';

type Server = Awaited<ReturnType<typeof serveEmulator>>;

const TX = 'ab'.repeat(32);

/** The store holds the emulator's present chain and nothing else. Only the status is asked until it does. */
async function expectFollowed(server: Server, emulator: SimEmulator, rewinds: number): Promise<void> {
  await waitFor(async () => (await server.metric('rewinds_total')) === rewinds, 'the rewind');
  const blocks = emulator.chain.blocks();
  const whole = range(0, emulator.chain.sealedHeight);
  await server.completeUpTo(emulator.chain.sealedHeight);
  expect(await server.status()).toMatchObject({
    sealed_height: whole.end_height,
    intended_range: whole,
    ranges: { complete: [whole], placeholder: [], missing: [] },
    failures: blocks.flatMap(({ failures }) => failures).length,
  });
  await expectServed(server, blocks.slice(-12));
  const { errors } = (await server.get('/v1/transaction_errors?order=asc')).body;
  expect(errors.map(asFailure)).toEqual(blocks.flatMap(({ failures }) => failures));
}

async function filledFrom(emulator: SimEmulator): Promise<string> {
  const datadir = tempFolder();
  const server = await serveEmulator(emulator, { datadir });
  await server.completeUpTo(emulator.chain.sealedHeight);
  await server.close();
  return datadir;
}

async function completeIn(datadir: string): Promise<unknown> {
  const store = await openLevelStore({ datadir, create: false });
  return (await store.coverage().finally(() => store.close())).complete;
}

/** Resolves after the service has looked at the head a few more times. */
function severalPolls(node: Pick<SimEmulator, 'callCount'>): Promise<unknown> {
  const before = node.callCount('GetLatestBlockHeader');
  return waitFor(() => node.callCount('GetLatestBlockHeader') >= before + 4, 'several polls');
}

const rollBackAndSeal = (height: number, count: number) => (emulator: SimEmulator) => {
  emulator.rollBack(height);
  for (let n = 0; n < count; n++) sealFailing(emulator, `of the new chain ${n}`);
};

/** What happens to an emulator at height 8, and the first height that it loses. */
const CHANGES: [string, (emulator: SimEmulator) => unknown, number][] = [
  ['restarts, and makes no block', (emulator) => emulator.restart(), 1],
  ['restarts, and is already longer', (emulator) => emulator.restart({ blocks: 11 }), 1],
  ['restarts with another genesis', (emulator) => emulator.restart({ blocks: 2, sameGenesis: false }), 0],
  ['rolls back, and makes no block', rollBackAndSeal(5, 0), 6],
  ['rolls back, and is as long as before', rollBackAndSeal(3, 5), 4],
  ['rolls back, and is already longer', rollBackAndSeal(7, 3), 8],
];

describe.each(['runs', 'is stopped'])('while the service %s', (state) => {
  itVariants(CHANGES)('the store follows an emulator that %s', async (_what, change, firstLost) => {
    const emulator = await runEmulator({ blocks: 8, failureRate: 1 });
    const lost = emulator.chain.block(8);
    const logger = recordingLogger();
    const datadir = tempFolder();
    let server = await serveEmulator(emulator, { datadir }, { logger });
    await server.completeUpTo(8);

    if (state === 'is stopped') await server.close();
    emulator.resetCalls();
    await change(emulator);
    if (state === 'is stopped') server = await serveEmulator(emulator, { datadir }, { logger });

    await expectFollowed(server, emulator, 1);
    expect(logger.lines).toContainEqual(
      expect.objectContaining({
        from_height: firstLost,
        removed_blocks: 9 - firstLost,
      }),
    );
    expect(emulator.calls.filter(({ method, height }) => method === RESULTS && height < firstLost)).toEqual(
      [],
    );
    expect((await server.block(lost.id)).body.reason).toBe('unknown_block');
    await server.completeUpTo(sealFailing(emulator, 'afterwards').height);
  });
});

describe('a rewind', () => {
  it('finds the fork in a long store with a few calls, and removes in several commits', async () => {
    const emulator = await runEmulator({ blocks: 3 });
    const datadir = await filledFrom(emulator);
    const store = await openStore({ datadir });
    await Promise.all(emulator.chain.sealMany(2500).map((block) => store.store(block, [])));
    await store.close();
    emulator.rollBack(2);
    emulator.resetCalls();

    await expectFollowed(await serveEmulator(emulator, { datadir }), emulator, 1);
    expect(emulator.callCount('GetBlockHeaderByHeight')).toBeLessThan(20);
  });

  it('stores no answer that was under way for the old chain', async () => {
    const emulator = await runEmulator({ blocks: 2 });
    const stored: string[] = [];
    const server = await serveEmulator(emulator, {}, { onBlock: ({ id }) => stored.push(id) });
    await server.completeUpTo(2);
    const result = { status: 4, status_code: 1, error_message: Buffer.from('stale') };
    const reply = { transaction_results: [{ ...result, transaction_id: Buffer.from(TX, 'hex') }] };
    emulator.fault = ({ method }) => {
      if (method !== RESULTS) return undefined;
      emulator.fault = undefined;
      emulator.rollBack(1);
      return { reply };
    };
    const doomed = sealFailing(emulator, 'stale');

    await expectFollowed(server, emulator, 1);
    expect(stored).not.toContain(doomed.id);
  });

  it('is not misled by blocks of the new chain that would fit into a gap of the old', async () => {
    const emulator = await runEmulator({ blocks: 2, failureRate: 1 });
    const datadir = await filledFrom(emulator);
    const store = await openStore({ datadir });
    await store.store(emulator.chain.sealMany(7).at(-1), []);
    await store.close();
    emulator.fault = ({ method, height }) => {
      if (method !== 'GetBlockHeaderByHeight' || height !== 3) return undefined;
      emulator.fault = undefined;
      rollBackAndSeal(0, 9)(emulator);
    };
    await expectFollowed(await serveEmulator(emulator, { datadir }, { clock: fastClock(1) }), emulator, 1);
  });

  it('comes before the next answer, even where the same transaction now succeeds', async () => {
    const emulator = await runEmulator();
    emulator.chain.seal({ transactions: [{ id: TX, error: 'before the fix' }] });
    // Time stands still, so no poll can be what notices.
    const server = await serveEmulator(emulator, {}, { clock: manualClock() });
    await server.completeUpTo(1);
    emulator.rollBack(0);
    emulator.chain.seal({ transactions: [{ id: TX }] });

    expect((await server.transaction(TX)).body.reason).toBe('not_failed');
  });

  it('counts a negative start from the new head, and goes on with accounts', async () => {
    const emulator = await runEmulator({ blocks: 20 });
    const server = await serveEmulator(emulator, { startHeight: -3, indexAccounts: true });
    await server.completeUpTo(20);
    await emulator.restart({ blocks: 5 });

    await server.completeUpTo(5);
    expect((await server.status()).ranges.complete).toEqual([range(2, 5)]);
    await server.completeUpTo(sealFailing(emulator, 'with a payer').height);
    await waitFor(async () => (await server.block(6)).body.errors[0].payer, 'the payer');
  });

  it('ends a backfill that was planned for the old chain', async () => {
    const emulator = await runEmulator({ blocks: 8 });
    const server = await serveEmulator(emulator, { adminAddr: '127.0.0.1:0' });
    await server.completeUpTo(8);
    emulator.fault = ({ method }) => (method === RESULTS ? 'hang' : undefined);
    const jobs = `http://${server.adminAddress}/admin/jobs`;
    const body = JSON.stringify({ type: 'backfill', rewrite: true });
    const job = await (await fetch(jobs, { method: 'POST', body })).json();
    emulator.rollBack(2);

    await expectFollowed(server, emulator, 1);
    // It fails if one of its own writes is the first to notice.
    expect((await (await fetch(`${jobs}/${job.id}`)).json()).state).toMatch(/^(cancelled|failed)$/);
  });
});

describe('without a store', () => {
  it('neither a block nor a failure of the old chain is served', async () => {
    const emulator = await runEmulator();
    const old = emulator.chain.seal({ transactions: [{ id: TX, error: 'first run' }] });
    const later = sealFailing(emulator, 'first run too');
    const server = await serveEmulator(
      emulator,
      { storeTxResultErrorMessages: false },
      { clock: manualClock() },
    );
    await expectServed(server, [old, later]);

    emulator.rollBack(0);
    await expectServed(server, [emulator.chain.seal({ transactions: [{ id: TX, error: 'second run' }] })]);
    expect((await server.transaction(TX)).body.errors).toMatchObject([{ error_message: 'second run' }]);
    for (const gone of [old.id, 2]) expect((await server.block(gone)).body.reason).toBe('unknown_block');

    emulator.rollBack(0);
    expect((await server.status()).sealed_height).toBe('0');
    expect((await server.transaction(TX)).body.reason).toBe('unknown_transaction');
  });
});

describe('a restart is not missed', () => {
  it('when the emulator denies its lower blocks for a while', async () => {
    const emulator = await runEmulator({ blocks: 8, failureRate: 1 });
    const server = await serveEmulator(emulator);
    await server.completeUpTo(8);
    emulator.fault = ({ method }) =>
      method === 'GetBlockHeaderByHeight' ? { status: Status.NOT_FOUND } : undefined;
    await emulator.restart({ blocks: 12 });
    await severalPolls(emulator);
    await severalPolls(emulator);
    emulator.fault = undefined;
    await expectFollowed(server, emulator, 1);
  });

  it('by a request that comes before the next attempt to connect', async () => {
    const emulator = await runEmulator({ blocks: 3, failureRate: 1 });
    const datadir = await filledFrom(emulator);
    emulator.fault = { status: Status.INTERNAL };
    const server = await serveEmulator(emulator, { datadir }, { clock: manualClock() });
    await expectServed(server, emulator.chain.blocks());

    rollBackAndSeal(0, 1)(emulator);
    emulator.fault = undefined;
    expect((await server.get('/v1/transaction_errors?start_height=2')).body.errors).toEqual([]);
    await expectServed(server, emulator.chain.blocks());
  });
});

describe('nothing is removed', () => {
  it('while the emulator is down or answers with errors', async () => {
    const emulator = await runEmulator({ blocks: 5, failureRate: 1 });
    const server = await serveEmulator(emulator);
    await server.completeUpTo(5);
    for (const status of [Status.INTERNAL, Status.NOT_FOUND]) {
      emulator.fault = { status };
      await severalPolls(emulator);
    }
    await emulator.stop();
    await expectServed(server, emulator.chain.blocks());

    emulator.fault = undefined;
    await emulator.start();
    sealFailing(emulator, 'with the state that it kept');
    await expectFollowed(server, emulator, 0);
  });

  it('until the search for the fork has had every answer', async () => {
    const emulator = await runEmulator({ blocks: 8 });
    const datadir = await filledFrom(emulator);
    emulator.rollBack(6);
    emulator.fault = ({ method, height }) =>
      method === 'GetBlockHeaderByHeight' && height === 3 ? { status: Status.NOT_FOUND } : undefined;
    const server = await serveEmulator(emulator, { datadir });
    await severalPolls(emulator);
    expect((await server.status()).complete_blocks).toBe(9);
    expect((await server.block(8)).body.reason).toBe('unavailable');

    emulator.fault = undefined;
    await expectFollowed(server, emulator, 1);
  });

  it('by --historic, verify or get', async () => {
    const emulator = await runEmulator({ blocks: 5, failureRate: 1 });
    const blocks = emulator.chain.blocks();
    const datadir = await filledFrom(emulator);
    await emulator.restart();

    const server = await serveEmulator(emulator, { datadir, historic: true });
    await expectServed(server, blocks);
    await server.close();

    const settings = { network: 'emulator', accessNode: emulator.address, datadir };
    const config = resolveConfig([layerFrom(Object.entries(settings), 'the test')]);
    const watcher: Watcher = {
      logger: silentLogger,
      signal: new AbortController().signal,
      follow: (look, ended) => ended.then(look),
    };
    const refusal = { code: 'conflict' };
    await expect(verifyLocally(config, { type: 'verify', sample: 3 }, watcher)).rejects.toMatchObject(
      refusal,
    );
    await expect(
      withLocalQueries(config, { withStore: true, withNodes: true, logger: silentLogger }, (queries) =>
        queries.block(5),
      ),
    ).rejects.toMatchObject(refusal);
    expect(await completeIn(datadir)).toEqual([{ from: 0, to: 5 }]);
  });

  itVariants([
    ['another chain', true],
    ['no known chain', false],
  ])('from a store of %s, when an emulator is behind the address', async (_which, isNamed) => {
    const net = await startNetwork({ blocks: 0 });
    const datadir = tempFolder();
    if (isNamed) await (await serve(net, { datadir })).close();
    const store = await openStore({ datadir });
    await store.store(net.chain.block(1000), []);
    await store.close();

    const emulator = await runEmulator({ blocks: 2 });
    await expect(serve({ access: emulator }, { datadir })).rejects.toMatchObject({ code: 'conflict' });
    expect(await completeIn(datadir)).toEqual([{ from: 1000, to: 1000 }]);
  });

  it('on another chain, whose node lags and then has other blocks', async () => {
    const net = await startNetwork({ rootHeight: 0, blocks: 8, access: { subscriptions: false } });
    const datadir = tempFolder();
    const server = await serve(net, { datadir }, { clock: fastClock(5) });
    await server.completeUpTo(8);
    net.chain.rollBack(3);
    await severalPolls(net.access);
    expect((await server.status()).complete_blocks).toBe(9);

    net.chain.sealMany(6);
    await expect(server.closed).rejects.toMatchObject({ code: 'conflict' });
    expect(await completeIn(datadir)).toEqual([{ from: 0, to: 8 }]);
  });
});
