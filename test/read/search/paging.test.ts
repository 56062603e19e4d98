import { describe, expect, it, jest } from '@jest/globals';
import { EVERY_FAILURE } from '../../../src/model/query/filter.js';
import { blockRecord } from '../../../src/model/records.js';
import { Search } from '../../../src/read/search/search.js';
import { View } from '../../../src/store/level/view.js';
import { blockAt, count, failure, headerAt, idOf, apply } from '../../store/blocks.js';
import { onCleanup } from '../../support/cleanup.js';
import { itSlow } from '../../support/programs.js';
import { allPages, blockWith, openHistory, panicIn, placeOf } from './support.js';

const SHOP = '00000000000000aa.Shop';
const panic = (words) => panicIn(SHOP, words);
const refusedCursor = { code: 'invalid_argument', message: expect.stringMatching(/^cursor/) };

describe('cursors', () => {
  it('go on where they were while blocks arrive, and after a restart', async () => {
    const { store, add, search, datadir } = await openHistory();
    await add(...count(6, 10).map((height) => blockWith(height, 'a', 'b')));
    const args = { limit: 3, start_height: -2 };
    const first = await search.failures(args);
    await add(...count(5, 16).map((height) => blockWith(height, 'a')));
    await store.close();
    const second = await (await openHistory(datadir)).search.failures({ ...args, cursor: first.next_cursor });
    expect([...first.errors, ...second.errors].map(placeOf)).toEqual([
      '15/1',
      '15/0',
      '14/1',
      '14/0',
      '13/1',
      '13/0',
    ]);
    expect(second.next_cursor).toBeNull();
  });

  it('are refused when altered, sent with other filters, or left behind by a rewind', async () => {
    const { store, add, search } = await openHistory();
    await add(blockWith(1, 'a'), blockWith(2, 'b'), blockWith(3, 'c'));
    const { next_cursor: cursor } = await search.failures({ limit: 1 });
    for (const args of [
      { cursor: 'x' },
      { cursor: '' },
      { cursor: `A${cursor}` },
      { cursor, q: 'a' },
      { cursor, order: 'asc' },
    ])
      await expect(search.failures(args)).rejects.toMatchObject({
        code: 'invalid_argument',
        message: expect.stringMatching(/^cursor/),
      });
    await expect(search.groups({ cursor })).rejects.toMatchObject(refusedCursor);

    await apply(store, { rewindTo: 2, blocks: [blockAt(3, [], idOf('other chain'))] });
    await expect(search.failures({ cursor })).rejects.toMatchObject(refusedCursor);
  });

  it('list each group once while its count changes above and below them', async () => {
    const { store, add, search } = await openHistory();
    await add(blockAt(8), blockWith(10, ...[...'aaabbc'].map(panic)));
    const first = await search.groups({ limit: 1 });
    const args = { limit: 5, cursor: first.next_cursor };
    const counted = ({ groups }) => groups.map(({ title, count }) => `${title} ${count}`);
    const restarted = () => new Search({ store, indexesAccounts: false });

    await add(blockWith(11, ...[...'cccccc'].map(panic)));
    expect(counted(await restarted().groups(args))).toEqual(['panic: b 2', 'panic: c 1']);
    await add(blockWith(9, ...[...'bbbbbb'].map(panic)));
    const kept = await search.groups(args);
    expect(counted(kept)).toEqual(['panic: b 2', 'panic: c 1']);
    expect(kept.incomplete).toEqual([{ start_height: '9', end_height: '9', state: 'missing' }]);
    await expect(restarted().groups(args)).rejects.toMatchObject(refusedCursor);
  });

  itSlow('page through more groups than one slice holds, and an id that fails in every block', async () => {
    const { add, search } = await openHistory();
    const word = (number) =>
      number.toString(20).replace(/./g, (digit) => 'ghijklmnopqrstuvwxyz'[parseInt(digit, 20)]);
    const system = idOf('system');
    await add(...count(2500).map((height) => blockAt(height, [failure(system, 4, word(height))])));
    const groups = await allPages((args) => search.groups(args), { order: 'last_seen', limit: 1000 });
    expect(groups.flatMap((page) => page.groups.map(({ title }) => title))).toEqual(
      count(2500).map(word).reverse(),
    );
    for (const order of ['asc', 'desc']) {
      const pages = await allPages((args) => search.failures(args), {
        transaction_id: system,
        end_height: 699,
        order,
        limit: 600,
      });
      const heights = pages.flatMap(({ errors }) => errors.map((entry) => Number(entry.block_height)));
      expect(heights).toEqual(order === 'asc' ? count(700) : count(700).reverse());
    }
  });
});

describe('the work of a query', () => {
  async function withHaystack() {
    const history = await openHistory(undefined, { scanBudget: 5000 });
    await history.add(blockWith(0, panicIn('00000000000000bb.Rare', 'a needle')));
    await history.add(...count(2000, 1).map((number) => blockWith(7 * number, panic(`straw ${number}`))));
    return history;
  }

  it('reads no entry whose template cannot hold the text', async () => {
    const { search } = await withHaystack();
    expect(await search.failures({ q: 'NEEDLE' })).toMatchObject({
      errors: [{ block_height: '0' }],
      next_cursor: null,
    });
    // Any of them may hold this one, and the budget is that of some sixty entries.
    expect(await search.failures({ q: 'straw 99999' })).toMatchObject({
      errors: [],
      next_cursor: expect.any(String),
    });
  });

  it('gets further on the smallest budget', async () => {
    const { add, search } = await openHistory(undefined, { scanBudget: 0 });
    await add(blockWith(1, 'a', 'b'), blockWith(2, 'a'));
    const pages = await allPages((args) => search.failures(args), { q: 'a' });
    expect(pages.map(({ errors }) => errors.map(placeOf))).toEqual([['2/0'], [], ['1/0']]);
  });

  it('passes over no rows that an index rules out', async () => {
    const { store } = await withHaystack();
    const search = new Search({ store, indexesAccounts: false, scanBudget: 600 });
    const [{ group_id, block_timestamp }] = (await search.failures({ end_height: 0 })).errors;
    for (const args of [{ contract: '0xbb' }, { contract: 'A.00000000000000bb.Rare' }, { group_id }])
      expect(await search.failures(args)).toMatchObject({
        errors: [{ block_height: '0' }],
        next_cursor: null,
      });
    expect(await search.failures({ error_code: 7 })).toMatchObject({ errors: [], next_cursor: null });
    expect((await search.failures({ end_time: block_timestamp })).errors).toHaveLength(1);
  });

  it('lets other work run while it goes on, and ends when nobody waits for it', async () => {
    const { store } = await withHaystack();
    const search = new Search({ store, indexesAccounts: false });
    const client = new AbortController();
    const reads = jest.spyOn(View.prototype, 'failureAt');
    onCleanup(() => reads.mockRestore());
    const leave = () => (reads.mock.calls.length > 0 ? client.abort() : setImmediate(leave));
    leave();
    const error = await search.failures({ q: 'straw 99999' }, client.signal).catch((caught) => caught);
    expect(error.message).toContain('withdrawn');
    // An error that is not public as it stands is logged as a failure of the service.
    expect(error.publicMessage).toBe(error.message);
    expect(reads.mock.calls.length).toBeLessThan(2000);
  });

  it('holds up neither commits nor closing, and sees one state throughout', async () => {
    const { store, add } = await openHistory();
    await add(blockWith(1, 'a'));
    let closing;
    const reading = store.readForSearch(async (history) => {
      await add(blockWith(2, 'a'));
      await add(blockWith(3, 'a'));
      expect(await history.summary(2)).toBeUndefined();
      closing = store.close();
      await history.summary(1);
    });
    await expect(reading).rejects.toMatchObject({ code: 'unavailable' });
    await closing;
  });

  it('is refused past 16 running and 500 waiting, and past its limit of intervals', async () => {
    const { store, add, search } = await openHistory();
    const minutely = (height) =>
      blockRecord(
        { ...headerAt(height), timestamp: new Date(60_000 * height) },
        [failure(idOf(height), 0, 'a')],
        { source: 'import' },
      );
    await add(...count(50).map(minutely));
    const answers = await Promise.allSettled(count(517).map(() => search.counts({})));
    expect(answers.map(({ reason }) => reason?.code)).toEqual([...Array(516), 'rate_limited']);
    const counts = (most) => store.readForSearch((history) => history.counts(EVERY_FAILURE, 60_000, most));
    expect((await counts(50)).size).toBe(50);
    expect(await counts(49)).toBeUndefined();
  });
});
