import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { entryKey } from '../src/store/level/keys.js';
import { brief } from '../test/read/stream/support.js';
import { blockAt, bulkyText, count, failure, idOf } from '../test/store/blocks.js';
import { withDatabase } from '../test/store/level-support.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { recordingLogger } from '../test/support/context.js';
import { coded } from '../test/support/matchers.js';
import { waitFor } from '../test/support/wait.js';
import { storeOf } from './archive/stores.js';
import { ADMIN, adminClient } from './support/admin.js';
import { runEmulator, serveEmulator } from './support/emulator.js';
import { executionClient } from './support/grpc.js';
import {
  askedHeights,
  expectServed,
  filledStore,
  range,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
} from './support/network.js';
import { nodeFlags, startServer } from './support/process.js';
import { openStream, readStream, serveHistoric, storeWith } from './support/stream.js';
import { warmCli } from './support/warm-cli.js';

const QUICK = { clock: fastClock(10) };
const CONFIRMED = { confirmRemoval: true };
const WANTED = {
  name: 'wanted',
  filters: [{ field: 'error_message', operator: 'contains', value: 'wanted' }],
};

const prunedAre = (server, ...ranges) =>
  server.until(
    (now) => JSON.stringify(now.ranges.pruned ?? []) === JSON.stringify(ranges),
    `pruned ${JSON.stringify(ranges)}`,
  );
const reasonOf = async (answer) => (await answer).body.reason;
const bytesIn = (folder) =>
  readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

function rulesFile(content) {
  const path = join(tempFolder(), 'rules.yaml');
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify({ rules: content }));
  return path;
}

describe('a light instance', () => {
  it('fetches only what it keeps, follows the chain, and calls the rest out_of_range on every route', async () => {
    const net = await startNetwork({ blocks: 100, failureRate: 1, executionNodes: 1 });
    const server = await serve(net, { retainBlocks: 10 }, QUICK);
    await server.completeUpTo(1100);
    expect(Math.min(...askedHeights(net.executionNodes[0]))).toBeGreaterThanOrEqual(1090);
    net.chain.sealMany(5);
    const status = await prunedAre(server, range(1000, 1095));
    expect(status).toMatchObject({ complete_blocks: 10, pruned_blocks: 96, missing_blocks: 0, ready: true });
    await expectServed(server, net.chain.blocks().slice(-10));

    net.executionNodes[0].resetCalls();
    for (const { id, height, failures } of [net.chain.block(1050), net.chain.block(1095)]) {
      const [{ transactionId }] = failures;
      for (const answer of [
        server.block(height),
        server.block(id),
        server.entry(id, transactionId),
        server.entry(height, 999),
        server.transaction(transactionId),
      ]) {
        expect(await answer).toMatchObject({
          status: 416,
          body: { reason: 'out_of_range', message: expect.stringContaining('1096-1105') },
        });
      }
      await expect(executionClient(server.rpcAddress).byBlock(id)).rejects.toMatchObject({
        code: Status.OUT_OF_RANGE,
      });
    }
    expect(askedHeights(net.executionNodes[0])).toEqual([]);
    expect(await reasonOf(server.transaction(idOf('never sent')))).toBe('unknown_transaction');
    for (const route of ['transaction_errors', 'error_groups', 'error_counts'])
      expect((await server.get(`/v1/${route}`)).body.incomplete).toEqual([
        { ...range(1000, 1095), state: 'pruned' },
      ]);
    const { groups } = (await server.get('/v1/error_groups?limit=1000')).body;
    expect(groups.reduce((sum, group) => sum + group.count, 0)).toBe(status.failures);
  });

  it('calls a system transaction out_of_range, because no node says in which block it failed', async () => {
    const net = await startNetwork({ blocks: 0 });
    const { failures } = net.chain.seal({ systemError: 'out of gas' });
    net.chain.sealMany(2);
    const server = await serve(net, { retainBlocks: 1 }, QUICK);
    await server.completeUpTo(1003);
    expect((await server.transaction(failures[0].transactionId)).body).toMatchObject({
      reason: 'out_of_range',
      message: expect.stringContaining('1003'),
    });
  });

  it('finds the first block of its duration without fetching those before it, but fetches what a rule may want', async () => {
    const net = await startNetwork({
      blocks: 0,
      executionNodes: 1,
      startTime: new Date(Date.now() - 100 * 3_600_000),
    });
    // One block an hour. Ages count from the last, which is half an hour old.
    for (const hours of count(60).reverse())
      net.chain.seal({
        timestamp: new Date(Date.now() - (hours + 0.5) * 3_600_000),
        transactions: [{ error: 'wanted' }],
      });
    const expires = new Date(Date.now() - 20 * 3_600_000).toISOString();
    const server = await serve(
      net,
      { retainDuration: '270m', keepRules: rulesFile([{ ...WANTED, retain: '1770m', expires }]) },
      QUICK,
    );
    await server.completeUpTo(1060);
    expect((await server.status()).ranges).toMatchObject({
      complete: [range(1031, 1040), range(1056, 1060)],
      pruned: [range(1000, 1030), range(1041, 1055)],
    });
    expect(new Set(askedHeights(net.executionNodes[0])).size).toBe(15);
  });

  it('with a size limit fills from the top, and stops when it is full', async () => {
    const net = await startNetwork({ blocks: 0, executionNodes: 1 });
    for (const height of count(1500, 1001))
      net.chain.seal({
        transactions: height % 20 ? [] : [{ error: randomBytes(15_000).toString('base64') }],
      });
    net.executionNodes[0].fault = ({ height }) => (height < 1900 ? 'hang' : undefined);
    const server = await serve(net, { maxDbSize: '200kB', executionClientTimeout: '1m' }, QUICK);
    const { ranges } = await server.until((now) => now.missing_blocks === 0, 'nothing to be left to fill');
    expect(ranges.complete.at(-1).end_height).toBe('2500');
    await waitFor(async () => (await server.metric('store_bytes')) <= 200_000, 'the store to fit');
    expect(askedHeights(net.executionNodes[0]).filter((height) => height < 1700)).toEqual([]);
  });

  it('keeps the newest failures of each account, whoever paid', async () => {
    const net = await startNetwork({ blocks: 0 });
    const [payer, busy, quiet] = ['1', '2', '3'].map((digit) => digit.repeat(16));
    const by = (user) => ({ error: `of ${user[0]}`, payer, proposer: user, authorizers: [user] });
    net.chain.seal({ transactions: [by(busy), by(quiet)] });
    count(3).forEach(() => net.chain.seal({ transactions: [by(busy)] }));
    const server = await serve(net, { indexAccounts: true, retainPerAccount: 2 }, QUICK);
    const { ranges } = await server.until(
      (now) => now.failures === 3 && now.contiguous_height === '1004',
      'three failures',
    );
    expect(ranges).toMatchObject({ partial: [range(1001, 1001)], pruned: [range(1002, 1002)] });
  });

  it('is refilled by no restart, repair or backfill, and verify tells removal from loss', async () => {
    const net = await startNetwork({ failureRate: 1 });
    const datadir = await filledStore(net);
    const light = await serveHistoric(datadir, { ...CONFIRMED, retainBlocks: 5 }, QUICK);
    await prunedAre(light, range(1000, 1015));
    expect(await reasonOf(light.transaction(net.chain.block(1010).failures[0].transactionId))).toBe(
      'out_of_range',
    );
    await light.close();
    await filledStore(net, { datadir });

    const run = (command, ...flags) => warmCli([command, '--datadir', datadir, ...flags]);
    expect(await run('backfill', ...nodeFlags(net))).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/\b0 blocks[^]*--rewrite/),
    });
    expect(await run('status', '--check')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/1000-1015/),
    });
    expect(await run('verify')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('1000-1015'),
    });
    for (const flags of [
      ['--start-height', 1015],
      ['--shutdown', ...nodeFlags(net)],
    ])
      expect(await run('verify', ...flags)).toMatchObject({
        code: 1,
        stdout: expect.stringMatching(/pruned 10\d\d/),
      });
    expect((await run('backfill', ...nodeFlags(net), '--rewrite')).code).toBe(0);
    expect((await run('verify', '--start-height', 1000)).code).toBe(0);
  });

  it('removes nothing from the store of another chain while its Access node is still silent', async () => {
    const datadir = await filledStore(await startNetwork());
    const other = await startNetwork({ chainId: 'flow-testnet' });
    let attempts = 0;
    other.access.fault = ({ method }) =>
      method === 'GetLatestBlockHeader' && attempts++ < 5 ? { status: Status.UNAVAILABLE } : undefined;
    const server = await serve(other, { ...CONFIRMED, datadir, retainBlocks: 1 }, QUICK);
    await expect(server.closed).rejects.toMatchObject({ code: 'conflict' });
    expect(await (await serveHistoric(datadir)).status()).toMatchObject({ pruned_blocks: 0 });
  });

  it.each([
    [{ retainBlocks: 1 }, 1],
    [{}, 0],
  ])('with %j says %i times that limits wait for a silent Access node', async (limits, times) => {
    const [net, logger] = [await startNetwork(), recordingLogger()];
    let attempts = 0;
    net.access.fault = ({ method }) =>
      method === 'GetLatestBlockHeader' && attempts++ < 5 ? { status: Status.UNAVAILABLE } : undefined;
    await (await serve(net, limits, { ...QUICK, logger })).completeUpTo(1020);
    expect(logger.lines.filter(({ message }) => message.includes('--historic'))).toHaveLength(times);
  });

  it('has what it keeps of a partial block verified', async () => {
    const datadir = await storeWith([1], () => [
      failure(idOf('a'), 0, 'other'),
      failure(idOf('b'), 1, `wanted ${bulkyText(1)}`),
    ]);
    const light = await serveHistoric(datadir, {
      ...CONFIRMED,
      retainBlocks: 0,
      keepRules: rulesFile([WANTED]),
    });
    await light.until((now) => now.partial_blocks === 1, 'the partial block');
    await light.close();
    const verify = () => warmCli(['verify', '--datadir', datadir]);
    expect(await verify()).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/\b1 block\b.*\b1 failure\b/),
    });
    await withDatabase(datadir, (db) => db.del(entryKey({ height: 1, index: 1 })));
    expect(await verify()).toMatchObject({ code: 1, stdout: expect.stringContaining('damaged 1') });
  });

  it("takes an emulator's new blocks at heights that it pruned in the last run", async () => {
    const emulator = await runEmulator({ blocks: 5 });
    const server = await serveEmulator(emulator, { retainBlocks: 0, keepRules: rulesFile([WANTED]) });
    await prunedAre(server, range(0, 5));
    await emulator.restart({ blocks: 0 });
    const blocks = count(6).map(() => sealFailing(emulator, 'wanted'));
    await server.until((now) => now.failures === 6, 'the new failures');
    await expectServed(server, blocks);
  });
});

describe('rules and pins', () => {
  it('keep part of a block, which is then partial and never a short list', async () => {
    const net = await startNetwork({ failureRate: 0 });
    const { id, height, failures } = sealFailing(net, 'other', 'wanted');
    const server = await serve(net, { retainBlocks: 0, keepRules: rulesFile([WANTED]) }, QUICK);
    await prunedAre(server, range(1000, 1020));
    await server.until((now) => now.partial_blocks === 1, 'the partial block');
    expect((await server.block(id)).body).toMatchObject({
      state: 'partial',
      omitted: [1],
      errors: [{ index: 2 }],
    });
    const answers = [
      server.entry(height, 0),
      server.entry(height, 1),
      ...failures.map((one) => server.transaction(one.transactionId)),
    ];
    expect(await Promise.all(answers.map(reasonOf))).toEqual([
      'not_failed',
      'out_of_range',
      'out_of_range',
      undefined,
    ]);
    const grpc = executionClient(server.rpcAddress);
    await expect(grpc.byBlock(id)).rejects.toMatchObject({ code: Status.OUT_OF_RANGE });
    expect((await grpc.byIndex(id, 2)).errorMessage).toBe('wanted');
    expect(await warmCli(['get', '--server', server.url, '--block', height])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/\bpartial\b\D*\b1\b\D*\bremoved\b/),
    });
  });

  it('made through the admin listener last across a restart, and let go when deleted', async () => {
    const net = await startNetwork({ blocks: 0 });
    const [pinned, wanted, doomed] = ['pinned', 'wanted', 'doomed', 'last'].map((text) =>
      sealFailing(net, text),
    );
    const config = { ...ADMIN, datadir: tempFolder() };
    const first = await serve(net, config);
    await first.completeUpTo(1004);
    const { send } = adminClient(first.adminAddress);
    const rule = { ...WANTED, filter_op: 'and', retain: null, expires: null, source: 'admin' };
    expect(await send('PUT', 'keep_rules/wanted', { filters: WANTED.filters })).toEqual({
      status: 200,
      body: rule,
    });
    expect((await send('PUT', `pins/${pinned.id}`)).body).toEqual({
      block_id: pinned.id,
      block_height: '1001',
    });
    expect(await send('DELETE', `blocks/${doomed.id}`)).toMatchObject({
      status: 200,
      body: { removed_failures: 1 },
    });
    for (const [method, path, body, status, message, fields] of [
      ['DELETE', `blocks/${pinned.id}?force=true`, undefined, 409, /\bpin\b/],
      ['DELETE', `blocks/${wanted.id}`, undefined, 409, /rule "wanted".*force=true/],
      ['DELETE', 'blocks/1003', undefined, 416, /\b1003\b/, { cause: 'removed' }],
      ['DELETE', `blocks/${idOf('none')}`, undefined, 404, idOf('none'), { reason: 'unknown_block' }],
      ['PUT', `pins/${doomed.id}`, undefined, 416, /\b1003\b/, { cause: 'removed' }],
      [
        'PUT',
        'keep_rules/wanted',
        { filters: [{ field: 'colour', value: 1 }] },
        400,
        /rule "wanted".*"colour"/,
      ],
      ['PUT', 'keep_rules/wanted', { name: 'other' }, 400, /"wanted".*"other"/],
      ['DELETE', 'keep_rules/none', undefined, 404, /"none"/],
    ]) {
      expect(await send(method, path, body)).toMatchObject({
        status,
        body: { ...fields, message: expect.stringMatching(message) },
      });
    }
    expect(await reasonOf(first.block(doomed.id))).toBe('out_of_range');
    await first.close();

    await expect(serve(net, { ...config, keepRules: rulesFile([WANTED]) })).rejects.toThrow(
      coded('invalid_argument', '"wanted"', '--keep-rules', 'admin'),
    );
    const ofFile = { name: 'of a file', filters: [{ field: 'index', value: 9 }] };
    const second = await serve(
      net,
      { ...config, ...CONFIRMED, retainBlocks: 0, keepRules: rulesFile([ofFile]) },
      QUICK,
    );
    const again = adminClient(second.adminAddress).send;
    await prunedAre(second, range(1000, 1000), range(1003, 1004));
    expect((await again('GET', 'keep_rules')).body.rules).toMatchObject([
      { name: 'of a file', source: 'file' },
      rule,
    ]);
    expect((await again('DELETE', 'keep_rules/of%20a%20file')).status).toBe(409);
    await again('DELETE', 'keep_rules/wanted');
    await prunedAre(second, range(1000, 1000), range(1002, 1004));
    await again('DELETE', `pins/${pinned.id}`);
    await prunedAre(second, range(1000, 1004));
    expect((await again('GET', 'pins')).body).toEqual({ pins: [] });
  });

  it.each([
    [{ filters: [{ field: 'block_timestamp', operator: 'gte', value: '-24h' }] }, '-24h'],
    [{ retain: '0s' }, 'retain'],
    [{ filters: [{ field: 'contracts', value: '0x1654653399040a6' }] }, '0x1654653399040a6'],
  ])(
    'field case 33: such as %j are refused when made, but do not close a store that has them',
    async (fields, flaw) => {
      const metadata = [{ name: 'rule/old', text: JSON.stringify({ name: 'old', ...fields }) }];
      const logger = recordingLogger();
      const server = await serveHistoric(await storeOf([blockAt(1, [])], { metadata }), ADMIN, { logger });
      expect(logger.lines).toContainEqual(expect.objectContaining({ flaw: expect.stringContaining(flaw) }));
      const { send } = adminClient(server.adminAddress);
      expect(await send('DELETE', 'keep_rules/old')).toMatchObject({ status: 200 });
      expect(await send('PUT', 'keep_rules/new', fields)).toMatchObject({
        status: 400,
        body: { message: expect.stringContaining(flaw) },
      });
    },
  );

  it('leave a deleted block out_of_range, also if it is cached and the Access node is down', async () => {
    const net = await startNetwork({ blocks: 0 });
    const server = await serve(net, ADMIN);
    const { id, height } = net.chain.append({ transactions: [{ error: 'secret' }] }, { executed: true });
    expect((await server.block(id)).status).toBe(200);
    net.chain.sealPending();
    await server.completeUpTo(height);
    await adminClient(server.adminAddress).send('DELETE', `blocks/${id}`);
    await net.access.stop();
    expect(await reasonOf(server.block(id))).toBe('out_of_range');
  });

  it('in a broken file stop the start before a store is made', async () => {
    const datadir = join(tempFolder(), 'new');
    const flags = [
      '--store-tx-result-error-messages',
      '--access-node',
      '127.0.0.1:1',
      '--datadir',
      datadir,
      '--retain-blocks',
      0,
    ];
    const outcome = await warmCli([
      'serve',
      ...flags,
      '--keep-rules',
      rulesFile('rules: [{name: shop, retain: long}]'),
    ]);
    expect(outcome).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/--keep-rules .*"shop".*retain/),
    });
    expect(existsSync(datadir)).toBe(false);
  });

  it('in two files are refused, so that neither is passed over', async () => {
    const files = [[WANTED], []].flatMap((rules) => ['--keep-rules', rulesFile(rules)]);
    expect(await warmCli(['serve', '--historic', '--datadir', tempFolder(), ...files])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--keep-rules'),
    });
  });

  it('need a store', async () => {
    const server = await serveOnDemand(await startNetwork(), ADMIN);
    expect((await adminClient(server.adminAddress).send('GET', 'pins')).body.reason).toBe('not_enabled');
  });

  it('of docs/retention.md are taken', async () => {
    const [, example] = /```yaml\n(.*?)```/s.exec(readFileSync('docs/retention.md', 'utf8'));
    const server = await serveHistoric(await storeWith([1], () => []), {
      ...ADMIN,
      keepRules: rulesFile(example),
    });
    expect((await adminClient(server.adminAddress).send('GET', 'keep_rules')).body.rules).toHaveLength(2);
  });
});

describe('pruning a large part of a store', () => {
  it('field case 23: frees the disk during a replay, and gives the reader that it overtakes an error', async () => {
    // 12 MB that do not compress, several times what the system buffers for a socket.
    const datadir = await storeWith(count(300, 1), (height) => [
      failure(idOf(height), 0, `${height > 270 ? 'new' : 'old'} ${randomBytes(30_000).toString('base64')}`),
    ]);
    const holding = await serveHistoric(datadir, ADMIN);
    await adminClient(holding.adminAddress).send('PUT', 'keep_rules/all', {});
    await holding.close();
    const server = await serveHistoric(
      datadir,
      { ...ADMIN, retainBlocks: 30, streamStallTimeout: '1h' },
      QUICK,
    );
    const before = bytesIn(datadir);
    const replay = await openStream(server, { start_from: 1 });
    replay.socket.pause();
    await waitFor(() => server.metric('stream_backlog_bytes'), 'the replay to be held up');

    await adminClient(server.adminAddress).send('DELETE', 'keep_rules/all');
    await prunedAre(server, range(1, 270));
    await waitFor(() => bytesIn(datadir) < before * 0.15, 'the disk to be freed');
    replay.socket.resume();
    await replay.closed;
    const sent = replay.ofType('message').map(brief);
    expect(sent).toEqual(count(sent.length, 1).map((height) => `message ${height}/0`));
    expect(replay.frames.at(-1)).toMatchObject({
      type: 'error',
      code: 416,
      cause: 'removed',
      message: expect.stringContaining('271-300'),
    });
    const afresh = await readStream(server, { start_from: 1, read_until: 271, max_message_length: 0 });
    expect(afresh.map(brief)).toEqual(['start 1', 'gap 1-270 pruned', 'message 271/0', 'end']);
  });

  it('survives SIGKILL in its midst, and goes on', async () => {
    const textAt = (height) => `${height % 50 ? 'other' : 'wanted'} ${height}`;
    const datadir = await storeWith(count(4000, 1), (height) => [failure(idOf(height), 0, textAt(height))]);
    const keepRules = rulesFile([WANTED]);
    const killed = await startServer([
      '--historic',
      '--datadir',
      datadir,
      '--retain-blocks',
      0,
      '--keep-rules',
      keepRules,
      '--confirm-removal',
    ]);
    await killed.until((now) => now.pruned_blocks > 0, 'pruning to begin');
    await killed.stop('SIGKILL');

    const server = await serveHistoric(datadir, { retainBlocks: 0, keepRules }, QUICK);
    await server.until((now) => now.failures === 80, 'pruning to end');
    const { errors } = (await server.get('/v1/transaction_errors?order=asc&limit=1000')).body;
    expect(errors.map((entry) => entry.error_message)).toEqual(count(80, 1).map((n) => textAt(50 * n)));
  });
});
