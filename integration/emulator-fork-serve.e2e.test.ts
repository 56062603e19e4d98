import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { SimChain } from '../src/devnet/chain/chain.js';
import type { EmulatorOptions, SimEmulator } from '../src/devnet/index.js';
import { openStore } from '../src/index.js';
import { openLevelStore } from '../src/store/level/index.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock, manualClock } from '../test/support/clocks.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { runEmulator, serveEmulator } from './support/emulator.js';
import {
  asFailure,
  expectServed,
  filledStore,
  range,
  sealFailing,
  serve,
  startNetwork,
} from './support/network.js';
import { openStream } from './support/stream.js';

type Server = Awaited<ReturnType<typeof serveEmulator>>;

const FORK = 140_000_020;
const MAINNET = { chainId: 'flow-mainnet', rootHeight: FORK - 20, blocks: 40, failureRate: 1 };
const mainnet = new SimChain(MAINNET);

const forkAt = (height: number, blocks: number, chain = mainnet) => ({ fork: { chain, height }, blocks });
const run = (options: EmulatorOptions) => runEmulator({ seed: 2, failureRate: 1, ...options });

/** Another run of the emulator at the same address. */
async function replace(old: SimEmulator, options: EmulatorOptions): Promise<SimEmulator> {
  await old.stop();
  return run({ seed: 3, port: old.port, restPort: old.restPort, ...options });
}

/** The store holds the emulator's own blocks and nothing else, and calls nothing missing. */
async function expectFollowed(server: Server, { chain }: SimEmulator): Promise<void> {
  const blocks = chain.blocks().slice(chain.rootHeight > 0 ? 1 : 0);
  const whole = range(blocks[0].height, chain.sealedHeight);
  const expected = {
    chain_id: 'flow-emulator',
    sporks: [{ root_height: whole.start_height }],
    intended_range: whole,
    ranges: { complete: [whole], placeholder: [], missing: [] },
  };
  await waitFor(async () => {
    const { ranges } = await server.status();
    return JSON.stringify(ranges.complete) === JSON.stringify([whole]);
  }, 'the blocks of the emulator');
  await expectServed(server, blocks.slice(-10));
  await server.completeUpTo(chain.sealedHeight);
  expect(await server.status()).toMatchObject(expected);
  const { body } = await server.get('/v1/transaction_errors?order=asc&start_time=2020-01-01T00:00:00Z');
  expect(body.errors.map(asFailure)).toEqual(blocks.flatMap(({ failures }) => failures));
  expect(body.incomplete).toEqual([]);
}

async function stateOf(datadir: string) {
  const store = await openLevelStore({ datadir, create: false });
  return Promise.all([store.coverage(), store.chain()]).finally(() => store.close());
}

describe('an emulator that names another chain', () => {
  describe.each([undefined, 'emulator'])('with --network %s', (network) => {
    it.each([
      ['a fork', forkAt(FORK, 5)],
      ['a fork without a block', forkAt(FORK, 0)],
      ['--chain-id', { chainId: 'flow-testnet', blocks: 5 }],
      ['--chain-id without a block', { chainId: 'flow-testnet' }],
    ])('is indexed from its first block: %s', async (_what, options) => {
      const emulator = await run(options);
      const server = await serveEmulator(emulator, { network });
      expect(await server.status()).toMatchObject({ chain_id: 'flow-emulator', ready: true });
      await server.completeUpTo(sealFailing(emulator, 'local').height);

      await expectFollowed(server, emulator);
      expect(emulator.calls.filter(({ height }) => height < emulator.chain.rootHeight)).toEqual([]);
      expect(await server.metric('rewinds_total')).toBe(0);
    });
  });

  it('never calls a block of the public network clean', async () => {
    const server = await serveEmulator(await run(forkAt(FORK, 2)));
    for (const height of [FORK, FORK - 1, 0])
      expect((await server.block(height)).body.reason).toBe('out_of_range');
    for (const id of [mainnet.block(FORK).id, mainnet.block(FORK + 1).id, 'ab'.repeat(32)])
      expect((await server.block(id)).body.reason).toBe('unknown_block');
    expect((await server.status()).ranges.placeholder).toEqual([]);
  });

  itSlow(
    'finds the start of a long fork with few questions to the public network, even if that fails',
    async () => {
      const emulator = await run({ ...forkAt(FORK, 3000), failureRate: 0 });
      const isPublic = ({ height }) => height <= FORK;
      emulator.fault = (call) => (isPublic(call) ? { status: Status.INTERNAL } : undefined);
      const server = await serveEmulator(emulator, { liveOnly: true });

      expect((await server.status()).sporks).toMatchObject([{ root_height: String(FORK + 1) }]);
      expect(emulator.calls.filter(isPublic).length).toBeLessThan(10);
      expect(emulator.callCount('GetBlockHeaderByHeight')).toBeLessThan(120);
    },
  );
});

describe('a fork rewinds', () => {
  describe.each(['runs', 'is stopped'])('while the service %s', (state) => {
    (state === 'runs' ? it : itSlow).each([
      ['at the same height', forkAt(FORK, 4), forkAt(FORK, 2)],
      ['a little higher', forkAt(FORK, 4), forkAt(FORK + 2, 4)],
      ['higher, without a block', forkAt(FORK, 4), forkAt(FORK + 15, 0)],
      ['higher, from one without a block', forkAt(FORK, 0), forkAt(FORK + 15, 3)],
      ['one higher, from one without a block', forkAt(FORK, 0), forkAt(FORK + 1, 3)],
      ['lower', forkAt(FORK, 4), forkAt(FORK - 15, 3)],
      ['lower, and already longer', forkAt(FORK, 2), forkAt(FORK - 2, 7)],
      ['as a fork, from a plain one', { blocks: 4 }, forkAt(FORK, 3)],
      ['as a plain one', forkAt(FORK, 4), { blocks: 3 }],
    ])('when it starts again %s', async (_how, first, second) => {
      const datadir = tempFolder();
      const old = await run(first);
      let server = await serveEmulator(old, { datadir });
      if (first.blocks > 0) await server.completeUpTo(old.chain.sealedHeight);

      if (state === 'is stopped') await server.close();
      const emulator = await replace(old, second);
      if (state === 'is stopped') server = await serveEmulator(emulator, { datadir });
      if (second.blocks === 0)
        await waitFor(async () => (await server.status()).complete_blocks === 0, 'none');
      sealFailing(emulator, 'second run');
      await expectFollowed(server, emulator);
    });
  });

  it.each([2, 0])('when it rolls back to %i blocks, and keeps those', async (kept) => {
    const emulator = await run(forkAt(FORK, 5));
    const server = await serveEmulator(emulator);
    await server.completeUpTo(FORK + 5);
    emulator.rollBack(FORK + kept);
    await waitFor(async () => (await server.metric('rewinds_total')) === 1, 'the rewind');
    expect((await server.status()).complete_blocks).toBe(kept);
    sealFailing(emulator, 'after the rollback');
    await expectFollowed(server, emulator);
  });

  it('before the next answer, though the public network lacks the old head', async () => {
    const old = await run({ blocks: 2 });
    const server = await serveEmulator(old, { storeTxResultErrorMessages: false });
    await expectServed(server, old.chain.blocks());
    const emulator = await replace(old, forkAt(FORK, 2));

    await waitFor(async () => (await server.block(2)).body.reason === 'out_of_range', 'the new fork');
    await expectServed(server, emulator.chain.blocks().slice(1));
  });

  it.each([-15, 15])('and a stream goes on without a gap at a fork %i blocks away', async (distance) => {
    const old = await run(forkAt(FORK, 2));
    const server = await serveEmulator(old);
    await server.completeUpTo(FORK + 2);
    const stream = await openStream(server, { subject: 'blocks', start_from: -100 });
    await stream.atLeast(2, 'message');
    await replace(old, forkAt(FORK + distance, 3));
    await stream.atLeast(7, 'message');

    const present = stream.ofType('message').filter(({ content }) => content.present);
    expect(present.map(({ content }) => content.block_height - FORK)).toEqual([
      ...[1, 2],
      ...[1, 2, 3].map((n) => distance + n),
    ]);
    expect([stream.ofType('rewind').length, stream.ofType('gap')]).toEqual([1, []]);
  });

  it('never because the emulator answers with errors', async () => {
    const emulator = await run(forkAt(FORK, 5));
    const datadir = await filledStore({ access: emulator, chain: emulator.chain });
    emulator.fault = ({ method }) =>
      method === 'GetBlockHeaderByHeight' ? { status: Status.INTERNAL } : undefined;
    const server = await serveEmulator(emulator, { datadir });
    emulator.fault = undefined;
    sealFailing(emulator, 'later');

    await expectFollowed(server, emulator);
    expect(await server.metric('rewinds_total')).toBe(0);
  });
});

describe('a fork and the real chain are kept apart', () => {
  const conflict = { code: 'conflict' };

  it.each([0, 3])('a store of the real chain is refused by a fork with %i blocks', async (blocks) => {
    const net = await startNetwork(MAINNET);
    const datadir = await filledStore(net, { endHeight: FORK - 5 });
    const before = await stateOf(datadir);
    const emulator = await run(forkAt(FORK, blocks, net.chain));

    for (const network of [undefined, 'emulator', 'mainnet'])
      await expect(serveEmulator(emulator, { datadir, network })).rejects.toMatchObject(conflict);
    expect(await stateOf(datadir)).toEqual(before);
  });

  it('so is one that names no chain', async () => {
    const datadir = tempFolder();
    const store = await openStore({ datadir });
    await store.store(mainnet.block(FORK - 5), []);
    await store.close();
    const before = await stateOf(datadir);

    await expect(serveEmulator(await run(forkAt(FORK, 3)), { datadir })).rejects.toMatchObject(conflict);
    expect(await stateOf(datadir)).toEqual(before);
  });

  it("a fork's store is refused by the real chain", async () => {
    const net = await startNetwork(MAINNET);
    const emulator = await run(forkAt(net.chain.sealedHeight, 3, net.chain));
    const datadir = await filledStore({ access: emulator, chain: emulator.chain });
    const before = await stateOf(datadir);

    await expect(serve(net, { datadir })).rejects.toMatchObject(conflict);
    expect(await stateOf(datadir)).toEqual(before);
  });

  it('--network mainnet is refused, with the flag to give', async () => {
    await expect(
      serveEmulator(await run(forkAt(FORK, 0)), { network: 'mainnet' }, { clock: manualClock() }),
    ).rejects.toMatchObject({ ...conflict, message: expect.stringContaining('--network emulator') });
  });

  it("a fork that takes over the real node's address stops the service", async () => {
    const net = await startNetwork({ ...MAINNET, blocks: 3 });
    const datadir = tempFolder();
    const server = await serve(net, { datadir }, { clock: fastClock(5) });
    const head = net.chain.sealedHeight;
    await server.completeUpTo(head);
    await net.access.stop();
    await run({ ...forkAt(head, 3, net.chain), port: net.access.port });

    await expect(server.closed).rejects.toMatchObject(conflict);
    expect((await stateOf(datadir))[0].complete).toEqual([{ from: head - 3, to: head }]);
  });

  it("a real node that takes over a fork's address adds nothing to its store", async () => {
    const emulator = await run(forkAt(FORK, 3));
    const datadir = tempFolder();
    const server = await serveEmulator(emulator, { datadir, network: undefined });
    await server.completeUpTo(FORK + 3);
    await emulator.stop();
    await startNetwork({ ...MAINNET, access: { port: emulator.port } });

    await expect(server.closed).rejects.toMatchObject(conflict);
    expect((await stateOf(datadir))[0].complete).toEqual([{ from: FORK + 1, to: FORK + 3 }]);
  });
});
