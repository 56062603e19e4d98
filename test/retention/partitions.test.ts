import { randomBytes } from 'node:crypto';
import { beforeAll, expect, it, jest } from '@jest/globals';
import { Client } from 'pg';
import { Search } from '../../src/read/search/search.js';
import { RangeReader } from '../../src/store/postgres/range-reads.js';
import { blockWith } from '../read/search/support.js';
import { brief, connect } from '../read/stream/support.js';
import { blockAt, count, failedBlockAt, headerAt, unknownAt } from '../store/blocks.js';
import { backend, databaseUrlFor, describeWithPostgres } from '../support/backends.js';
import { onCleanup, tempFolder } from '../support/cleanup.js';
import { queryAt } from '../support/postgres-server.js';
import { waitFor } from '../support/wait.js';
import { outcomeOf, startRetention } from './support.js';

// Partitions end at 4999, 9999 and 14999.
const HEIGHTS = [4998, 4999, 5000, 5001, 9999, 10_000, 10_001];
const ONLY_THE_LAST = { limits: { blocks: 2 } };

async function filled(settings, blocks = HEIGHTS.map(failedBlockAt)) {
  const place = tempFolder();
  const running = await startRetention(place, settings);
  await running.write(...blocks);
  const firsts = async () => (await running.store.partitions()).map(({ heights }) => heights.from);
  return { ...running, place, firsts, url: databaseUrlFor(place) };
}

const heldOf = async (store) =>
  (await Promise.all(HEIGHTS.map((height) => store.summary(height)))).flatMap((block) => block?.height ?? []);

async function transactionOn(url) {
  const client = new Client(url);
  await client.connect();
  onCleanup(() => client.end());
  const schema = new URL(url).searchParams.get('schema');
  await client.query(`set search_path = ${schema}; begin isolation level repeatable read`);
  return client;
}

const randomBlocks = (length, from) =>
  count(length, from).map((height) => blockWith(height, randomBytes(5000).toString('base64')));

describeWithPostgres('retention on PostgreSQL', () => {
  beforeAll(() => void (backend.isPostgres = true));

  it('drops whole partitions without reading a block, and tells streams and totals', async () => {
    const { store, lookup, round, firsts, write } = await filled(ONLY_THE_LAST);
    await write(unknownAt(5002));
    const [blocks, overtaken] = [
      await connect(store, { subject: 'blocks', start_from: 4998 }),
      await connect(store, { start_from: 4999 }),
    ];
    await blocks.drain();
    const reads = jest.spyOn(RangeReader.prototype, 'blocks');
    await round();
    expect(reads).not.toHaveBeenCalled();
    expect(await firsts()).toEqual([10_000]);
    expect(await store.coverage()).toMatchObject({
      pruned: [{ from: 4998, to: 9999 }],
      placeholder: [],
      failures: 2,
    });
    expect(await outcomeOf(lookup.entry(5000, 1))).toBe('out_of_range');
    expect(await outcomeOf(write(failedBlockAt(5000)))).toBe('out_of_range');
    expect((await new Search({ store }).groups({})).groups).toMatchObject([{ count: 2 }]);
    expect((await blocks.drain()).map(brief)).toEqual(
      expect.arrayContaining(['gap 4998-4999 pruned', 'gap 5000-5001 pruned']),
    );
    await expect(overtaken.step()).rejects.toMatchObject({
      cause: 'removed',
      message: expect.stringContaining('4999'),
    });
  });

  it('goes row by row where something is protected, also by another process just before', async () => {
    const { store, writer, round, firsts, place } = await filled(ONLY_THE_LAST);
    const other = await startRetention(place);
    const rule = { filters: [{ field: 'block_height', value: 4998 }] };
    const rivals = {
      drop: [() => other.controls.pin(4999)],
      remove: [() => other.controls.putRule('late', rule)],
    };
    const run = writer.run.bind(writer);
    jest.spyOn(writer, 'run').mockImplementation(async (command) => {
      await rivals[command.type]?.pop()?.();
      return run(command);
    });
    await round();
    expect([await heldOf(store), await firsts()]).toEqual([
      [4998, 4999, 10_000, 10_001],
      [0, 10_000],
    ]);

    await other.controls.unpin(4999);
    await round();
    expect(await heldOf(store)).toEqual([4998, 10_000, 10_001]);
  });

  it.each([
    [
      'a rule that is in force',
      { ...ONLY_THE_LAST, rules: [{ name: 'one', filters: [{ field: 'block_height', value: 5001 }] }] },
      [5001],
    ],
    [
      'a block that is too young',
      { limits: { durationMs: 1 }, now: () => +headerAt(5001).timestamp },
      [5001, 9999],
    ],
  ])('drops no partition with %s', async (_name, settings, kept) => {
    const { store, round } = await filled(settings);
    await round();
    expect(await heldOf(store)).toEqual([...kept, 10_000, 10_001]);
  });

  it('removes what another process has written behind its horizon', async () => {
    const rules = [{ name: 'none', filters: [{ field: 'error_code', value: 1007 }] }];
    const { store, round, place } = await filled({ ...ONLY_THE_LAST, rules });
    await round();
    await (await startRetention(place)).write(failedBlockAt(6000));
    await round();
    expect(await outcomeOf(store.summary(6000))).toBeUndefined();
  });

  it('lets a snapshot finish before a drop, so that it never sees an emptied partition', async () => {
    const { store, round, url } = await filled(ONLY_THE_LAST);
    let pruning;
    const { failures } = await store.readForStreams(async (snapshot) => {
      pruning = round();
      const waiting = `select from pg_locks where relation = 'blocks'::regclass and not granted`;
      await waitFor(async () => (await queryAt(url, waiting)).length > 0, 'the drop');
      return snapshot.failures({ height: 4998, index: 0 }, 4999);
    });
    expect(failures).toHaveLength(2);
    await pruning;
    expect(await heldOf(store)).toEqual([10_000, 10_001]);
  });

  it("deletes the rows if somebody's query holds the tables", async () => {
    const { store, round, firsts, url } = await filled(ONLY_THE_LAST);
    await (await transactionOn(url)).query('select from transaction_errors');
    await round();
    expect([await heldOf(store), await firsts()]).toEqual([
      [10_000, 10_001],
      [0, 5000, 10_000],
    ]);
    expect(await store.bytesOnDisk()).toMatchObject({ garbage: 0, idle: expect.any(Number) });
  });

  it('fails a query of the view whose snapshot is older than a drop, and does not answer "none"', async () => {
    const { round, url } = await filled(ONLY_THE_LAST);
    const client = await transactionOn(url);
    await client.query('select from incomplete');
    await round();
    await expect(client.query('select from transaction_errors')).rejects.toMatchObject({ code: '40001' });
  });

  it('keeps about as much within a size limit while no space can be given back or reused', async () => {
    const { store, round, write, url } = await filled({ limits: { bytes: 2_000_000 } }, randomBlocks(200, 0));
    await (await transactionOn(url)).query('select from transaction_errors');
    for (const from of [200, 300, 400, 500]) {
      await write(...randomBlocks(100, from));
      await round();
      const { failures } = await store.coverage();
      expect([from, failures > 170 && failures < 290]).toEqual([from, true]);
    }
  });

  it('holds the files to a size limit, by what the messages take once compressed', async () => {
    const random = randomBlocks(300, 4900);
    const repetitive = count(3, 5200).map((height) => blockWith(height, 'ha'.repeat(1_000_000)));
    const { store, round, url } = await filled({ limits: { bytes: 1_600_000 } }, [
      ...random,
      ...repetitive,
      blockAt(5203),
    ]);
    await round();
    const [{ bytes }] = await queryAt(
      url,
      `select sum(pg_total_relation_size(oid))::int as bytes from pg_class
       where relispartition and relkind = 'r' and relnamespace = current_schema()::regnamespace`,
    );
    expect(bytes).toBeLessThanOrEqual(1_600_000);
    expect(bytes).toBeGreaterThan(1_100_000);
    for (const block of [random.at(-100), ...repetitive]) expect(await store.block(block.id)).toEqual(block);
  });
});
