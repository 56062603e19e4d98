import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { createClient } from '../src/client/index.js';
import { openStore } from '../src/index.js';
import { apply } from '../test/store/blocks.js';
import { open } from '../test/store/level-support.js';
import { onCleanup, tempFolder } from '../test/support/cleanup.js';
import { executionClient } from './support/grpc.js';
import { serveHttp } from './support/http.js';
import { filledStore, lostAt, range, serve, serveOnDemand, startNetwork } from './support/network.js';
import { nodeFlags } from './support/process.js';
import { openStream, readStream, serveHistoric } from './support/stream.js';
import { warmCli } from './support/warm-cli.js';

const TWICE = 'ab'.repeat(32);
const gap = (from, to, state) => ({ ...range(from, to), state });

/** Widens the intended range of a closed store, as a backfill does before its first block. */
async function intend(datadir, from, to) {
  const store = await open(datadir);
  await apply(store, { intend: { from, to } });
  await store.close();
  return datadir;
}

/** `TWICE` succeeds at 1010, which is the block that the Access node names, and fails at 1040. */
async function startTwice(head = 1050) {
  const net = await startNetwork({ blocks: 0, executionNodes: 1 });
  const idsAt = { 1010: [{ id: TWICE }], 1040: [{}, { id: TWICE, error: 'ran again' }] };
  for (let height = 1001; height <= head; height++) net.chain.seal({ transactions: idsAt[height] ?? [{}] });
  const success = { reply: { status: 4, block_id: Buffer.from(net.chain.block(1010).id, 'hex') } };
  const lose = (...heights) => {
    const lost = lostAt((height) => heights.includes(height));
    net.executionNodes[0].fault = lost;
    net.access.fault = (call) =>
      call.method === 'GetTransactionResult' && call.height === 1040 ? success : lost(call);
  };
  lose();
  return { net, lose, successAt: (height) => net.chain.block(height).transactions[0].id };
}

describe('by id alone', () => {
  it('is unavailable while a placeholder may hide a second run, and then finds it (field case 36)', async () => {
    const { net, lose } = await startTwice();
    lose(1040);
    const datadir = await filledStore(net);
    const get = ['get', '--tx', TWICE, '--json', '--datadir', datadir, ...nodeFlags(net)];
    expect(JSON.parse((await warmCli(get)).stdout).reason).toBe('unavailable');

    const server = await serve(net, { datadir, endHeight: 1020 });
    expect(await server.transaction(TWICE)).toMatchObject({ status: 503, body: { reason: 'unavailable' } });
    await expect(server.queries.transaction(TWICE)).rejects.toMatchObject({ code: 'unavailable' });
    expect((await server.entry(1010, TWICE)).body.reason).toBe('not_failed');
    await server.close();
    lose();
    expect(JSON.parse((await warmCli(get)).stdout).errors).toMatchObject([
      { block_height: '1040', index: 1 },
    ]);
  });

  it('asks the nodes about missing heights, which settles it either way (field case 36)', async () => {
    const { net, successAt } = await startTwice();
    const datadir = await intend(await filledStore(net, { endHeight: 1020 }), 1000, 1050);
    const historic = await serve(net, { datadir, historic: true });
    expect((await historic.transaction(successAt(1011))).body.reason).toBe('unavailable');
    await historic.close();

    const get = async (id) =>
      JSON.parse(
        (await warmCli(['get', '--tx', id, '--json', '--datadir', datadir, ...nodeFlags(net)])).stdout,
      );
    expect((await get(TWICE)).errors).toMatchObject([{ error_message: 'ran again' }]);
    expect((await get(successAt(1011))).reason).toBe('not_failed');
  });

  it('counts a gap within 600 blocks, and no other (field case 36)', async () => {
    const { net, lose, successAt } = await startTwice(1645);
    lose(1042);
    const server = await serve(net);
    await server.triedUpTo(1645);
    expect((await server.transaction(successAt(1642))).body.reason).toBe('unavailable');
    expect((await server.transaction(successAt(1643))).body.reason).toBe('not_failed');
    const storeless = await serveOnDemand(net);
    expect((await storeless.transaction(successAt(1041))).body.reason).toBe('not_failed');
  });

  it("takes another instance's not_failed only for the heights that it holds (field case 36)", async () => {
    const { net, lose, successAt } = await startTwice();
    const full = await serve(net);
    const early = await serve(net, { endHeight: 1020 });
    await Promise.all([full.completeUpTo(1050), early.completeUpTo(1020)]);
    lose(1040);
    const datadir = await filledStore(net);
    const through = async (others, id) => {
      const server = await serve(net, { datadir, fullHistoryUrl: others.map(({ url }) => url) });
      const { body } = await server.transaction(id);
      await server.close();
      return body;
    };
    expect((await early.transaction(TWICE)).body.reason).toBe('not_failed');
    expect((await through([early, await serveOnDemand(net)], TWICE)).reason).toBe('unavailable');
    expect(await through([early, full], TWICE)).toMatchObject({ errors: [{ index: 1 }], incomplete: [] });
    expect((await through([full], successAt(1011))).reason).toBe('not_failed');
  });
});

describe('a page that another instance gave', () => {
  it('names what the others lack, and the heights of one that did not answer', async () => {
    const net = await startNetwork({ blocks: 60 });
    const id = net.chain.block(1003).failures[0].transactionId;
    const early = await serveHistoric(await filledStore(net, { endHeight: 1010 }));
    const middle = await serveHistoric(
      await intend(await filledStore(net, { startHeight: 1020, endHeight: 1025 }), 1020, 1029),
    );
    const datadir = await intend(await filledStore(net, { startHeight: 1040, endHeight: 1050 }), 1040, 1060);
    const silent = await serveHttp((incoming) => incoming.socket.destroy());
    const incompleteThrough = async (...others) => {
      const server = await serveHistoric(datadir, { fullHistoryUrl: others.map(({ url }) => url) });
      const { body } = await server.transaction(id);
      expect(await server.queries.transaction(id)).toEqual(body);
      await server.close();
      expect(body.errors).toMatchObject([{ block_height: '1003' }]);
      return body.incomplete;
    };
    const [own, theirs] = [gap(1051, 1060, 'missing'), gap(1026, 1029, 'missing')];
    expect(await incompleteThrough(early)).toEqual([own]);
    expect(await incompleteThrough(middle, early)).toEqual([theirs, own]);
    expect(await incompleteThrough(silent, early)).toEqual([
      gap(0, 999, 'missing'),
      gap(1011, 1039, 'missing'),
      own,
    ]);
  });
});

describe('after an interrupted backfill', () => {
  it('tail and streams name the heights above the head, as search does (field case 37)', async () => {
    const net = await startNetwork();
    const datadir = await intend(await filledStore(net), 1000, 1299);
    const missing = gap(1021, 1299, 'missing');
    const run = (...args) => warmCli([...args, '--datadir', datadir, '--start-height', 1000, '--json']);
    for (const command of ['search', 'groups'])
      expect(JSON.parse((await run(command)).stdout).incomplete).toEqual([missing]);
    const { code, stdout } = await run('tail');
    const lastFrames = stdout
      .trim()
      .split('\n')
      .slice(-2)
      .map((line) => JSON.parse(line));
    expect(code).toBe(1);
    expect(lastFrames).toMatchObject([
      { type: 'gap', ...missing },
      { type: 'end', incomplete: [missing] },
    ]);

    const server = await serveHistoric(datadir);
    expect((await server.queries.counts({})).incomplete).toEqual([missing]);
    const incompleteUntil = async (end) =>
      (await readStream(server, { start_from: 1000, read_until: end, ignore_live: true })).at(-1).incomplete;
    expect(await incompleteUntil('2999-01-01')).toEqual([missing]);
    expect(await incompleteUntil(1100)).toEqual([gap(1021, 1100, 'missing')]);
    expect(await incompleteUntil(1020)).toEqual([]);
    expect(await (await openStream(server, {})).atLeast(1, 'gap')).toMatchObject([missing]);
    await server.close();

    // The stream has not passed those heights, so its cursor brings them once they are there.
    const { failures } = net.chain.seal({ transactions: [{ error: 'later' }] });
    const filled = await serve(net, { datadir });
    await filled.until(({ highest_height: height }) => height === '1021', 'the new block');
    const frames = await readStream(filled, { cursor: lastFrames[1].cursor, ignore_live: true });
    expect(frames.flatMap(({ content }) => content?.transaction_id ?? [])).toEqual([
      failures[0].transactionId,
    ]);
  });
});

describe('a store that has stopped', () => {
  it('does not call the last 24 hours whole', async () => {
    const { queries } = await serveHistoric(await filledStore(await startNetwork()));
    for (const ask of [queries.search, queries.groups, queries.counts]) {
      expect((await ask({ start_time: '-24h' })).incomplete).toEqual([gap(1021, 1021, 'missing')]);
      expect((await ask({ start_time: '-24h', end_height: 1020 })).incomplete).toEqual([]);
    }
  });
});

describe('the library', () => {
  it('takes every spelling that REST does, and refuses what REST refuses (field case 38)', async () => {
    const net = await startNetwork();
    let ofRoutes;
    const server = await serve(net, {}, { routes: (_app, queries) => (ofRoutes = queries) });
    await server.completeUpTo(1020);
    const { id, failures } = net.chain.block(1003);
    const { transactionId, index } = failures[0];
    const spellings = (hex) => [`0x${hex}`, hex.toUpperCase(), ` 0X${hex} `, Buffer.from(hex, 'hex')];
    const [block, entry, page] = await Promise.all([
      server.block(id),
      server.entry(id, index),
      server.transaction(transactionId),
    ]);
    for (const queries of [server.queries, ofRoutes]) {
      for (const name of [...spellings(id), '1003', 1003n]) {
        expect(await queries.block(name)).toEqual(block.body);
        for (const transaction of [...spellings(transactionId), String(index)])
          expect(await queries.entry(name, transaction)).toEqual(entry.body);
      }
      for (const name of spellings(transactionId)) expect(await queries.transaction(name)).toEqual(page.body);
    }
    const { queries } = server;
    for (const bad of ['', 'ab', `${id}0`, -1, 1.5, NaN, null, undefined, {}, Buffer.alloc(31)])
      for (const asked of [queries.block(bad), queries.entry(id, bad), queries.transaction(bad)])
        await expect(asked).rejects.toMatchObject({ code: 'invalid_argument' });
    for (const bad of [{ limit: 0 }, { limit: 1001 }, { cursor: 5 }, { limt: 1 }, 'all', null])
      for (const asked of [queries.transaction(transactionId, bad), queries.search(bad)])
        await expect(asked).rejects.toMatchObject({ code: 'invalid_argument' });
  });

  it("stores flow-go's own placeholder as one, and a node's `failed` as a text (field case 38)", async () => {
    const store = await openStore({ datadir: tempFolder() });
    onCleanup(() => store.close());
    const block = { id: 'cd'.repeat(32), height: '7', timestamp: new Date() };
    const entries = [{ executorId: '0'.repeat(64) }, {}, { executorId: 'ef'.repeat(32) }].map(
      (more, index) => ({
        transactionId: TWICE,
        index,
        errorMessage: 'failed',
        ...more,
      }),
    );
    expect(await store.store(block, entries)).toMatchObject({
      height: 7,
      state: 'placeholder',
      errors: [{ placeholder: true }, { placeholder: true }, { placeholder: false }],
    });
    await store.store(
      block,
      entries.map((entry) => ({ ...entry, errorMessage: 'the text' })),
    );
    expect((await store.byBlockIdTransactionIndex(`0x${block.id}`, '0')).errorMessage).toBe('the text');
    expect((await store.byBlockIdTransactionId(block.id, `0x${TWICE.toUpperCase()}`)).index).toBe(2);
  });
});

describe('out_of_range', () => {
  it('has its cause in every interface, and across tiers', async () => {
    const net = await startNetwork();
    const datadir = await filledStore(net, { startHeight: 1005, endHeight: 1010 });
    const server = await serve(net, { datadir, startHeight: 1005, retainBlocks: 3, confirmRemoval: true });
    await server.until(({ pruned_blocks: pruned }) => pruned === 18, 'the removal');
    const above = await serveHistoric(await filledStore(net, { startHeight: 1020 }), {
      fullHistoryUrl: server.url,
    });
    for (const [height, cause] of [
      [1006, 'removed'],
      [1012, 'not_held'],
      [999, 'other_spork'],
    ]) {
      for (const { block, queries, url } of [server, above]) {
        const { body } = await block(height);
        expect(body).toMatchObject({ code: 416, reason: 'out_of_range', cause });
        expect(body).not.toHaveProperty('uncertain');
        for (const door of [queries, createClient(url)])
          await expect(door.block(height)).rejects.toMatchObject({ code: 'out_of_range', cause });
      }
      const { stdout } = await warmCli(['get', '--block', height, '--server', server.url, '--json']);
      expect(JSON.parse(stdout).cause).toBe(cause);
    }
    await expect(executionClient(server.rpcAddress).byBlock(net.chain.block(1006).id)).rejects.toMatchObject({
      code: Status.OUT_OF_RANGE,
      details: expect.stringMatching(/^out_of_range: removed: /),
    });
    expect((await server.block(5000)).body).not.toHaveProperty('cause');
    const [{ cursor }] = await readStream(above, { ignore_live: true });
    expect(await readStream(server, { cursor })).toMatchObject([
      { reason: 'out_of_range', cause: 'not_held' },
    ]);
    await server.close();

    // Without an Access node, nobody can say whether an id was among the removed blocks.
    const historic = await serveHistoric(datadir);
    const front = await serveHistoric(await filledStore(net, { startHeight: 1020 }), {
      fullHistoryUrl: historic.url,
    });
    for (const { url } of [historic, front]) {
      const refusal = { code: 'out_of_range', cause: 'removed', uncertain: true };
      await expect(createClient(url).block('ab'.repeat(32))).rejects.toMatchObject(refusal);
    }
    await historic.close();

    const store = await openStore({ datadir });
    onCleanup(() => store.close());
    await expect(store.store(net.chain.block(1006), [])).rejects.toMatchObject({ cause: 'removed' });
    await expect(store.store(net.chain.block(1012), [])).rejects.toMatchObject({ cause: 'not_held' });
  });
});
