import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { executionClient } from './support/grpc.js';
import { expectServed, filledStore, range, sealFailing, serve, stopAll } from './support/network.js';
import { entryOf, madeUpId, refusal, serveSporks, startSporks } from './support/past-sporks.js';

const RESULT = 'GetTransactionResult';
const STORED = { storeTxResultErrorMessages: true };
const NO_LIVE_NODE = { accessNode: undefined, executionNodes: undefined };
const bytes = (id) => Buffer.from(id, 'hex');
const callCounts = (sporks, method) => sporks.map(({ access }) => access.callCount(method));

describe('lookups with --historical-access-addr', () => {
  it.each([
    ['with a live node', {}],
    ['without one', NO_LIVE_NODE],
  ])('go by height, block id and transaction id, %s', async (_how, config) => {
    const { net, sporks } = await startSporks(['mainnet15', 'mainnet20', 'current']);
    const server = await serveSporks(net, { ...config, transactionErrorMessagesCacheSize: 0 });
    const rpc = executionClient(server.rpcAddress);
    for (const spork of sporks) {
      const { block, failure, success, text } = spork;
      await expectServed(server, [block]);
      expect((await server.entry(block.id, 1)).body).toMatchObject(entryOf(spork));
      expect((await server.transaction(failure)).body.errors).toMatchObject([entryOf(spork)]);
      expect(await server.transaction(success)).toMatchObject(refusal('not_failed'));
      expect(await rpc.byId(block.id, failure)).toMatchObject({ errorMessage: text });
    }
    expect(await server.block(999)).toMatchObject(refusal('out_of_range', { cause: 'other_spork' }));
    expect(await server.block(5000)).toMatchObject(
      refusal(config === NO_LIVE_NODE ? 'out_of_range' : 'unknown_block'),
    );
    expect(await server.block(madeUpId(1))).toMatchObject(refusal('unknown_block'));
    expect(await server.transaction(madeUpId(1))).toMatchObject(refusal('unknown_transaction'));
  });

  it('stop at the first node that knows the id, and ask no past spork about a pending transaction', async () => {
    const { net, sporks } = await startSporks(['current', 'current', 'current']);
    const live = sealFailing(net, 'live');
    const server = await serveSporks(net);
    await server.transaction(live.failures[0].transactionId);
    net.access.fault = ({ method }) => (method === RESULT ? { reply: { status: 1 } } : undefined);
    expect(await server.transaction(madeUpId(1))).toMatchObject(refusal('unknown_transaction'));
    expect(callCounts(sporks, RESULT)).toEqual([0, 0, 0]);

    net.access.fault = undefined;
    await server.transaction(sporks[1].failure);
    expect(callCounts(sporks, RESULT)).toEqual([0, 1, 1]);
    expect(callCounts(sporks, 'GetBlockHeaderByID')).toEqual([0, 1, 0]);
  });

  it("never take an old node's unsealed blocks for the next spork's", async () => {
    const { net, sporks } = await startSporks(['current']);
    const live = sealFailing(net, 'live');
    const abandoned = { id: bytes(madeUpId(1)), height: live.height, timestamp: { seconds: 1 } };
    sporks[0].access.fault = ({ height }) =>
      height === live.height ? { reply: { block: abandoned, block_status: 1 } } : undefined;
    const server = await serveSporks(net, { transactionErrorMessagesCacheSize: 0 });
    await expectServed(server, [live]);
    await net.access.stop();
    expect(await server.block(live.height)).toMatchObject(refusal('unavailable'));
  });

  it.each([
    [
      'has a result that was never sealed',
      ({ block }) => ({ reply: { status: 3, block_id: bytes(block.id) } }),
    ],
    ['refuses the id', () => ({ status: Status.INVALID_ARGUMENT })],
  ])('go on past a node that %s, and take that for no answer', async (_how, faultOf) => {
    const { net, sporks } = await startSporks(['current', 'current']);
    const [oldest, newer] = sporks;
    const server = await serveSporks(net);
    newer.access.fault = ({ method }) => (method === RESULT ? faultOf(newer) : undefined);
    expect((await server.transaction(oldest.failure)).body.errors).toMatchObject([entryOf(oldest)]);
    expect(await server.transaction(madeUpId(1))).toMatchObject(refusal('unavailable'));
  });

  it.each([
    ['has gone', true],
    ['has never answered', false],
  ])('are unavailable, and name no address, where a node that %s may know', async (_how, hasAnswered) => {
    const { net, sporks } = await startSporks(['current', 'current']);
    const [oldest, down] = sporks;
    if (!hasAnswered) await down.nodes.stop();
    const server = await serveSporks(net);
    await down.nodes.stop();
    for (const { body } of [
      await server.block(down.block.height),
      await server.block(down.block.id),
      await server.transaction(down.failure),
      await server.transaction(madeUpId(1)),
    ]) {
      expect(body).toMatchObject({ reason: 'unavailable', message: expect.stringContaining('historical-2') });
      expect(body.message).not.toContain(String(down.access.port));
    }
    expect(await server.block(999)).toMatchObject(refusal(hasAnswered ? 'out_of_range' : 'unavailable'));
    expect((await server.transaction(oldest.failure)).body.errors).toMatchObject([entryOf(oldest)]);

    await down.nodes.start();
    await waitFor(async () => (await server.block(down.block.height)).status === 200, 'the node');
  });

  it('are held up by no hung node, the live one included', async () => {
    const { net, sporks } = await startSporks(['current', 'current', 'current']);
    const config = { hedgeDelay: '20ms', accessClientTimeout: '1h', transactionErrorMessagesCacheSize: 0 };
    const server = await serveSporks(net, config);
    const [oldest, ...others] = sporks;
    for (const { access } of [net, ...others]) access.fault = 'hang';
    await expectServed(server, [oldest.block]);
    expect((await server.block(oldest.block.id)).body.errors).toMatchObject([entryOf(oldest)]);
    expect((await server.transaction(oldest.failure)).body.errors).toMatchObject([entryOf(oldest)]);
  });

  it('put only a few ids at a time to a historical node, and do not repeat one', async () => {
    const { net, sporks } = await startSporks(['current', 'current']);
    const server = await serveSporks(net);
    for (const { access } of sporks) {
      access.resetCalls();
      access.latencyMs = 10;
    }
    const askAll = () => Promise.all(Array.from({ length: 30 }, (_, n) => server.transaction(madeUpId(n))));
    for (const answer of [...(await askAll()), ...(await askAll())])
      expect(answer).toMatchObject(refusal('unknown_transaction'));
    expect(callCounts(sporks, RESULT)).toEqual([30, 30]);
    for (const { access } of sporks) expect(access.maxInFlight).toBeLessThanOrEqual(4);
  });

  itSlow('refuse a flood that waits for a hung node, and still answer for the other sporks', async () => {
    const { net, sporks } = await startSporks(['current', 'current']);
    const live = sealFailing(net, 'live');
    const server = await serveSporks(net, { accessClientTimeout: '1h' });
    sporks[0].access.fault = 'hang';
    const flood = Array.from({ length: 260 }, (_, n) =>
      server.transaction(madeUpId(n)).catch(() => undefined),
    );
    expect(await Promise.race(flood)).toMatchObject(refusal('rate_limited'));
    expect(sporks[0].access.callCount(RESULT)).toBe(4);
    await expectServed(server, [live, sporks[1].block]);
  });

  it('store their answers with accounts, record the spork, and leave the intended range alone', async () => {
    const { net, sporks } = await startSporks(['current', 'current']);
    const [spork] = sporks;
    const server = await serveSporks(net, { ...STORED, startHeight: 1006, indexAccounts: true });
    await server.completeUpTo(1006);
    const entry = { ...entryOf(spork), payer: expect.any(String) };
    expect((await server.transaction(spork.failure)).body.errors).toMatchObject([entry]);
    await spork.nodes.stop();
    expect((await server.block(spork.block.height)).body.errors).toMatchObject([entry]);
    const status = await server.status();
    expect(status).toMatchObject({ intended_range: range(1006, 1006), missing_blocks: 0 });
    expect(status.sporks.map(({ root_height: root }) => root)).toContain('1000');
  });

  it("fetch a stored placeholder again from its own spork's node", async () => {
    const { net, sporks } = await startSporks(['current']);
    const [spork] = sporks;
    spork.access.mode = 'local';
    await stopAll(spork.nodes.executionNodes);
    const config = { ...STORED, startHeight: 1003, datadir: tempFolder() };
    const first = await serveSporks(net, config);
    expect((await first.block(1001)).body).toMatchObject({ state: 'placeholder' });
    await first.close();

    await spork.nodes.start();
    const server = await serveSporks(net, config);
    expect((await server.transaction(spork.failure)).body.errors).toMatchObject([entryOf(spork)]);
  });

  it.each([
    ['serve', {}],
    ['serve --historic', { historic: true, storeTxResultErrorMessages: false, executionNodes: undefined }],
  ])('of %s do without the nodes of sporks that are stored whole', async (_command, flags) => {
    const { net, sporks } = await startSporks(['current', 'current']);
    const config = { ...STORED, datadir: tempFolder() };
    const first = await serveSporks(net, config);
    await first.until((status) => status.complete_blocks === 7, 'all sporks');
    await first.close();
    const [gone, up] = sporks;
    gone.access.fault = { status: Status.UNAVAILABLE };

    const server = await serveSporks(net, { ...config, ...flags });
    for (const { access } of sporks) access.resetCalls();
    for (let n = 0; n < 20; n++) {
      expect(await server.transaction(madeUpId(n))).toMatchObject(refusal('unknown_transaction'));
      expect(await server.block(madeUpId(n))).toMatchObject(refusal('unknown_block'));
    }
    expect(gone.access.callCount('GetNetworkParameters')).toBeLessThanOrEqual(1);
    expect(up.access.callCount('GetBlockHeaderByID')).toBe(0);
    expect(await server.transaction(up.success)).toMatchObject(refusal('not_failed'));
  });
});

/** The live Access node passes results of the past sporks on, as with its own --historical-access-addr. */
async function startRelaying(eras) {
  const { net, sporks } = await startSporks(eras);
  net.access.historicalNodes = sporks.map(({ access }) => access);
  return { net, sporks };
}

describe('a result whose block the node lacks', () => {
  it.each([
    ['current', {}],
    ['mainnet17', { block_height: null }],
    ['mainnet6', { block_height: null, block_id: null }],
  ])('of era %s gives its text, with null for what is not known, and is not stored', async (era, unknown) => {
    const { net, sporks } = await startRelaying([era]);
    const [spork] = sporks;
    const server = await serve(net);
    await server.completeUpTo(1003);
    const entry = {
      ...entryOf(spork),
      block_timestamp: null,
      ...unknown,
      error_code: 1101,
      summary: expect.any(String),
    };
    expect((await server.transaction(spork.failure)).body).toMatchObject({
      errors: [entry],
      next_cursor: null,
    });
    expect(await server.transaction(spork.success)).toMatchObject(refusal('not_failed'));
    expect(await server.status()).toMatchObject({ failures: 0, complete_blocks: 1 });
  });

  it('is served for the block that it names, and for no other', async () => {
    const { net, sporks } = await startRelaying(['current']);
    const [{ block, failure, success, text }] = sporks;
    const server = await serve(net);
    for (const ref of [block.id, block.height]) {
      expect((await server.entry(ref, failure)).body).toMatchObject({
        error_message: text,
        block_timestamp: null,
      });
    }
    // The id may occur twice in the block, so a success is no answer.
    expect(await server.entry(block.id, success)).toMatchObject(refusal('unknown_block'));
    expect(await server.entry(block.height, success)).toMatchObject(refusal('out_of_range'));
    expect(await executionClient(server.rpcAddress).byId(block.id, failure)).toMatchObject({
      errorMessage: text,
    });
    expect(await server.entry(block.height + 1, failure)).toMatchObject(refusal('out_of_range'));
    expect(await server.entry(madeUpId(1), failure)).toMatchObject(refusal('unknown_block'));
    expect(await server.block(block.id)).toMatchObject(refusal('unknown_block'));
  });

  it('has no index without events, is a placeholder if it says `failed`, and is no success until sealed', async () => {
    const { net } = await startRelaying([]);
    const server = await serve(net);
    const answerTo = (result) => {
      const reply = { block_id: bytes(madeUpId(2)), block_height: 7, ...result };
      net.access.fault = ({ method }) => (method === RESULT ? { reply } : undefined);
      return server.transaction(madeUpId(1));
    };
    expect(
      (await answerTo({ status: 4, status_code: 1, error_message: Buffer.from('failed') })).body.errors,
    ).toMatchObject([{ placeholder: true, index: null, summary: null, block_height: '7' }]);
    for (const status of [2, 3]) expect(await answerTo({ status })).toMatchObject(refusal('unavailable'));
  });

  it('leads to the block if a historical node has it, and is served alone if that node is down', async () => {
    const { net, sporks } = await startRelaying(['mainnet17', 'current']);
    const [up, down] = sporks;
    const server = await serveSporks(net, { ...STORED, startHeight: 1006 });
    down.access.fault = { status: Status.UNAVAILABLE };
    expect((await server.transaction(up.failure)).body.errors).toMatchObject([entryOf(up)]);
    expect((await server.transaction(down.failure)).body.errors).toMatchObject([
      { ...entryOf(down), block_timestamp: null },
    ]);
    expect(await server.status()).toMatchObject({ failures: 1 });
  });

  itSlow('does not wait for a historical node that hangs', async () => {
    const { net, sporks } = await startRelaying(['current']);
    const [spork] = sporks;
    const server = await serveSporks(net, { hedgeDelay: '20ms', accessClientTimeout: '1h' });
    spork.access.fault = 'hang';
    const entry = { ...entryOf(spork), block_timestamp: null };
    expect((await server.transaction(spork.failure)).body.errors).toMatchObject([entry]);
    expect((await server.entry(spork.block.id, spork.failure)).body).toMatchObject(entry);
  });

  /** The live node passes on a success, which its block contradicts. */
  async function relayingSuccess() {
    const { net, sporks } = await startSporks(['current']);
    const [spork] = sporks;
    const reply = { status: 4, block_id: bytes(spork.block.id), block_height: spork.block.height };
    net.access.fault = ({ method }) => (method === RESULT ? { reply } : undefined);
    return { net, spork };
  }

  itSlow('is no `not_failed` just because its block is slow to come', async () => {
    const { net, spork } = await relayingSuccess();
    const server = await serveSporks(net);
    spork.access.latencyMs = 500;
    expect((await server.transaction(spork.failure)).body.errors).toMatchObject([entryOf(spork)]);
  });

  it('is no `not_failed` before the other instances have been asked', async () => {
    const { net, spork } = await relayingSuccess();
    const whole = await serveSporks(net);
    const ahead = await serve(net, { fullHistoryUrl: whole.url });
    expect((await ahead.transaction(spork.failure)).body.errors).toMatchObject([entryOf(spork)]);
    expect(await ahead.transaction(spork.success)).toMatchObject(refusal('not_failed'));
    await whole.close();
    expect(await ahead.transaction(spork.failure)).toMatchObject(refusal('unavailable'));
  });

  itSlow('is not waited for long by a lookup that names the block', async () => {
    const { net, sporks } = await startRelaying(['current']);
    const [{ block, failure }] = sporks;
    const server = await serve(net, { accessClientTimeout: '1h' });
    net.access.fault = ({ method }) => (method === RESULT ? 'hang' : undefined);
    expect(await server.entry(block.height, failure)).toMatchObject(refusal('out_of_range'));
  });

  it('gives the text of a placeholder that was stored before the spork ended', async () => {
    const { net } = await startSporks([], { access: { mode: 'local' } });
    await stopAll(net.executionNodes);
    const { id, height, failures } = sealFailing(net, 'late');
    const datadir = await filledStore(net);
    const past = await net.endSpork();
    await past.start();
    net.access.historicalNodes = [past.access];
    const server = await serve(net, { datadir });
    const entry = { error_message: 'late', placeholder: false, block_height: String(height) };
    expect((await server.transaction(failures[0].transactionId)).body.errors).toMatchObject([entry]);
    expect((await server.entry(id, 1)).body).toMatchObject(entry);
  });

  it('comes from a historical node too old to name blocks', async () => {
    const { net, sporks } = await startSporks(['mainnet6']);
    const [spork] = sporks;
    const server = await serveSporks(net);
    expect((await server.transaction(spork.failure)).body.errors).toMatchObject([
      { error_message: spork.text, block_id: null, block_height: null, index: 1 },
    ]);
    expect(await server.transaction(spork.success)).toMatchObject(refusal('not_failed'));
    expect((await server.entry(spork.block.id, spork.failure)).body).toMatchObject(entryOf(spork));
  });

  it.each(['current', 'mainnet6'])(
    'of era %s is no `not_failed` while a gap could hide a failure',
    async (era) => {
      const { net, sporks } = await startRelaying([era]);
      const server = await serve(net);
      await stopAll(net.executionNodes);
      await server.triedUpTo(sealFailing(net, 'lost').height);
      net.access.fault = ({ method }) =>
        method.includes('ByBlockID') ? { status: Status.INTERNAL } : undefined;
      expect(await server.transaction(sporks[0].success)).toMatchObject(refusal('unavailable'));
    },
  );

  it('is passed through the tiers, and gives way to an instance that holds the block', async () => {
    const { net, sporks } = await startRelaying(['current']);
    const [spork] = sporks;
    const [relaying, whole] = [await serve(net), await serveSporks(net)];
    const ahead = await serve(net, { fullHistoryUrl: whole.url });
    expect((await ahead.transaction(spork.failure)).body.errors).toMatchObject([entryOf(spork)]);
    expect((await ahead.entry(spork.block.id, spork.failure)).body).toMatchObject(entryOf(spork));

    const { net: other } = await startSporks([], { seed: 7 });
    const front = await serve(other, { fullHistoryUrl: relaying.url });
    const entry = { ...entryOf(spork), block_timestamp: null };
    expect((await front.transaction(spork.failure)).body.errors).toMatchObject([entry]);
    expect((await front.entry(spork.block.id, spork.failure)).body).toMatchObject(entry);
  });
});
