import assert from 'node:assert/strict';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { HOUR_MS } from '../../src/base/quantities.js';
import { MAX_INDEX, ZERO_ID } from '../../src/model/ids.js';
import { placeholderEntry } from '../../src/model/records.js';
import { CorruptionError } from '../../src/store/corruption.js';
import { BUCKET_ID_BYTES } from '../../src/store/index-buckets.js';
import { Batch } from '../../src/store/level/batch.js';
import { ByteWriter, appendChecksum, stripChecksum } from '../../src/store/level/codec/bytes.js';
import * as changes from '../../src/store/level/codec/change.js';
import { Dictionary, DictionaryDraft } from '../../src/store/level/codec/dictionary.js';
import { decodeEntry, encodeEntry } from '../../src/store/level/codec/entry.js';
import { decodeEntryList, encodeEntryList } from '../../src/store/level/codec/entry-list.js';
import { decodeRun, encodeRun, RUN_LENGTH } from '../../src/store/level/codec/run.js';
import { readError } from '../../src/store/level/errors.js';
import { TRANSACTION_INDEX } from '../../src/store/level/id-index.js';
import { hexKey, numberKey, PREFIX } from '../../src/store/level/keys.js';
import { Leaf } from '../../src/store/level/search-index/leaf.js';
import { decodeRows, encodeRows } from '../../src/store/level/search-index/row.js';
import { decodeBucket, stageBucket } from '../../src/store/level/search-index/totals.js';
import { idOf, panicText } from '../store/blocks.js';
import { applyEdits, edits, FUZZ_TIMEOUT_MS, fuzzParameters } from './support.js';

const KEY = Buffer.from('any key');
const START = 6400;
const BUCKET = 'ab'.repeat(BUCKET_ID_BYTES);

const hexOf = (bytes) => fc.nat(40).map((seed) => idOf(seed).slice(0, 2 * bytes));
const id = hexOf(32);
const number = fc.oneof(fc.nat(300), fc.maxSafeNat());
const index = fc.nat(MAX_INDEX);
const time = fc.oneof(
  fc.integer({ min: 1.7e12, max: 1.7e12 + 1e6 }),
  fc.date({ noInvalidDate: true }).map(Number),
);
const few = (item, minLength = 0) => fc.array(item, { minLength, maxLength: 4 });
const ascending = (item, minLength = 0) =>
  fc.uniqueArray(item, { minLength, maxLength: 4 }).map((list) => list.sort((a, b) => a - b));
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const perhaps = (item) => fc.option(item, { nil: undefined, freq: 2 });
const bytesOf = (minLength, maxLength) =>
  fc.uint8Array({ minLength, maxLength }).map((bytes) => Buffer.from(bytes));

const dictionary = new Dictionary();

function encodeKnownEntry(entry) {
  const draft = new DictionaryDraft(dictionary);
  const bytes = encodeEntry(entry, draft);
  draft.apply();
  return bytes;
}

const entry = id.chain((transactionId) =>
  fc.oneof(
    fc.constant(placeholderEntry(transactionId, 0)),
    ...[
      fc.string({ unit: 'binary', minLength: 1 }),
      fc.nat().map((amount) => panicText(transactionId, amount)),
      fc.tuple(fc.bigInt({ min: 0n }), id).map(([big, other]) => `\0 0x${big.toString(16)} ${big} ${other}`),
      fc.nat().map((seed) => `${idOf(seed).toUpperCase()} `.repeat(3)),
    ].map((errorMessage) =>
      record({ errorMessage, executorId: fc.oneof(fc.constant(ZERO_ID), id) }).map((fields) => ({
        transactionId,
        index: 0,
        placeholder: false,
        ...fields,
      })),
    ),
  ),
);

const storedEntries = (minBytes, maxBytes, minLength) =>
  fc
    .tuple(ascending(index, minLength), bytesOf(minBytes, maxBytes))
    .map(([indexes, bytes]) => indexes.map((at) => ({ index: at, record: bytes })));

const slot = record({
  id,
  time,
  state: fc.constantFrom('complete', 'placeholder', 'partial'),
  source: fc.constantFrom('execution', 'access', 'import'),
  crossChecked: fc.boolean(),
  cause: perhaps(fc.constantFrom('', 'no node answered', 'délai \u{1f4a5}')),
  accountsIndexed: perhaps(fc.constant(true)),
  entries: storedEntries(33, 100, 0),
  omitted: ascending(index, 1),
});

const run = fc
  .tuple(ascending(fc.nat(RUN_LENGTH - 1), 1), fc.array(slot, { minLength: 4, maxLength: 4 }))
  .map(([offsets, slots]) =>
    offsets.map((offset, at) => {
      const { time: ms, entries, omitted, ...header } = slots[at];
      return {
        header: { ...header, height: START + offset, timestamp: new Date(ms) },
        entryList: encodeEntryList(entries),
        omittedIndexes: header.state === 'partial' ? omitted : [],
      };
    }),
  );

const condition = fc.constantFrom('missing', 'placeholder', 'no_accounts', 'complete', 'partial', 'pruned');
const position = record({ height: number, index });
const change = record({
  tag: hexOf(changes.TAG_BYTES),
  weightSoFar: number,
  spans: fc
    .tuple(ascending(number), condition, condition)
    .map(([edges, before, after]) =>
      edges.flatMap((to, at) => (at % 2 === 1 ? { from: edges[at - 1], to, before, after } : [])),
    ),
  retracted: few(position),
  rewoundTo: perhaps(fc.integer({ min: -1 })),
});

const rows = fc
  .tuple(ascending(fc.nat(255), 1), time, index, hexOf(BUCKET_ID_BYTES), perhaps(fc.nat()), few(hexOf(8)))
  .map(([offsets, ms, at, bucket, template, accounts]) =>
    offsets.map((offset) => ({ height: START + offset, index: at, time: ms, bucket, template, accounts })),
  );

const bucket = record({
  id: fc.constant(BUCKET),
  fields: record({
    errorCode: fc.option(fc.nat()),
    contracts: few(fc.constantFrom('A.01.B', 'A.02.C')).map((names) => names.sort()),
  }),
  tallies: fc
    .tuple(fc.integer({ min: 1 }), ascending(number, 1), time)
    .map(([count, heights, ms]) => [
      { count, heights: { from: heights[0], to: heights.at(-1) }, times: { from: ms, to: ms } },
    ]),
});

function encodeBucket({ fields, tallies: [tally] }) {
  const batch = new Batch(() => undefined);
  stageBucket(
    batch,
    BUCKET,
    fields,
    new Map([[Math.floor(tally.times.from / HOUR_MS) * HOUR_MS, () => tally]]),
  );
  const key = hexKey(PREFIX.bucket, BUCKET);
  return stripChecksum(key, batch.get(key));
}

function decodeBucketIn(bytes) {
  const key = hexKey(PREFIX.bucket, BUCKET);
  const { fields, ...rest } = decodeBucket(key, appendChecksum(key, bytes));
  return { ...rest, fields: { ...fields, groupId: undefined } };
}

function encodeIdBucket({ listed }) {
  const batch = new Batch(() => undefined);
  for (const place of listed) TRANSACTION_INDEX.add(batch, ZERO_ID, place);
  return batch.operations[0].value;
}

function rowsOfLeaf(bytes) {
  const key = numberKey(PREFIX.leaf, START);
  const leaf = new Leaf((wanted) => (wanted.equals(key) ? appendChecksum(key, bytes) : undefined), START);
  return leaf.heights().flatMap((height) => leaf.rowsAt(height));
}

/** A lookup reads one slot and skips the others, which must make no difference. */
function decodeRunBothWays(bytes) {
  const slots = decodeRun(bytes, START);
  for (const one of slots) assert.deepEqual(decodeRun(bytes, START, one.header.height), [one]);
  return slots;
}

function placed(slots) {
  const places = Array(RUN_LENGTH).fill(undefined);
  for (const one of slots) places[one.header.height - START] = one;
  return places;
}

const CODECS = [
  ['an entry', entry, encodeKnownEntry, (bytes) => decodeEntry(bytes, 0, dictionary)],
  [
    'an entry with details',
    fc
      .tuple(entry, record({ payer: hexOf(8), proposer: hexOf(8), authorizers: few(hexOf(8)) }))
      .map(([plain, accounts]) => ({ ...plain, accounts })),
    encodeKnownEntry,
    (bytes) => decodeEntry(bytes, 0, dictionary),
  ],
  [
    'an inline list',
    storedEntries(33, 40, 1),
    (list) => encodeEntryList(list).bytes,
    (bytes) => decodeEntryList({ isInline: true, bytes }),
  ],
  ['a run', run, (slots) => encodeRun(placed(slots)), decodeRunBothWays],
  ['a logged change', change, changes.encodeChange, changes.decodeChange],
  ['removed ids', few(record({ height: number, id })), changes.encodeRemoved, changes.decodeRemoved],
  [
    'a revision',
    record({
      state: perhaps(fc.integer({ min: 1 })),
      accounts: perhaps(fc.integer({ min: 1 })),
      entries: few(fc.tuple(index, number)).map((pairs) => new Map(pairs)),
    }),
    changes.encodeRevision,
    changes.decodeRevision,
  ],
  [
    'a bucket of ids',
    record({ listed: few(position, 1), overflowed: fc.constant(0) }),
    encodeIdBucket,
    (bytes) => TRANSACTION_INDEX.decode(bytes),
  ],
  ['rows', rows, (list) => encodeRows(START, list), (bytes) => decodeRows(START, bytes)],
  ['a leaf', rows, (list) => encodeRows(START, list), rowsOfLeaf],
  ['a bucket', bucket, encodeBucket, decodeBucketIn],
];

/** The count of a value's parts. It throws at one that callers could not print or use as a key. */
function sizeOf(value) {
  if (typeof value === 'number' && !Number.isSafeInteger(value))
    throw new Error(`${value} is no safe integer`);
  if (value instanceof Date) return value.toISOString().length;
  if (typeof value === 'string' || Buffer.isBuffer(value)) return value.length;
  if (typeof value !== 'object' || value === null) return 1;
  const parts = Object.entries(value instanceof Map ? [...value] : value);
  if (parts.some(([name, part]) => name === 'index' && part > MAX_INDEX))
    throw new Error('an index is too large');
  return parts.reduce((sum, [, part]) => sum + sizeOf(part), 1);
}

function expectDamageOrUsable(decode, bytes) {
  let value;
  try {
    value = decode(bytes);
  } catch (error) {
    if (!(error instanceof CorruptionError)) throw error;
    return assert.equal(readError('folder', error).code, 'store_unreadable');
  }
  // Deflate gives about a thousand bytes for one, at most.
  assert(sizeOf(value) < 4096 + 1100 * bytes.length);
}

describe.each(CODECS)('%s', (_title, values, encode, decode) => {
  it(
    'comes back exactly; damaged, it fails its checksum, or with a fresh one gives a coded error or a usable value',
    () => {
      const property = fc.property(values, few(edits, 4), bytesOf(1, 80), (value, someEdits, noise) => {
        const bytes = encode(value);
        const raw = appendChecksum(KEY, bytes);
        expect(decode(stripChecksum(KEY, raw))).toEqual(value);
        for (const edit of someEdits) {
          const stale = applyEdits(raw, edit);
          if (!stale.equals(raw)) assert.throws(() => stripChecksum(KEY, stale), CorruptionError);
          expectDamageOrUsable(decode, applyEdits(bytes, edit));
        }
        assert.throws(() => stripChecksum(KEY, noise), CorruptionError);
        expectDamageOrUsable(decode, noise);
      });
      // Shrinking would take minutes.
      fc.assert(property, { ...fuzzParameters(25), endOnFailure: true });
    },
    FUZZ_TIMEOUT_MS,
  );
});

it('a count of billions in a leaf is refused before anything is made for it', () => {
  const tables = new ByteWriter().varint(1).hex(BUCKET).varint(1).hex('00'.repeat(8)).finish();
  for (const count of [2 ** 31, 2 ** 40]) {
    const row = new ByteWriter().bytes(tables).varint(1).varint(1).varint(0).varint(0).varint(0);
    for (const out of [new ByteWriter(), row])
      expect(() => decodeRows(START, out.varint(count).finish())).toThrow(CorruptionError);
  }
});
