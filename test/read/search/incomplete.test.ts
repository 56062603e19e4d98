import { describe, expect, it } from '@jest/globals';
import { withAccounts } from '../../../src/model/records.js';
import { Search } from '../../../src/read/search/search.js';
import { accountsOf, blockAt, count, headerAt, idOf, unknownAt, apply } from '../../store/blocks.js';
import { blockWith, openHistory } from './support.js';

const timeAt = (height) => headerAt(height).timestamp.toISOString();

/** 100-109 and 120-129 are complete, 110 is a placeholder, and 111-119 are missing. */
async function withGaps() {
  const history = await openHistory();
  await history.add(
    ...[...count(10, 100), ...count(10, 120)].map((height) => blockWith(height, 'a')),
    unknownAt(110),
  );
  return history;
}

/** The same for all three routes. */
async function gapsOf(search, args) {
  const answers = await Promise.all([search.failures(args), search.groups(args), search.counts(args)]);
  const [first, ...others] = answers.map(({ incomplete }) =>
    incomplete.map((gap) => `${gap.start_height}-${gap.end_height} ${gap.state}`),
  );
  expect(others).toEqual([first, first]);
  return first;
}

describe('incomplete', () => {
  it.each([
    [{}, ['110-110 placeholder', '111-119 missing']],
    [{ start_height: 120 }, []],
    [{ start_height: 90, end_height: 105 }, ['90-99 missing']],
    [{ start_height: 115, end_height: 140 }, ['115-119 missing', '130-140 missing']],
    [{ start_height: 500 }, ['500-500 missing']],
    [{ end_height: 5 }, ['5-5 missing']],
    [{ start_time: timeAt(121) }, []],
    [{ start_time: timeAt(120) }, ['111-119 missing']],
    [{ start_time: timeAt(114), end_time: timeAt(115) }, ['111-119 missing']],
    [{ end_time: timeAt(109) }, []],
    [{ start_time: timeAt(129) }, []],
    [{ start_time: timeAt(129), end_time: timeAt(500) }, ['130-130 missing']],
    [{ start_time: timeAt(130) }, ['130-130 missing']],
    [{ end_time: timeAt(50) }, ['99-99 missing']],
  ])('names the heights of %j that are not complete', async (args, expected) => {
    expect(await gapsOf((await withGaps()).search, args)).toEqual(expected);
  });

  it.each([
    [{ end_height: 51 }, ['49-49 missing']],
    [{ end_height: 40 }, []],
    [{ end_time: timeAt(50), start_time: timeAt(45) }, ['41-49 missing']],
    [{ start_height: 500 }, ['502-502 missing']],
    [{ start_height: 500, end_height: 501 }, []],
    [{ start_time: timeAt(200) }, ['130-130 missing']],
    [{ start_time: timeAt(501) }, ['502-502 missing']],
    [{ start_time: timeAt(600) }, ['502-502 missing']],
  ])('lets no block that a lookup stored outside the range hide a gap of %j', async (args, expected) => {
    const { store, search } = await withGaps();
    await apply(store, {
      blocks: [40, 50, 51, 500, 501].map((height) => blockAt(height)),
      chain: { chainId: 'test', sporks: [{ id: idOf('spork'), rootHeight: 40 }] },
    });
    expect(await gapsOf(search, args)).toEqual(expected);
  });

  it.each([
    ['follows the head', { from: 100, to: 129 }, []],
    ['waits for a start above the head', { from: 900, to: 200 }, ['130-130 missing']],
  ])('knows whether blocks may follow while an indexer %s', async (_title, range, expected) => {
    const { store } = await withGaps();
    const search = new Search({ store, indexing: () => ({ range, end: 'current' }) });
    expect(await gapsOf(search, { start_time: timeAt(129), end_time: timeAt(150) })).toEqual(expected);
  });

  it('does not take a looked-up block for the range of an indexer that has yet to begin', async () => {
    const indexing = () => ({ range: { from: 900, to: 200 }, end: 'current' });
    const { store, search } = await openHistory(undefined, { indexing });
    await apply(store, { blocks: [blockAt(100)] });
    await expect(search.failures({})).rejects.toMatchObject({ code: 'unavailable' });
  });

  it("names the start of the spork when a time lies before the store's first block", async () => {
    const { store, search } = await withGaps();
    await apply(store, {
      blocks: [],
      chain: { chainId: 'test', sporks: [{ id: idOf('spork'), rootHeight: 40 }] },
    });
    expect(await gapsOf(search, { start_time: timeAt(50), end_time: timeAt(105) })).toEqual([
      '40-99 missing',
    ]);
    expect(await gapsOf(search, { end_height: 105 })).toEqual([]);
  });

  it('names the blocks whose accounts are not known, and needs the flag if none are', async () => {
    const { add, search } = await openHistory();
    const account = '1'.repeat(16);
    await add(blockWith(1, 'a'), blockAt(2));
    await expect(search.failures({ account })).rejects.toMatchObject({
      code: 'not_enabled',
      message: expect.stringContaining('--index-accounts'),
    });
    await add(withAccounts(blockWith(3, 'a'), accountsOf));
    expect(await gapsOf(search, { account })).toEqual(['1-2 no_accounts']);
    expect(await gapsOf(search, {})).toEqual([]);
  });

  it('gives no empty answer from a store that knows nothing yet', async () => {
    const { search } = await openHistory();
    await expect(search.failures({})).rejects.toMatchObject({ code: 'unavailable' });
    expect(await gapsOf(search, { start_height: 1, end_height: 2 })).toEqual(['1-2 missing']);
  });
});
