import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { DERIVED_KEYS } from '../src/store/level/keys.js';
import { Writer } from '../src/store/writer/writer.js';
import { open, withDatabase } from '../test/store/level-support.js';
import { databaseUrlFor, describeWithPostgres } from '../test/support/backends.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { recordingLogger, testContext } from '../test/support/context.js';
import { waitFor } from '../test/support/wait.js';
import { ADMIN, adminClient } from './support/admin.js';
import { expectServed, headerReply, range, sealFailing, serve, startNetwork } from './support/network.js';
import { ANY_PORTS, cli, nodeFlags, storeFlags } from './support/process.js';
import { warmCli } from './support/warm-cli.js';

const DAY_MS = 86_400_000;
const QUICK = { clock: fastClock(20) };
const REFUSAL = { code: 'invalid_argument', message: expect.stringContaining('--confirm-removal') };

function fileWith(name, content) {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}

const rulesFor = (...words) =>
  fileWith(
    'rules.json',
    JSON.stringify({
      rules: words.map((value) => ({
        name: value,
        filters: [{ field: 'error_message', operator: 'contains', value }],
      })),
    }),
  );

/** Heights 1001 to 1040, with one failure each, a day apart. Those at even heights say "wanted". */
async function startHistory({
  endedDaysAgo = 0,
  textOf = (number) => (number % 2 ? 'other' : 'wanted'),
} = {}) {
  const timeOf = (number) => new Date(Date.now() - (endedDaysAgo + 40 - number) * DAY_MS - 60_000);
  const net = await startNetwork({ blocks: 0, startTime: timeOf(0) });
  for (let number = 1; number <= 40; number++)
    net.chain.seal({ timestamp: timeOf(number), transactions: [{ error: textOf(number) }] });
  return net;
}

/** Retention has no progress to show where it has nothing to do, so this waits for several of its rounds. */
async function afterRounds({ clock }) {
  for (let round = 0; round < 5; round++) await new Promise((resolve) => clock.after(1000, resolve));
}

const historic = (config, hooks = QUICK) => serve({ access: {} }, { historic: true, ...config }, hooks);

afterEach(() => jest.restoreAllMocks());

function guardOn(newStore) {
  /** The settings of a closed store that has indexed the chain with `config`, and has come to hold `failures`. */
  async function filled(net, config = {}, failures = 40) {
    const store = newStore();
    const server = await serve(net, { ...store, ...config }, QUICK);
    await server.until(
      (now) => now.contiguous_height === String(net.chain.sealedHeight) && now.failures === failures,
      `${failures} failures`,
    );
    await server.close();
    return store;
  }
  async function failuresIn(store) {
    const server = await historic(store);
    return (await server.status().finally(() => server.close())).failures;
  }

  it('keeps the rules of a file when the flag is left out (field case 27)', async () => {
    const net = await startHistory();
    const store = await filled(net, { retainBlocks: 0, keepRules: rulesFor('wanted') }, 20);
    const server = await serve(net, { ...store, retainBlocks: 0 }, QUICK);
    const [wanted, other] = ['wanted', 'other'].map((text) => sealFailing(net, text));
    await server.until((now) => now.ranges.pruned.at(-1).end_height === String(other.height), 'a removal');
    expect((await server.status()).failures).toBe(21);
    await expectServed(server, [net.chain.block(1002), wanted]);
  });

  it('lets a rule go only with a file that lacks it, and a confirmation', async () => {
    const net = await startHistory();
    const store = await filled(net, { retainBlocks: 0, keepRules: rulesFor('wanted') }, 20);
    const without = { ...store, retainBlocks: 0, keepRules: rulesFor('something else') };
    await expect(serve(net, without)).rejects.toMatchObject(REFUSAL);
    expect(await failuresIn(store)).toBe(20);
    const server = await serve(net, { ...without, confirmRemoval: true }, QUICK);
    await server.until((now) => now.failures === 0, 'the removal');
  });

  it('stores no rule of a start that it refuses, and the new rules of one whose node is away', async () => {
    const net = await startHistory();
    const store = await filled(net);
    const config = { ...store, retainBlocks: 0, keepRules: rulesFor('wanted') };
    async function ruleNames(server) {
      const { body } = await adminClient(server.adminAddress).send('GET', 'keep_rules');
      await server.close();
      return JSON.stringify(body).match(/(?<="name":")\w+/g) ?? [];
    }
    await expect(serve(net, config)).rejects.toMatchObject(REFUSAL);
    expect(await ruleNames(await historic({ ...store, ...ADMIN }))).toEqual([]);
    await net.access.stop();
    expect(await ruleNames(await serve(net, { ...config, ...ADMIN }))).toEqual(['wanted']);
    expect(await failuresIn(store)).toBe(40);
  });

  it('does not let a start without limits drop a rule for a later one with them', async () => {
    const store = await filled(await startHistory(), { retainBlocks: 0, keepRules: rulesFor('wanted') }, 20);
    await failuresIn({ ...store, keepRules: rulesFor() });
    await expect(historic({ ...store, retainBlocks: 0 })).rejects.toMatchObject(REFUSAL);
  });

  it('removes nothing while the clock is a year ahead (field case 28)', async () => {
    const net = await startHistory();
    const config = { retainDuration: '60d' };
    const store = await filled(net, config);
    const server = await serve(net, { ...store, ...config }, QUICK);
    const now = Date.now;
    jest.spyOn(Date, 'now').mockImplementation(() => now() + 365 * DAY_MS);
    await afterRounds(QUICK);
    await server.close();
    const restarted = await serve(net, { ...store, ...config }, QUICK);
    await afterRounds(QUICK);
    expect(await restarted.status()).toMatchObject({ failures: 40, pruned_blocks: 0 });
  });

  it("counts the age of last year's spork from its last block, and asks first (field case 29)", async () => {
    const store = await filled(await startHistory({ endedDaysAgo: 365 }));
    await expect(historic({ ...store, retainDuration: '30d' })).rejects.toMatchObject(REFUSAL);
    const server = await historic({ ...store, retainDuration: '60d' });
    await afterRounds(QUICK);
    expect(await server.status()).toMatchObject({ failures: 40, pruned_blocks: 0 });
  });

  it.each([3, 50])('goes by no wrong head, though %i replies name it (field case 30)', async (replies) => {
    const net = await startHistory();
    const store = await filled(net, { retainBlocks: 1000 });
    let left = replies;
    const wrong = headerReply({ id: 'ee'.repeat(32), parentId: 'dd'.repeat(32), height: 9_000_000 });
    net.access.fault = ({ method }) => (method === 'GetLatestBlockHeader' && left-- > 0 ? wrong : undefined);
    const server = await serve(net, { ...store, retainBlocks: 1000 }, { clock: fastClock(100) });
    await server.completeUpTo(sealFailing(net, 'later').height);
    await afterRounds(QUICK);
    expect(await server.status()).toMatchObject({
      failures: 41,
      pruned_blocks: 0,
      intended_range: range(1000, 1041),
    });
  });

  it.each([
    [{ retainBlocks: 35 }, 5],
    [{ retainDuration: '6m' }, 39],
  ])('refuses a first limit of %j, and says how much would go', async (limit, count) => {
    const net = await startHistory();
    const store = await filled(net);
    await expect(serve(net, { ...store, ...limit })).rejects.toMatchObject({
      code: 'invalid_argument',
      message: expect.stringMatching(`\\b${count}\\b.*\\b40\\b`),
    });
    expect(await failuresIn(store)).toBe(40);
  });

  it.each([
    [{ maxDbSize: '300kB' }, false],
    [{ retainPerAccount: 30, indexAccounts: true }, true],
    [{ retainPerAccount: 30, indexAccounts: true }, false],
  ])('refuses a first limit of %j, where accounts are indexed: %s', async (limit, indexAccounts) => {
    const net = await startNetwork({ blocks: 0 });
    const user = { payer: '1'.repeat(16), proposer: '1'.repeat(16), authorizers: [] };
    for (let count = 0; count < 40; count++)
      net.chain.seal({ transactions: [{ ...user, error: randomBytes(20_000).toString('base64') }] });
    const store = await filled(net, { indexAccounts });
    await expect(serve(net, { ...store, ...limit })).rejects.toMatchObject(REFUSAL);
    expect(await failuresIn(store)).toBe(40);
  });

  it('lets a limit for each account pass that takes nothing', async () => {
    const net = await startNetwork({ blocks: 0 });
    for (let number = 10; number < 50; number++) {
      const user = String(number).repeat(8);
      net.chain.seal({
        transactions: [{ payer: user, proposer: user, authorizers: [], error: 'of a user' }],
      });
    }
    const store = newStore();
    await warmCli(['backfill', '--index-accounts', ...nodeFlags(net), ...storeFlags(store)]);
    const server = await serve(net, { ...store, indexAccounts: true, retainPerAccount: 1 }, QUICK);
    await afterRounds(QUICK);
    expect(await server.status()).toMatchObject({ failures: 40, ready: true });
  });

  it('lets a tenth go unasked, does not count what is protected, and logs what went', async () => {
    const net = await startHistory();
    const store = await filled(net);
    const logger = recordingLogger();
    const config = { ...store, retainBlocks: 32, keepRules: rulesFor('wanted') };
    const server = await historic(config, { ...QUICK, logger });
    await server.until((now) => now.failures === 36, 'the removal');
    await server.close();
    expect(logger.lines.filter(({ reason }) => reason)).toMatchObject([
      { heights: '1000-1007', failures: 4, reason: '--retain-blocks' },
    ]);
  });

  it('counts what a long stop will push out, before it indexes', async () => {
    const net = await startHistory();
    const store = await filled(net);
    net.chain.sealMany(100);
    const stopped = serve(net, { ...store, retainBlocks: 50 }, QUICK).then(({ closed }) => closed);
    await expect(stopped).rejects.toMatchObject(REFUSAL);
    expect(await failuresIn(store)).toBe(40);
  });

  it('asks no more about limits that it remembers, also after a start without any', async () => {
    const net = await startHistory();
    const store = await filled(net, { retainBlocks: 10 }, 10);
    for (let count = 0; count < 20; count++) sealFailing(net, 'later');
    await filled(net, store, 60);
    const server = await serve(net, { ...store, retainBlocks: 10 }, QUICK);
    await server.until((now) => now.failures === 10, 'the removal');
  });

  it('fetches skipped heights when the limit is raised, and removed ones never', async () => {
    const net = await startHistory();
    const store = newStore();
    const light = await serve(net, { ...store, retainBlocks: 10 }, QUICK);
    await light.completeUpTo(1040);
    for (let count = 0; count < 5; count++) sealFailing(net, 'later');
    await light.until((now) => now.ranges.pruned.at(-1).end_height === '1035', 'the removal');
    expect(await light.status()).toMatchObject({ missing_blocks: 0, ready: true });
    expect((await light.block(1030)).body).toMatchObject({ reason: 'out_of_range', cause: 'not_held' });
    expect((await light.block(1031)).body).toMatchObject({ reason: 'out_of_range', cause: 'removed' });
    await light.close();

    const wider = await serve(net, { ...store, retainBlocks: 25 }, QUICK);
    const { ranges } = await wider.until((now) => now.failures === 20, 'the skipped heights');
    expect(ranges).toMatchObject({
      complete: [range(1021, 1030), range(1036, 1045)],
      pruned: [range(1000, 1020), range(1031, 1035)],
    });
  });

  it('leaves skipped heights below --start-height as they are', async () => {
    const net = await startHistory();
    const store = await filled(net, { retainBlocks: 10 }, 10);
    const server = await serve(net, { ...store, startHeight: 1021 }, QUICK);
    expect(await server.until((now) => now.failures === 20, 'the skipped heights')).toMatchObject({
      missing_blocks: 0,
      ranges: { pruned: [range(1000, 1020)] },
    });
  });

  it('asks again about limits that it remembers, after a backfill beyond them', async () => {
    const net = await startHistory();
    const store = await filled(net, { retainBlocks: 10 }, 10);
    expect((await warmCli(['backfill', ...nodeFlags(net), ...storeFlags(store)])).code).toBe(0);
    await expect(historic({ ...store, retainBlocks: 10 })).rejects.toMatchObject(REFUSAL);
    expect(await failuresIn(store)).toBe(40);
  });

  it('refuses a limit that only a clock which is behind makes harmless', async () => {
    const store = await filled(await startHistory());
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() - 365 * DAY_MS);
    await expect(historic({ ...store, retainDuration: '5d' })).rejects.toMatchObject(REFUSAL);
  });

  it('logs a deletion through the admin listener', async () => {
    const logger = recordingLogger();
    const server = await historic(
      { ...(await filled(await startHistory())), ...ADMIN },
      { ...QUICK, logger },
    );
    await adminClient(server.adminAddress).send('DELETE', 'blocks/1007');
    const line = await waitFor(() => logger.lines.find(({ reason }) => reason), 'the log');
    expect(line).toMatchObject({ heights: '1007', blocks: 1, failures: 1 });
  });

  return { filled, failuresIn };
}

describe('the guard against removal, on LevelDB', () => {
  const { filled, failuresIn } = guardOn(() => ({ datadir: tempFolder() }));

  it.each([
    ['wanted', false],
    ['what the old analysis made of it', true],
  ])('counts again after an upgrade of the analysis, with a rule for %j', async (word, isRefused) => {
    const store = await filled(await startHistory(), { retainBlocks: 0, keepRules: rulesFor('wanted') }, 20);
    const rule = { name: 'wanted', filters: [{ field: 'summary', operator: 'contains', value: word }] };
    const opened = await open(store.datadir);
    await new Writer(opened, testContext()).setMetadata(
      { name: 'file-rule/wanted', text: JSON.stringify(rule) },
      { name: 'retention/analysis', text: '0' },
    );
    await opened.close();
    await withDatabase(store.datadir, (db) => db.clear(DERIVED_KEYS));
    const starting = historic({ ...store, retainBlocks: 0 }).then((server) => server.close());
    expect(await starting.catch(({ code }) => code)).toBe(isRefused ? 'invalid_argument' : undefined);
    expect(await failuresIn(store)).toBe(20);
  });

  it('exits 2, and takes --confirm-removal from the command line only', async () => {
    const store = await filled(await startHistory());
    const start = (settings, options) =>
      cli(
        [
          'serve',
          '--historic',
          '--datadir',
          store.datadir,
          ...ANY_PORTS,
          '--config',
          fileWith('a.yaml', settings),
        ],
        options,
      );
    const outcomes = [
      await start('retain-duration: 6m'),
      await start('retain-duration: 6m\nconfirm-removal: true'),
      await start('retain-duration: 6m', { env: { FLOW_TX_ERRORS_CONFIRM_REMOVAL: 'true' } }),
    ];
    for (const outcome of outcomes)
      expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('--confirm-removal') });
    expect(await failuresIn(store)).toBe(40);
  });
});

describeWithPostgres('the guard against removal, on PostgreSQL', () => {
  const { filled } = guardOn(() => ({ datadir: undefined, databaseUrl: databaseUrlFor() }));

  it('stops an indexer from removing once another has brought other limits', async () => {
    const net = await startHistory();
    const store = await filled(net, { retainBlocks: 40 });
    const logger = recordingLogger();
    const old = await serve(net, { ...store, retainBlocks: 40 }, { logger });
    await old.until((now) => now.ready, 'the first indexer');
    await serve(net, { ...store, retainBlocks: 45 });
    await serve(net, { ...store, role: 'api' });
    await waitFor(() => logger.lines.some((line) => line.applies_limits === false), 'the log');
    for (let count = 0; count < 10; count++) sealFailing(net, 'later');
    await old.until((now) => now.ranges.pruned?.at(-1).end_height === '1005', 'the new limit');
    expect(logger.lines.filter(({ failures }) => failures > 0)).toEqual([]);
  });
});
