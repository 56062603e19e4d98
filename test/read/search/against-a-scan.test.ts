import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { analyse } from '../../../src/analysis/index.js';
import { labelledFailures } from '../../../src/devnet/index.js';
import { blockRecord, placeholderEntry, withAccounts } from '../../../src/model/records.js';
import { accountsOf, count, failure, idOf, apply } from '../../store/blocks.js';
import { Model } from '../../store/model.js';
import { runsOf } from '../../support/backends.js';
import { plainCounts, plainFailures, plainGroups } from './plain-scan.js';
import { allPages, openHistory, panicIn, placeOf } from './support.js';

const ODD_TEXTS = [
  '[Error Code: 1006] bad: [Error Code: 1009] bad key',
  '[Error Code: 1009] bad key',
  'failed',
  'ΟΔΟΣ 12 οδος',
  'at \u212a12 and 7\u0130',
  'NUL \0n 0x0a 007',
  panicIn('00000000000000aa.Odd', 'İ 5'),
];
// Few causes, each often, so that texts get templates and groups have many members.
const TEXTS = [
  ...labelledFailures(4)
    .filter((_, position) => position % 32 < 4)
    .map(({ message }) => message),
  ...ODD_TEXTS,
];
const ANALYSES = TEXTS.map(analyse);
const CONTRACTS = [...new Set(ANALYSES.flatMap(({ contracts }) => contracts))];
const SYSTEM_ID = idOf('system');
const TRANSACTION_IDS = [SYSTEM_ID, ...count(40).map(idOf)];
const RUNS = Number(process.env.SEARCH_RUNS ?? runsOf(process.env.TEST_ALL ? 16 : 4, 2));
const START_MS = Date.parse('2026-01-31T23:50:00Z');

// Heights lie on both sides of the ends of leaves and postings.
const anyHeight = fc
  .tuple(fc.constantFrom(0, 250, 4090, 9000, 2 ** 40), fc.nat(12))
  .map(([base, step]) => base + step);
// Times lie within minutes, hours, days and months of each other, and need not rise with height.
const anyTime = fc
  .tuple(fc.constantFrom(1, 20_000, 600_000, 7_200_000, 500_000_000), fc.integer({ min: -3, max: 12 }))
  .map(([unit, steps]) => new Date(START_MS + unit * steps));

const anyEntry = fc
  .record({
    transactionId: fc.oneof(fc.constant(SYSTEM_ID), fc.constantFrom(...TRANSACTION_IDS)),
    text: fc.option(fc.constantFrom(...TEXTS), { freq: 12 }),
  })
  .map(
    ({ transactionId, text }) =>
      (index) =>
        text === null ? placeholderEntry(transactionId, index) : failure(transactionId, index, text),
  );

const anyBlock = fc
  .record({
    height: anyHeight,
    timestamp: anyTime,
    entries: fc.option(fc.array(anyEntry, { maxLength: 6 }), { freq: 12 }),
    hasAccounts: fc.boolean(),
  })
  .map(({ height, timestamp, entries, hasAccounts }) => {
    const errors = entries?.map((make, position) => make(2 * position));
    const block = blockRecord({ id: idOf(`block ${height}`), height, timestamp }, errors, {
      source: 'execution',
    });
    return hasAccounts ? withAccounts(block, accountsOf) : block;
  });

const anyStep = fc.record({
  blocks: fc.array(anyBlock, { minLength: 5, maxLength: 30, size: 'max' }),
  mode: fc.constantFrom('merge', 'overwrite'),
  rewindTo: fc.oneof({ weight: 4, arbitrary: fc.constant(undefined) }, anyHeight),
  // The next commit then meets an index that is being rebuilt.
  thenRebuild: fc.integer({ min: 0, max: 5 }).map((roll) => roll === 3),
});

const sometimes = (arbitrary, oneIn) =>
  fc.oneof({ weight: oneIn - 1, arbitrary: fc.constant(undefined) }, arbitrary);
const anyRange = (anyEnd) =>
  fc
    .tuple(sometimes(anyEnd, 3), sometimes(anyEnd, 3))
    .map(([a, b]) => (a !== undefined && b !== undefined && b < a ? [b, a] : [a, b]));
const anyPart = fc
  .tuple(
    fc.oneof(fc.constantFrom(...TEXTS), fc.constantFrom(...ODD_TEXTS)),
    fc.nat(),
    fc.integer({ min: 1, max: 30 }),
    fc.boolean(),
  )
  .map(([text, at, length, isUpper]) => {
    const part = text.slice(at % text.length).slice(0, length);
    return isUpper ? part.toUpperCase() : part;
  });

const anyQuery = fc.record({
  range: fc.tuple(anyRange(anyHeight), anyRange(anyTime)).map(([[low, high], [early, late]]) => ({
    start_height: low,
    end_height: high,
    start_time: early?.toISOString(),
    end_time: late?.toISOString(),
  })),
  summable: fc.record({
    error_code: sometimes(fc.constantFrom(0, ...ANALYSES.flatMap(({ errorCode }) => errorCode ?? [])), 5),
    contract: sometimes(fc.constantFrom(...CONTRACTS, ...CONTRACTS.map((name) => name.split('.')[1])), 4),
    group_id: sometimes(fc.constantFrom('0'.repeat(16), ...ANALYSES.map(({ groupId }) => groupId)), 6),
    account: sometimes(fc.constantFrom(...count(6).map((digit) => String(digit).repeat(16))), 5),
  }),
  q: sometimes(anyPart, 2),
  ids: sometimes(fc.subarray(TRANSACTION_IDS, { minLength: 1 }), 5),
  limit: fc.constantFrom(5, 1000, 1000),
  order: fc.constantFrom('asc', 'desc'),
  groupOrder: fc.constantFrom('count', 'first_seen', 'last_seen'),
  interval: fc.constantFrom('1m', '1h', '1d'),
});

async function expectSameAnswers(
  search,
  blocks,
  { range, summable, q, ids, limit, order, groupOrder, interval },
) {
  const filter = { ...range, ...summable };
  const searched = { ...filter, q, transaction_id: ids?.join(',') };
  const found = plainFailures(blocks, searched).map(({ height, index, errorMessage }) => [
    `${height}/${index}`,
    errorMessage,
  ]);
  const pages = await allPages((args) => search.failures(args), { ...searched, order, limit });
  expect(pages.flatMap(({ errors }) => errors.map((entry) => [placeOf(entry), entry.error_message]))).toEqual(
    order === 'asc' ? found : found.reverse(),
  );

  const failures = plainFailures(blocks, filter);
  const groups = await allPages((args) => search.groups(args), { ...filter, order: groupOrder, limit });
  expect(
    groups.flatMap((page) => page.groups.map((group) => ({ ...group, sample: placeOf(group.sample) }))),
  ).toEqual(plainGroups(failures, groupOrder));
  expect((await search.counts({ ...filter, interval })).counts).toEqual(plainCounts(failures, interval));
  return found.length > 0;
}

it('gives every search, group and count as a plain scan does, over any commits, rewrites, rewinds and rebuilds', async () => {
  let withResults = 0;
  const property = fc.asyncProperty(
    fc.array(anyStep, { minLength: 2, maxLength: 5 }),
    fc.array(anyQuery, { minLength: 16, maxLength: 16 }),
    fc.constantFrom(300, 2000, undefined),
    async (steps, queries, scanBudget) => {
      const options = { scanBudget, indexesAccounts: true };
      let { store, search, datadir } = await openHistory(undefined, options);
      const model = new Model();
      for (const { thenRebuild, ...step } of steps) {
        const commit = { ...step, intend: { from: 0, to: 1 } };
        await apply(store, commit);
        model.commit(commit);
        if (!thenRebuild) continue;
        await store.close();
        ({ store, search, datadir } = await openHistory(datadir, { ...options, rebuildSearchIndex: true }));
      }
      while (await store.indexMore());
      const blocks = model.sorted();
      for (const query of queries) withResults += Number(await expectSameAnswers(search, blocks, query));
      for (const { height } of blocks)
        expect(await store.readForSearch((snapshot) => snapshot.isIndexed(height))).toBe(true);
      await store.close();
    },
  );
  await fc.assert(property, {
    seed: 1,
    numRuns: RUNS,
    endOnFailure: true,
  });
  expect(withResults).toBeGreaterThan(3 * RUNS);
});
