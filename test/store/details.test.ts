import { describe, expect, it } from '@jest/globals';
import { Type } from '@sinclair/typebox';
import { BLOCK_FIELDS, FAILURE_FIELDS } from '../../src/model/details.js';

// This suite declares two details of its own, before anything that reads the tables is loaded. So it shows that a
// declaration is all that a new stored field needs.
const numberField = (name) => ({
  tag: 255,
  toHex: (value) => value.toString(16).padStart(4, '0'),
  fromHex: (hex) => parseInt(hex, 16),
  json: { [name]: Type.Union([Type.Integer({ minimum: 0, maximum: 0xffff }), Type.Null()]) },
  toJson: (value) => ({ [name]: value }),
  fromJson: (json) => json[name],
});
FAILURE_FIELDS.gasUsed = numberField('gas_used');
BLOCK_FIELDS.eventCount = numberField('event_count');

const { createQueries } = await import('../../src/api/queries.js');
const { openStore } = await import('../../src/app/open-store.js');
const { decodeBlock, encodeBlock } = await import('../../src/archive/format/block.js');
const { blockFingerprint } = await import('../../src/archive/format/fingerprint.js');
const { FAILURE_DETAILS } = await import('../../src/model/details-record.js');
const { merge, replace } = await import('../../src/model/merge.js');
const { keepingOnly, placeholderEntry, withAccounts } = await import('../../src/model/records.js');
const { BlockBody, EntryBody } = await import('../../src/model/schema/bodies.js');
const { CorruptionError } = await import('../../src/store/corruption.js');
const { decodeDetails } = await import('../../src/store/level/codec/details.js');
const { repairLevelStore } = await import('../../src/store/level/repair/index.js');
const { describeWithPostgres, openDatabase } = await import('../support/backends.js');
const { onCleanup, tempFolder } = await import('../support/cleanup.js');
const { accountsOf, blockAt, bulkyText, failure, idOf, put, unknownAt } = await import('./blocks.js');
const { open } = await import('./level-support.js');

const [A, B] = [idOf('a'), idOf('b')];
const detailed = (block, value = 0) => ({
  ...block,
  eventCount: value,
  errors: block.errors.map((entry) => ({ ...entry, gasUsed: value + entry.index })),
});

/** Every way in which a store lays a block out. */
const PLAIN = [
  blockAt(1),
  blockAt(2, [failure(A, 0, 'short')]),
  blockAt(3, [failure(A, 0, bulkyText(1)), placeholderEntry(B, 1)]),
  withAccounts(blockAt(4, [failure(A, 0, bulkyText(2)), failure(A, 1)]), accountsOf),
  keepingOnly(blockAt(5, [failure(A, 0), failure(B, 1)]), ({ index }) => index === 1),
  unknownAt(6),
  { ...blockAt(7), unknownOutcomes: [{ index: 256 }] },
  {
    ...blockAt(8, [failure(A, 1)]),
    state: 'placeholder',
    unknownOutcomes: [{ index: 0, transactionId: A }, { index: 2 }],
  },
];
const DETAILED = PLAIN.map((block) => detailed(block));
const blocksIn = (store) => Promise.all(PLAIN.map(({ height }) => store.block(height)));

describe('merging', () => {
  const plain = blockAt(1, [failure(A, 0), failure(A, 1)]);

  it('adds the details that are lacking, and keeps the first', () => {
    const held = merge(plain, detailed(plain, 7));
    expect(held).toStrictEqual(detailed(plain, 7));
    expect(merge(held, detailed(plain, 9))).toBe(held);
    expect(merge(held, plain)).toBe(held);
  });

  it('keeps the details of a placeholder when its text arrives', () => {
    const held = detailed(blockAt(1, [placeholderEntry(A, 0), failure(A, 1)]));
    expect(merge(held, plain)).toStrictEqual(detailed(plain));
  });

  it("takes a rewrite's details, and keeps those that it lacks with their transaction", () => {
    const held = detailed(blockAt(1, [failure(A, 0)]), 7);
    expect(replace(held, detailed(plain, 9))).toStrictEqual(detailed(plain, 9));
    expect(replace(held, blockAt(1, [failure(B, 0), failure(A, 4)]))).toStrictEqual({
      ...blockAt(1, [failure(B, 0), { ...failure(A, 4), gasUsed: 7 }]),
      eventCount: 7,
    });
  });
});

function storeCases(openEmpty) {
  it('are added to blocks that were stored without them, and come back in every read', async () => {
    const store = await openEmpty();
    await put(store, ...PLAIN);
    expect(await blocksIn(store)).toEqual(PLAIN);
    await put(store, ...DETAILED);
    expect(await blocksIn(store)).toEqual(DETAILED);
    expect(await store.find(4, 1)).toMatchObject({ block: { eventCount: 0 }, entry: { gasUsed: 1 } });
    expect(await store.failuresOf(B, { limit: 9 })).toMatchObject([{ gasUsed: 1 }, { gasUsed: 1 }]);
  });

  it('are refused by name if their schema does not allow them', async () => {
    const store = await openEmpty();
    const blocks = [{ ...blockAt(1), eventCount: -1 }, blockAt(2, [{ ...failure(A, 0), gasUsed: 2 ** 16 }])];
    expect(await put(store, ...blocks)).toMatchObject(
      ['event_count', 'gas_used'].map((name) => ({
        refused: { code: 'invalid_argument', message: expect.stringContaining(name) },
      })),
    );
  });
}

describe('details in LevelDB', () => storeCases(open));
describeWithPostgres('details in PostgreSQL', () => storeCases(openDatabase));

it('a repair saves the details', async () => {
  const [datadir, into] = [tempFolder(), tempFolder()];
  const store = await open(datadir);
  await put(store, ...DETAILED);
  await store.close();
  await repairLevelStore({ datadir, into });
  expect(await blocksIn(await open(into))).toEqual(DETAILED);
});

it('a record with a detail that is not declared is refused, and not read without it', () => {
  expect(() => decodeDetails(FAILURE_DETAILS, Buffer.of(254, 1, 0))).toThrow(CorruptionError);
});

it('an archive holds the details that are known, and leaves the others out', () => {
  const lines = [...PLAIN, ...DETAILED].map((block) => JSON.stringify(encodeBlock(block)));
  expect(lines.map((line) => decodeBlock(JSON.parse(line)))).toEqual([...PLAIN, ...DETAILED]);
  expect(lines.slice(0, PLAIN.length).join()).not.toMatch(/gas_used|event_count/);
  expect(blockFingerprint(DETAILED[1])).not.toBe(blockFingerprint(PLAIN[1]));
});

it('a reply gives each detail, or null where it is not known', async () => {
  const replyFor = (block) => createQueries({ lookup: { block: async () => block } }).block(block.height);
  expect(await replyFor(DETAILED[1])).toMatchObject({ event_count: 0, errors: [{ gas_used: 0 }] });
  expect(await replyFor(PLAIN[1])).toMatchObject({ event_count: null, errors: [{ gas_used: null }] });
  expect([BlockBody.required, EntryBody.required].flat()).toEqual(
    expect.arrayContaining(['event_count', 'gas_used']),
  );
});

it('the library stores the details of an entry', async () => {
  const store = await openStore({ datadir: tempFolder() });
  onCleanup(() => store.close());
  await store.store(DETAILED[1], DETAILED[1].errors);
  expect((await store.byHeight(2)).errors).toEqual(DETAILED[1].errors);
});

it('no two details of a table share a tag', () => {
  for (const fields of [FAILURE_FIELDS, BLOCK_FIELDS]) {
    const tags = Object.values(fields).map(({ tag }) => tag);
    expect([...new Set(Buffer.from(tags))]).toEqual(tags);
  }
});
