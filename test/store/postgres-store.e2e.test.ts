import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectTo, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, it, jest } from '@jest/globals';
import { Client } from 'pg';
import { ANALYSIS_VERSION } from '../../src/analysis/index.js';
import { silentLogger } from '../../src/base/logger.js';
import { contains } from '../../src/base/ranges.js';
import { localVerifiedStore } from '../../src/jobs/verify/verified-store.js';
import { keepingOnly, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { rangesIn } from '../../src/model/schema/ranges.js';
import { keepSearchIndexWhole } from '../../src/read/search/rebuild.js';
import { Search } from '../../src/read/search/search.js';
import { parseDatabaseUrl } from '../../src/store/postgres/address.js';
import { Database } from '../../src/store/postgres/database.js';
import { migrate } from '../../src/store/postgres/migrate.js';
import { MIGRATIONS } from '../../src/store/postgres/migrations.js';
import { sql } from '../../src/store/postgres/sql.js';
import { retryingStore } from '../../src/store/retrying-store.js';
import { allPages, blockWith, panicIn, placeOf } from '../read/search/support.js';
import { connect } from '../read/stream/support.js';
import { databaseUrlFor, describeWithPostgres, openDatabase } from '../support/backends.js';
import { onCleanup } from '../support/cleanup.js';
import { fastClock } from '../support/clocks.js';
import { queryAt } from '../support/postgres-server.js';
import { waitFor } from '../support/wait.js';
import {
  accountsOf,
  blockAt,
  count,
  failedBlockAt,
  failure,
  idOf,
  put,
  unknownAt,
  apply,
  EVERY_NEW_GROUP,
} from './blocks.js';

const shop = (words) => panicIn('00000000000000aa.Shop', words);
const searchOf = (store, scanBudget) => new Search({ store, indexesAccounts: true, scanBudget });

async function fresh(options) {
  const url = databaseUrlFor();
  return { url, store: await openDatabase(url, options), query: (text) => queryAt(url, text) };
}

describeWithPostgres('the format', () => {
  it('is made once by processes that start together, and so is a migration', async () => {
    const url = databaseUrlFor();
    const stores = await Promise.all(count(4).map(() => openDatabase(url)));
    await Promise.all(stores.map((store, n) => put(store, failedBlockAt(n))));
    const later = [...MIGRATIONS, sql`create table later as select count(*) from blocks`];
    const databases = count(3).map(() => new Database(parseDatabaseUrl(url, 'url')));
    for (const database of databases) onCleanup(() => database.close());

    await expect(migrate(databases[0], 0, [...later, sql`select 1 / 0`])).rejects.toThrow('division');
    expect((await stores[0].coverage()).failures).toBe(4);
    await Promise.all(databases.map((database) => migrate(database, 0, later)));
    expect(
      await queryAt(url, 'select * from later, (select array_agg(version) v from format_versions) v'),
    ).toEqual([{ count: '4', v: count(later.length, 1) }]);

    const tooNew = { code: 'store_unreadable', message: expect.stringContaining('upgrade') };
    await expect(put(stores[0], blockAt(9))).rejects.toMatchObject(tooNew);
    await expect(openDatabase(url, { access: 'read' })).rejects.toMatchObject(tooNew);
  });

  it("is not put among somebody else's tables, nor made by a reader", async () => {
    const url = databaseUrlFor();
    const schema = new URL(url).searchParams.get('schema');
    await expect(openDatabase(url, { access: 'read' })).rejects.toMatchObject({ code: 'invalid_argument' });
    await queryAt(url, `create schema ${schema} create table blocks ()`);
    await expect(openDatabase(url)).rejects.toThrow(/"blocks".*\?schema=/);
  });

  it('shows every text and every gap in its views', async () => {
    const { store, query } = await fresh();
    const texts = [shop('sold out'), 'a\0b \\000 \\\0 é🙂\n'];
    const block = withAccounts(blockWith(2, ...texts), accountsOf);
    const blocks = [block, blockAt(3, [placeholderEntry(idOf(3), 0)])];
    await apply(store, { blocks, intend: { from: 1, to: 6 }, markPruned: [{ from: 5, to: 5 }] });
    const { errors } = await searchOf(store).failures({ order: 'asc' });
    const rows = await query('select * from transaction_errors order by block_height, index');
    expect(rows).toMatchObject(
      errors.map((entry) => ({
        block_id: entry.block_id,
        block_height: entry.block_height,
        block_timestamp: new Date(entry.block_timestamp),
        transaction_id: entry.transaction_id,
        error_message: entry.error_message.replaceAll('\0', '\ufffd'),
        error_message_bytes: entry.placeholder ? null : Buffer.from(entry.error_message),
        executor_id: entry.executor_id,
        placeholder: entry.placeholder,
        error_code: entry.error_code?.toString() ?? null,
        group_id: entry.group_id,
        payer: entry.payer ?? null,
        authorizers: entry.authorizers ?? null,
      })),
    );
    expect(rows.map(({ contracts }) => contracts)).toEqual([['A.00000000000000aa.Shop'], [], null]);
    expect(
      (await query('select * from incomplete order by 1')).map((row) => Object.values(row).join(' ')),
    ).toEqual(['1 1 missing', '3 3 placeholder', '4 4 missing', '5 5 pruned', '6 6 missing']);
  });
});

describeWithPostgres('several processes', () => {
  it('see the coverage of each other, however many commits they have missed', async () => {
    const { url, store, query } = await fresh();
    const other = await openDatabase(url);
    const expectSame = async () =>
      expect(await other.coverage()).toEqual(await (await openDatabase(url)).coverage());
    await Promise.all(count(20).map((n) => put(n % 2 ? store : other, unknownAt(2 * n), failedBlockAt(50))));
    await put(store, ...count(30).map((height) => blockAt(height)));
    await expectSame();
    await put(store, blockAt(30), blockAt(31));
    await query('delete from commits where number < (select commit_number from state)');
    await expectSame();
    expect(await other.coverage()).toMatchObject({
      complete: [
        { from: 0, to: 31 },
        { from: 50, to: 50 },
      ],
      failures: 1,
    });
  });

  it('raise one alert for a group that they meet at the same time', async () => {
    const { url, store } = await fresh();
    const stores = [store, await openDatabase(url), await openDatabase(url)];
    await Promise.all(
      stores.map((one, n) =>
        apply(one, { blocks: [blockWith(n, shop('new'))], alertRules: [EVERY_NEW_GROUP] }),
      ),
    );
    expect(await store.waitingAlerts(9)).toHaveLength(1);
  });

  it('are told what a commit did whose answer was lost', async () => {
    const { store } = await fresh();
    await put(store, blockAt(0));
    const { query } = Client.prototype;
    const spy = jest.spyOn(Client.prototype, 'query').mockImplementation(async function (statement) {
      const result = await query.call(this, statement);
      if (statement.text !== 'commit') return result;
      spy.mockRestore();
      throw new Error('Connection terminated unexpectedly');
    });
    const onWait = jest.fn();
    const retrying = retryingStore(store, {
      signal: new AbortController().signal,
      limitMs: Infinity,
      onWait,
    });
    expect(await put(retrying, failedBlockAt(1))).toEqual([{ held: failedBlockAt(1), changed: true }]);
    expect([onWait.mock.calls.length, (await store.coverage()).failures]).toEqual([1, 1]);
  });

  it.each([
    ['begin', 'XX000'],
    ['select from state', '26000'],
    ['select from state', '42P05'],
  ])("repeat a commit whose %j meets a pooler's error %s", async (start, code) => {
    const { store } = await fresh();
    const { query } = Client.prototype;
    const spy = jest.spyOn(Client.prototype, 'query').mockImplementation(function (statement) {
      if (!(statement.text ?? statement).startsWith(start)) return query.call(this, statement);
      spy.mockRestore();
      return query.call(this, `do $$ begin raise sqlstate '${code}'; end $$`);
    });
    const onWait = jest.fn();
    const retrying = retryingStore(store, {
      signal: new AbortController().signal,
      limitMs: Infinity,
      onWait,
    });
    expect(await put(retrying, failedBlockAt(1))).toEqual([{ held: failedBlockAt(1), changed: true }]);
    expect(onWait).toHaveBeenCalledTimes(1);
  });

  it('outlive a connection that is ended together with its greeting', async () => {
    const { url } = await fresh();
    const { port, pathname, search } = new URL(url);
    let isEnding = false;
    const proxy = createServer((near) => {
      const far = near.on('error', () => undefined).pipe(connectTo(port, '127.0.0.1'));
      if (!isEnding) return void far.pipe(near);
      buffer(far).then((bytes) => near.end(bytes));
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => void proxy.close());
    const name = randomUUID();
    const through = `postgres://postgres@127.0.0.1:${proxy.address().port}${pathname}${search}&sslmode=disable&application_name=${name}`;
    const store = await openDatabase(through);
    const idle = `from pg_stat_activity where application_name = '${name}' and state = 'idle'`;
    const asked = store.readForStreams(() => ((isEnding = true), store.summary(1)));
    await waitFor(
      async () => isEnding && (await queryAt(url, `select pg_terminate_backend(pid) ${idle}`)).length > 0,
      'a login',
    );
    isEnding = false;
    expect(await asked).toBeUndefined();
  });

  it('forget old changes, and their revisions with them', async () => {
    const { store, query } = await fresh({ maxLogWeight: 6 });
    await put(store, ...count(10).map((height) => unknownAt(height)));
    const left = await connect(store, { start_from: 1 });
    for (const height of count(10)) await put(store, failedBlockAt(height));
    await expect(left.step()).rejects.toMatchObject({ code: 'out_of_range', cause: 'not_held' });
    const { from, to } = await store.readForStreams(async ({ log }) => log);
    expect([
      to - from,
      (await query('select from changes')).length,
      (await query('select from revisions')).length,
    ]).toEqual([3, 4, 4]);
  });
});

describeWithPostgres('the search index in PostgreSQL', () => {
  // They span several stretches of both levels, and several partitions.
  const BLOCKS = count(300).map((n) =>
    withAccounts(blockWith(1999 * n, shop(n % 3 ? `sold ${n}` : 'closed'), 'x'), accountsOf),
  );
  const everything = (search) =>
    Promise.all([
      search.failures({ limit: 1000 }),
      search.groups({}),
      search.counts({}),
      search.groups({ account: '1'.repeat(16) }),
    ]);

  it('is rebuilt by a newer analysis, and shuts an older one out', async () => {
    const { url, store, query } = await fresh({ partitionHeights: 400_000 });
    await put(store, ...BLOCKS);
    const answers = await everything(searchOf(store));
    await query(
      `update state set analysis_version = ${ANALYSIS_VERSION + 1}; update commits set tag = 'other'`,
    );
    await expect(put(store, blockAt(1))).rejects.toMatchObject({ code: 'write_failed' });
    await expect(openDatabase(url)).rejects.toThrow('--rebuild-search-index');
    expect(await searchOf(store).groups({ end_height: 0 })).toMatchObject({
      groups: [],
      incomplete: [{ state: 'unindexed' }],
    });

    await query(
      `update state set analysis_version = ${ANALYSIS_VERSION - 1}; update entries set kind = gen_random_uuid(); delete from entry_accounts`,
    );
    const newer = await openDatabase(url);
    expect(await newer.indexMore()).toBe(true);
    const half = await searchOf(newer).failures({ limit: 1000 });
    const unindexed = rangesIn(half.incomplete.filter(({ state }) => state === 'unindexed'));
    expect(half.errors.length + 2 * BLOCKS.filter(({ height }) => contains(unindexed, height)).length).toBe(
      600,
    );
    while (await newer.indexMore());
    expect(await everything(searchOf(newer))).toEqual(answers);
  });

  it('is finished by a running process if the one that began to rebuild it has gone', async () => {
    const { url, store } = await fresh();
    await put(store, BLOCKS[1]);
    const shutdown = new AbortController();
    const looks = jest.spyOn(store, 'readForSearch');
    const running = keepSearchIndexWhole(store, {
      clock: fastClock(1000),
      logger: silentLogger,
      signal: shutdown.signal,
    });
    await waitFor(() => looks.mock.calls.length > 1, 'a first look');
    await (await openDatabase(url, { rebuildSearchIndex: true })).close();
    await waitFor(async () => (await searchOf(store).groups({})).groups.length === 2, 'the groups');
    shutdown.abort();
    await running;
  });

  it('pages on a budget through texts long and short, and refuses too many counts', async () => {
    const { store } = await fresh({ partitionHeights: 400_000 });
    await put(store, ...BLOCKS, blockWith(5, `${'x'.repeat(50_000)} SOLD 29 \\ Ü`));
    const pages = await allPages((args) => searchOf(store, 400).failures(args), { q: 'sold 29' });
    expect(pages.length).toBeGreaterThan(3);
    const heights = [299, 298, 296, 295, 293, 292, 290, 29].map((n) => `${1999 * n}/0`);
    expect(pages.flatMap(({ errors }) => errors.map(placeOf))).toEqual([...heights, '5/0']);
    const filter = { heights: { from: 0, to: 1e6 }, times: { from: 0, to: 2e12 } };
    expect(await store.readForSearch((history) => history.counts(filter, 60_000, 299))).toBeUndefined();
  });

  it.each(['totals', 'kinds', 'entry_accounts'])(
    'is found wanting by verify when its %s are lost',
    async (table) => {
      const { store, query } = await fresh();
      await put(store, BLOCKS[1]);
      await localVerifiedStore(store).inspect(1999);
      await query(`delete from ${table}`);
      await expect(localVerifiedStore(store).inspect(1999)).rejects.toThrow('--rebuild-search-index');
    },
  );
});

describeWithPostgres('rows that somebody has changed', () => {
  const A = idOf('a');
  const { payer: PAYER } = accountsOf({ transactionId: A });
  const reads = {
    block: (store) => store.block(2),
    entry: (store) => store.find(2, A),
    summary: (store) => store.summary(2),
    stream: async (store) => (await connect(store, { start_from: 1 })).drain(),
    search: (store) => searchOf(store).failures({}),
    'search by code': (store) => searchOf(store).failures({ error_code: 1101, order: 'asc' }),
    'search by account': (store) => searchOf(store).failures({ account: PAYER, error_code: 1101 }),
    'groups of a range': (store) => searchOf(store).groups({ start_height: 2 }),
    'counts of an account': (store) => searchOf(store).counts({ account: PAYER }),
  };

  it.each([
    ['delete from entries where height = 2', Object.keys(reads).filter((name) => name !== 'summary')],
    [`update entries set message = 'other' where height = 2`, ['block', 'entry', 'stream', 'search']],
    ['delete from blocks where height = 2; delete from entries where height = 2', Object.keys(reads)],
  ])('are damage, and never a success: %s', async (statement, failing) => {
    const { store, query } = await fresh();
    await put(store, failedBlockAt(1), withAccounts(blockAt(2, [failure(A, 0)]), accountsOf), blockAt(3));
    await query(statement);
    const sound = store.block(1);
    for (const name of failing)
      await expect(reads[name](store)).rejects.toMatchObject({ code: 'store_unreadable' });
    expect(await sound).toEqual(failedBlockAt(1));
    expect((await searchOf(store).failures({ end_height: 1 })).errors).toHaveLength(1);
  });

  it('do not pass for pruned within a partial range', async () => {
    const { store, query } = await fresh();
    await put(store, blockAt(2, [failure(A, 0), failure(idOf('b'), 1)]));
    const keep = (block) => keepingOnly(block, ({ index }) => index === 0);
    await apply(store, { removal: { heights: [{ from: 2, to: 2 }], keep } });
    await query('delete from blocks');
    for (const read of [reads.block, reads.entry])
      await expect(read(store)).rejects.toMatchObject({ code: 'store_unreadable' });
  });

  it('stop the start if a range is lost', async () => {
    const { url, store, query } = await fresh();
    await put(store, blockAt(1), blockAt(3));
    await query('delete from ranges where first_height = 3');
    await expect(openDatabase(url)).rejects.toMatchObject({
      code: 'store_unreadable',
      message: expect.stringMatching(/\b2 heights\D+ranges\D+1\b/),
    });
  });
});
