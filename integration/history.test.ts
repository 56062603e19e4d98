import { describe, expect, it } from '@jest/globals';
import { openLevelStore } from '../src/store/level/index.js';
import { panicIn } from '../test/read/search/support.js';
import { apply } from '../test/store/blocks.js';
import { tempFolder } from '../test/support/cleanup.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { filledStore, range, sealFailing, serve, serveOnDemand, startNetwork } from './support/network.js';
import { warmCli } from './support/warm-cli.js';

const SHOP = '00000000000000aa.Shop';
const HOSTILE = '=HYPERLINK("x")\u001b[2J<script>alert(1)</script>';

async function shopNetwork() {
  const net = await startNetwork({ blocks: 0, access: { mode: 'local' } });
  const blocks = [
    sealFailing(net, panicIn(SHOP, 'Listing 17 is sold'), panicIn(SHOP, 'Listing 4 is sold')),
    sealFailing(net, HOSTILE),
    sealFailing(net, panicIn(SHOP, 'Listing 99 is sold')),
  ];
  return { net, blocks };
}

async function served(net, config) {
  const server = await serve(net, config);
  await server.completeUpTo(net.chain.sealedHeight);
  return server;
}

describe('the history routes', () => {
  itSlow('search, group and count what was indexed', async () => {
    const { net, blocks } = await shopNetwork();
    const server = await served(net, { indexAccounts: true });
    const body = async (path) => (await server.get(`/v1/${path}`)).body;

    const found = await body('transaction_errors?q=LISTING+4&contract=0xaa&error_code=1101');
    expect(found).toEqual({
      errors: [(await server.entry(blocks[0].id, 2)).body],
      next_cursor: null,
      incomplete: [],
    });
    const [entry] = found.errors;
    expect(entry).toMatchObject({
      error_codes: [1101],
      error_name: 'CadenceRunTimeError',
      summary: 'panic: Listing 4 is sold',
      contract: `A.${SHOP}`,
      contracts: [`A.${SHOP}`],
    });
    expect((await body(`transaction_errors?account=0x${entry.payer}`)).errors).toContainEqual(entry);
    const ids = blocks.map(({ failures }) => `transaction_id=${failures[0].transactionId}`);
    expect((await body(`transaction_errors?${ids.join('&')}`)).errors).toHaveLength(3);

    expect((await body('error_groups')).groups).toMatchObject([
      {
        group_id: entry.group_id,
        title: 'panic: Listing <number> is sold',
        count: 3,
        first_seen: blocks[0].timestamp.toISOString(),
        last_seen: blocks[2].timestamp.toISOString(),
        sample: { summary: 'panic: Listing 99 is sold' },
      },
      { count: 1, error_code: null, contract: null, sample: { error_message: HOSTILE } },
    ]);
    const { counts } = await body(`error_counts?interval=1d&group_id=${entry.group_id}`);
    expect(counts.reduce((sum, { count }) => sum + count, 0)).toBe(3);
  });

  it('give the first code and all codes, or null, and count a text with status 0 (field case 14)', async () => {
    const net = await startNetwork({ blocks: 0, executionNodes: 1 });
    const wrapped =
      '[Error Code: 1006] invalid proposal key: [Error Code: 1009] invalid envelope key: bad signature';
    const block = net.chain.seal({
      transactions: [{ error: wrapped }, { error: 'no code here', statusCode: 0 }],
    });
    // An Access node's results are where a status code could be believed over the text.
    const server = await served(net, { executionNodes: '' });
    expect((await server.block(block.id)).body.errors).toMatchObject([
      { error_message: wrapped, error_code: 1006, error_codes: [1006, 1009] },
      { error_message: 'no code here', error_code: null, error_codes: [] },
    ]);
    expect((await server.get('/v1/transaction_errors?error_code=1006')).body.errors).toHaveLength(1);
    expect((await server.get('/v1/transaction_errors?error_code=1009')).body.errors).toEqual([]);
  });

  it('name what is wrong with a request', async () => {
    const { net } = await shopNetwork();
    const [server, withoutStore] = await Promise.all([served(net), serveOnDemand(net)]);
    const cases = [
      ['transaction_errors?colour=red', /"colour"/],
      ['transaction_errors?__proto__=1', /"__proto__"/],
      ['transaction_errors?start_height=9&end_height=8', /start_height 9.*end_height 8/],
      ['error_counts?start_time=2026-02-02&end_time=2026-02-01', /start_time .* end_time/],
      ['transaction_errors?limit=1001', /^limit/],
      ['error_groups?limit=0', /^limit/],
      ['error_groups?cursor=abc', /^cursor/],
      ['error_groups?order=asc', /^order/],
      ['error_groups?q=sold', /"q"/],
      ['error_counts?interval=5m', /^interval/],
      ['transaction_errors?q=a&q=b', /^q\b/],
    ];
    for (const [path, message] of cases) {
      expect({ path, ...(await server.get(`/v1/${path}`)) }).toMatchObject({
        path,
        status: 400,
        body: { reason: 'invalid_argument', message: expect.stringMatching(message) },
      });
    }
    expect((await server.get('/v1/error_groups?account=0x1')).body).toMatchObject({
      code: 501,
      message: expect.stringContaining('--index-accounts'),
    });
    expect((await withoutStore.get('/v1/error_groups')).body).toMatchObject({
      code: 501,
      message: expect.stringContaining('--store-tx-result-error-messages'),
    });
  });

  it('do not call a time calm in which the chain could not be followed', async () => {
    const { net } = await shopNetwork();
    const server = await served(net);
    const since = async (time) => (await server.get(`/v1/error_counts?start_time=${time}`)).body.incomplete;
    const beyond = [{ ...range(1004, 1004), state: 'missing' }];
    expect([await since('-0s'), await since('2999-01-01')]).toEqual([[], beyond]);
    await net.access.stop();
    expect(await waitFor(async () => (await since('-1h')).at(0), 'the outage')).toEqual(beyond[0]);
    expect((await server.status()).access_outage).toContain('access-1');
  });

  it('name the heights below a store that indexing has yet to take on', async () => {
    const { net, blocks } = await shopNetwork();
    const { height: startHeight, failures } = blocks.at(-1);
    const datadir = await filledStore(net, { startHeight });
    await net.access.stop();
    const below = { ...range(net.chain.rootHeight, startHeight - 1), state: 'missing' };

    const server = await serve(net, { datadir });
    expect((await server.get('/v1/error_counts')).body.incomplete).toContainEqual(below);
    expect((await server.transaction(failures[0].transactionId)).body.incomplete).toEqual([below]);
    await server.close();
    const asBefore = await serve(net, { datadir, startHeight });
    expect((await asBefore.transaction(failures[0].transactionId)).body.incomplete).toEqual([]);
  });

  it('name them too where a backfill has claimed its range and stored nothing', async () => {
    const { net, blocks } = await shopNetwork();
    const { rootHeight } = net.chain;
    const { height } = blocks.at(-1);
    const datadir = tempFolder();
    const store = await openLevelStore({ datadir, create: true });
    const chain = { chainId: 'flow-localnet', sporks: [{ id: '0'.repeat(64), rootHeight }] };
    await apply(store, { chain, intend: { from: height, to: height } });
    await store.close();
    await net.access.stop();

    const { incomplete } = (await (await serve(net, { datadir })).get('/v1/error_counts')).body;
    expect(incomplete).toEqual([{ ...range(rootHeight, height + 1), state: 'missing' }]);
  });

  it('cut long messages only on request, and say so', async () => {
    const server = await served((await shopNetwork()).net);
    const { errors } = (await server.get('/v1/transaction_errors?limit=2&max_message_length=100')).body;
    expect(errors.map((entry) => [entry.error_message.length, entry.message_cut])).toEqual([
      [100, true],
      [HOSTILE.length, undefined],
    ]);
    const [{ sample }] = (await server.get('/v1/error_groups?max_message_length=0')).body.groups;
    expect(sample).toMatchObject({
      error_message: '',
      message_cut: true,
      summary: 'panic: Listing 99 is sold',
    });
  });

  it('answer from a historic store whose index is rebuilt while it serves', async () => {
    const { net } = await shopNetwork();
    const datadir = await filledStore(net);
    const server = await serve(net, { datadir, historic: true, rebuildSearchIndex: true });
    const isWhole = async () => (await server.get('/v1/error_groups')).body.incomplete.length === 0;
    await waitFor(isWhole, 'the rebuilt index');
    expect((await server.get('/v1/error_groups')).body.groups.map(({ count }) => count)).toEqual([3, 1]);
  });
});

describe('search and groups', () => {
  itSlow('print tables, JSON and CSV in which a hostile message stays text', async () => {
    const { net } = await shopNetwork();
    const datadir = tempFolder();
    const server = await served(net, { datadir });
    const remote = (...args) => warmCli([...args, '--server', server.url]);
    const [table, json, csv, unknown] = [
      await remote('search', '--limit', 2, '--start-time', '-1h'),
      await remote('groups', '--json'),
      await remote('search', '--csv', '--all', '--q', 'hyperlink'),
      await remote('search', '--start-height', 1, '--end-height', 2),
    ];
    expect(table.stdout.split('\n')).toEqual([
      expect.stringMatching(/^TIME +HEIGHT +INDEX +TRANSACTION +CODE +CONTRACT +SUMMARY$/),
      expect.stringMatching(/ 1101 {2}A\.0+aa\.Shop {2}panic: Listing 99 is sold$/),
      expect.stringContaining('<script>'),
      '',
    ]);
    expect(table).toMatchObject({ code: 0, stderr: expect.stringContaining('--cursor') });
    expect(JSON.parse(json.stdout)).toEqual((await server.get('/v1/error_groups')).body);
    expect(csv.stdout).toMatch(
      /^\ufeffblock_height,.*\r\n1002,.*,"'=HYPERLINK\(""x""\)\\u001b\[2J<script>alert\(1\)<\/script>"\r\n$/,
    );
    expect(table.stdout + json.stdout + csv.stdout).not.toContain('\u001b');
    expect(unknown).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/\b1-2\b\D*\bmissing\b/),
    });

    await server.close();
    const local = await warmCli(['groups', '--datadir', datadir, '--contract', `A.${SHOP}`]);
    expect(local.stdout).toMatch(/^COUNT .*\n +3 .* panic: Listing <number> is sold\n$/);
  });
});
