import { describe, expect, it } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { ANALYSIS_VERSION } from '../../../src/analysis/index.js';
import { contains } from '../../../src/base/ranges.js';
import { localVerifiedStore } from '../../../src/jobs/verify/verified-store.js';
import { rangesIn } from '../../../src/model/schema/ranges.js';
import { appendChecksum } from '../../../src/store/level/codec/bytes.js';
import { DERIVED_KEYS, keysUnder, PREFIX, SEARCH_STATE_KEY } from '../../../src/store/level/keys.js';
import { count, apply, alertsIn, EVERY_NEW_GROUP } from '../../store/blocks.js';
import { blockWith, openHistory, panicIn } from './support.js';

const BLOCKS = count(600).map((number) =>
  blockWith(3 * number, panicIn('00000000000000aa.Shop', number % 3 ? 'sold out' : 'closed')),
);
const everything = (search) =>
  Promise.all([search.failures({ limit: 1000 }), search.groups({}), search.counts({ interval: '1m' })]);

async function raw(datadir, use) {
  const db = new ClassicLevel(datadir, { keyEncoding: 'buffer', valueEncoding: 'buffer' });
  await db.open();
  return use(db).finally(() => db.close());
}

async function filledThen(edit) {
  const { store, add, search, datadir } = await openHistory();
  await add(...BLOCKS);
  const answers = await everything(search);
  await store.close();
  await raw(datadir, edit);
  return { answers, ...(await openHistory(datadir)) };
}

describe('the search index', () => {
  it.each([
    [
      'another analysis version',
      (db) => db.put(SEARCH_STATE_KEY, appendChecksum(SEARCH_STATE_KEY, Buffer.of(1, ANALYSIS_VERSION + 1))),
    ],
    ['none at all', (db) => db.clear(DERIVED_KEYS)],
    ['other totals than its entries', (db) => db.clear(keysUnder(PREFIX.bucket))],
  ])('is rebuilt, newest first and across a restart, in a store that has %s', async (_name, edit) => {
    const { answers, store, search, datadir } = await filledThen(edit);
    const unindexed = ({ incomplete }) => {
      const heights = rangesIn(incomplete.filter(({ state }) => state === 'unindexed'));
      return BLOCKS.filter(({ height }) => contains(heights, height)).length;
    };
    expect(await search.groups({})).toMatchObject({ groups: [] });
    expect(unindexed(await search.groups({}))).toBe(600);
    expect(await store.block(0)).toEqual(BLOCKS[0]);

    expect(await store.indexMore()).toBe(true);
    await store.close();
    const again = await openHistory(datadir);
    const half = await again.search.failures({ limit: 1000 });
    expect(half.errors[0].block_height).toBe('1797');
    expect(half.errors.length + unindexed(half)).toBe(600);
    while (await again.store.indexMore());
    expect(await everything(again.search)).toEqual(answers);
  });

  it('calls no group new while it is being rebuilt, nor one that was seen before a rewind', async () => {
    const { store } = await filledThen((db) => db.clear(DERIVED_KEYS));
    const alertRules = [EVERY_NEW_GROUP];
    await apply(store, { blocks: [blockWith(2000, BLOCKS[0].errors[0].errorMessage)], alertRules });
    while (await store.indexMore());
    await apply(store, { blocks: [blockWith(2001, 'novel', 'novel')], alertRules });
    await apply(store, { rewindTo: 2000, blocks: [] });
    await apply(store, { blocks: [blockWith(2002, 'novel')], alertRules });
    expect(await alertsIn(store)).toMatchObject([
      { group: { count: 2, sample: { error_message: 'novel' } } },
    ]);
  });

  it('leaves only the groups that it has seen when every block is removed', async () => {
    const { store, datadir } = await filledThen(async () => undefined);
    await apply(store, { rewindTo: -1, blocks: [] });
    await store.close();
    const prefixes = await raw(datadir, async (db) =>
      (await db.keys(DERIVED_KEYS).all()).map((key) => key[0]),
    );
    expect(new Set(prefixes)).toEqual(new Set([PREFIX.searchState, PREFIX.seenGroup]));
  });

  it.each(['leaf', 'posting', 'period'])(
    'is found wanting by verify when its %s keys are lost',
    async (name) => {
      const { store } = await filledThen((db) => db.clear(keysUnder(PREFIX[name])));
      await expect(localVerifiedStore(store).inspect(3)).rejects.toMatchObject({
        code: 'store_unreadable',
        message: expect.stringContaining('--rebuild-search-index'),
      });
    },
  );

  it('names its own damage and the remedy, which works', async () => {
    const { answers, store, search, datadir } = await filledThen(async (db) => {
      for (const key of await db.keys(keysUnder(PREFIX.leaf)).all())
        await db.put(key, Buffer.from('scribbled over'));
    });
    await expect(search.failures({})).rejects.toMatchObject({
      code: 'store_unreadable',
      message: expect.stringContaining('--rebuild-search-index'),
    });
    await store.close();
    const again = await openHistory(datadir, { rebuildSearchIndex: true });
    while (await again.store.indexMore());
    expect(await everything(again.search)).toEqual(answers);
  });
});
