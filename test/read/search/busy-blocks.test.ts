import { describe, expect, it, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { DERIVED_KEYS, PREFIX } from '../../../src/store/level/keys.js';
import { count, apply } from '../../store/blocks.js';
import { onCleanup } from '../../support/cleanup.js';
import { plainCounts, plainFailures, plainGroups } from './plain-scan.js';
import { allPages, blockWith, openHistory, panicIn, placeOf } from './support.js';

const WORDS = ['closed', 'sold out', 'too late', 'paused', 'no vault'];
const text = (number) => panicIn(`00000000000000a${number % 3}.Shop`, WORDS[number % WORDS.length]);
const busy = (height) => blockWith(height, ...count(40, height).map(text));

async function expectAsScanned(search, blocks) {
  for (const args of [{}, { contract: '00000000000000a1', start_height: 245, end_height: 259 }]) {
    const failures = plainFailures(blocks, args);
    const pages = await allPages((page) => search.failures(page), { ...args, limit: 333 });
    expect(pages.flatMap(({ errors }) => errors.map(placeOf))).toEqual(
      failures.map(({ height, index }) => `${height}/${index}`).reverse(),
    );
    const { groups } = await search.groups(args);
    expect(groups.map((group) => ({ ...group, sample: placeOf(group.sample) }))).toEqual(
      plainGroups(failures, 'count'),
    );
    expect((await search.counts({ ...args, interval: '1m' })).counts).toEqual(plainCounts(failures, '1m'));
  }
}

function spyOn(method) {
  const spy = jest.spyOn(ClassicLevel.prototype, method);
  onCleanup(() => spy.mockRestore());
  return spy.mock;
}

function spyOnPuts() {
  const puts = [];
  const { batch } = ClassicLevel.prototype;
  const spy = jest.spyOn(ClassicLevel.prototype, 'batch').mockImplementation(function () {
    const chain = batch.call(this);
    const put = chain.put.bind(chain);
    return Object.assign(chain, { put: (key, value) => puts.push({ key, value }) && put(key, value) });
  });
  onCleanup(() => spy.mockRestore());
  return puts;
}

describe('a leaf with many failures', () => {
  it('answers as a plain scan does while it splits, is rewritten and is rewound', async () => {
    const { store, add, search, datadir } = await openHistory();
    const blocks = count(24, 236).map(busy);
    for (const block of blocks.toReversed()) await add(block);
    await expectAsScanned(search, blocks);

    blocks.splice(10, 2, blockWith(246), blockWith(247, 'other'));
    await apply(store, { blocks: blocks.slice(10, 12), mode: 'overwrite', rewindTo: 250 });
    await expectAsScanned(search, blocks.slice(0, 15));

    await apply(store, { rewindTo: -1 });
    await store.close();
    const db = new ClassicLevel(datadir, { keyEncoding: 'buffer' });
    const left = await db
      .keys(DERIVED_KEYS)
      .all()
      .finally(() => db.close());
    expect(new Set(left.map((key) => key[0]))).toEqual(new Set([PREFIX.searchState, PREFIX.seenGroup]));
  });

  it('is neither written whole by a commit, nor read whole for a sample, nor rebuilt in one step', async () => {
    const { store, add, search, datadir } = await openHistory();
    await add(...count(60).map(busy));
    const isRows = (key) => key[0] === PREFIX.leaf || key[0] === PREFIX.blockRows;
    const [writes, reads] = [spyOnPuts(), spyOn('getSync')];
    await add(busy(60));
    const sizes = writes.filter(({ key }) => isRows(key)).map(({ value }) => value.length);
    expect(sizes).not.toEqual([]);
    expect(sizes.reduce((bytes, size) => bytes + size)).toBeLessThan(1000);

    const before = reads.calls.length;
    await search.groups({ limit: 1 });
    expect(reads.calls.slice(before).filter(([key]) => isRows(key))).toHaveLength(2);

    await store.close();
    const again = await openHistory(datadir, { rebuildSearchIndex: true });
    await again.store.indexMore();
    expect((await again.search.groups({})).incomplete).toEqual([
      { start_height: '0', end_height: '53', state: 'unindexed' },
    ]);
  });
});
