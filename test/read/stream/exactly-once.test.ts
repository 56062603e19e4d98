import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { subtract } from '../../../src/base/ranges.js';
import { failureBody } from '../../../src/model/bodies.js';
import { parseFilterList } from '../../../src/model/query/filter-list.js';
import { headerOf, placeholderEntry, withAccounts } from '../../../src/model/records.js';
import { headOf } from '../../../src/store/coverage.js';
import { accountsOf, blockAt, count, failure, idOf, unknownAt, apply } from '../../store/blocks.js';
import { open } from '../../store/level-support.js';
import { runsOf } from '../../support/backends.js';
import { tempFolder } from '../../support/cleanup.js';
import { Mirror } from './mirror.js';
import { connect } from './support.js';

const RUNS = Number(process.env.STREAM_RUNS ?? runsOf(process.env.TEST_ALL ? 40 : 12, 8));
const SEED = Number(process.env.STREAM_SEED ?? 6);

const REQUESTS = [
  {},
  { subject: 'blocks' },
  { filters: [{ field: 'error_code', value: 1101 }] },
  { filters: [{ field: 'account', value: '1'.repeat(16) }] },
  {
    filter_op: 'or',
    filters: [
      { field: 'account', value: '2'.repeat(16) },
      { field: 'index', value: 1 },
    ],
  },
];

// The long text fills a step, so that steps also end in the middle of a block or a change.
const TEXTS = [
  undefined,
  '[Error Code: 1101] one',
  '[Error Code: 1007] other',
  `[Error Code: 1101] ${'x'.repeat(140_000)}`,
];

// Around 64, where a run of the store ends.
const anyHeight = fc.integer({ min: 58, max: 69 });

const anyBlock = fc
  .tuple(
    anyHeight,
    fc.option(fc.array(fc.constantFrom(null, 0, 0, 1, 1, 2, 2, 3), { maxLength: 3 })),
    fc.boolean(),
  )
  .map(([height, texts, hasAccounts]) => ({ height, texts, hasAccounts }));

function blockOf({ height, texts, hasAccounts }) {
  if (!texts) return unknownAt(height);
  const entries = texts.flatMap((text, index) => {
    const id = idOf(`${height} ${index}`);
    if (text === null) return [];
    return TEXTS[text] ? failure(id, index, TEXTS[text]) : placeholderEntry(id, index);
  });
  return hasAccounts ? withAccounts(blockAt(height, entries), accountsOf) : blockAt(height, entries);
}

const anyBlocks = fc.array(anyBlock, { minLength: 1, maxLength: 5 });
const usualActions = [
  { weight: 6, arbitrary: fc.record({ write: anyBlocks }) },
  { weight: 2, arbitrary: fc.constant({ keep: Infinity }) },
  { weight: 6, arbitrary: fc.record({ keep: fc.nat(3) }) },
  { weight: 1, arbitrary: fc.constant({ reopens: true }) },
];
const rareActions = [
  { weight: 2, arbitrary: fc.record({ write: anyBlocks, isRewrite: fc.constant(true) }) },
  { weight: 1, arbitrary: fc.record({ rewindTo: anyHeight }) },
];

async function check(request, start, actions, mayRepeat) {
  const datadir = tempFolder();
  let store = await open(datadir);
  const full = { ...request, start_from: start, report_filled: true };
  let stream = await connect(store, full);
  let cursor = stream.cursor();
  const mirror = new Mirror({ mayRepeat });
  for (const { write = [], isRewrite, rewindTo, keep, reopens } of actions) {
    const { withAccounts: before = [] } = await store.coverage();
    await apply(store, { blocks: write.map(blockOf), mode: isRewrite ? 'replace' : 'merge', rewindTo });
    // A block that gains a failure can lose its accounts. What they matched is sent again when they return.
    const lost = subtract(before, (await store.coverage()).withAccounts ?? []);
    if (lost.length > 0 && JSON.stringify(request).includes('account')) mirror.mayRepeat = true;
    if (reopens) {
      await store.close();
      store = await open(datadir);
    }
    if (keep !== undefined) {
      const { frames } = await stream.step();
      for (const frame of frames.slice(0, keep)) mirror.take(frame);
      // A connection that lasts also gets heartbeats.
      cursor = keep === Infinity ? stream.cursor() : (frames.slice(0, keep).at(-1)?.cursor ?? cursor);
    }
    if (reopens || keep < Infinity) stream = await connect(store, { ...full, cursor });
  }
  for (const frame of await stream.drain()) mirror.take(frame);
  await expectMirrored(store, request, stream.reader.position.start, mirror);
  await store.close();
  return mirror.repairs;
}

async function expectMirrored(store, { subject = 'errors', filters, filter_op }, start, mirror) {
  const { matches, needsAccounts } = parseFilterList(subject, filters, filter_op);
  const head = headOf(await store.coverage()) ?? -1;
  const heights = count(Math.max(0, head - start + 1), start);
  const blocks = await Promise.all(heights.map((height) => store.block(height)));
  const isWhole = (block) => block?.state === 'complete' && (!needsAccounts || block.accountsIndexed);
  expect([...mirror.gaps].sort((a, b) => a - b)).toEqual(heights.filter((_, at) => !isWhole(blocks[at])));

  const held = blocks.filter(Boolean);
  if (subject === 'blocks') {
    const told = [...mirror.contents.values()].map((block) => [
      Number(block.block_height),
      block.state,
      block.failures ?? 0,
    ]);
    return expect(told.sort(([a], [b]) => a - b)).toEqual(
      held.map(({ height, state, errors }) => [height, state, errors.length]),
    );
  }
  const entries = held.flatMap((block) =>
    block.errors.map((entry) => failureBody({ ...entry, block: headerOf(block) })),
  );
  const keyOf = ({ block_height, index }) => `${block_height}/${index}`;
  for (const entry of entries.filter(matches)) {
    const told = mirror.contents.get(keyOf(entry));
    expect([keyOf(entry), told?.error_message.length, told?.placeholder]).toEqual([
      keyOf(entry),
      entry.error_message.length,
      entry.placeholder,
    ]);
  }
  expect(entries.map(keyOf)).toEqual(expect.arrayContaining([...mirror.contents.keys()]));
  expect([...mirror.contents.values()].filter((content) => !matches(content))).toEqual([]);
}

it.each([
  ['fills and repairs', usualActions, false],
  ['rewrites and rewinds too', [...usualActions, ...rareActions], true],
])(
  'leaves a reader that is cut at any frame with what is stored, through %s',
  async (_, actions, mayRepeat) => {
    let repairs = 0;
    const anyActions = fc.array(fc.oneof(...actions), { minLength: 10, maxLength: 30, size: 'max' });
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...REQUESTS),
        fc.integer({ min: 57, max: 62 }),
        anyActions,
        async (request, start, script) => {
          repairs += await check(request, start, script, mayRepeat);
        },
      ),
      { seed: SEED, numRuns: RUNS },
    );
    expect(repairs).toBeGreaterThan(RUNS);
  },
  600_000,
);
