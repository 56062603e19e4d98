import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { rmSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { encodeBlock } from '../../src/archive/format/block.js';
import { cutIntoChunks, pack } from '../../src/archive/format/chunk-builder.js';
import { readChunk, readUnlistedChunk } from '../../src/archive/format/chunk-reader.js';
import { decodeManifest, encodeManifest } from '../../src/archive/format/manifest.js';
import { chunkName, isArchivePath, sha256 } from '../../src/archive/format/names.js';
import { importArchive } from '../../src/archive/import.js';
import { storeTarget } from '../../src/archive/store-target.js';
import { keepingOnly, placeholderEntry } from '../../src/model/records.js';
import { rangeIn } from '../../src/model/schema/ranges.js';
import { openLevelStore } from '../../src/store/level/index.js';
import { Writer } from '../../src/store/writer/writer.js';
import { accountsOf, blockAt, failedBlockAt, failure, idOf, unknownAt } from '../store/blocks.js';
import { tempFolder } from '../support/cleanup.js';
import { testContext } from '../support/context.js';
import { fuzz, REFUSED, unlessRefused } from './run.js';
import { applyEdits, edits } from './support.js';
import { applyValueEdits, valueEdits } from './text-edits.js';

const CHAIN = 'flow-localnet';
const pair = [0, 3].map((index) => failure(idOf(index), index, `text ${index} é`));
/** Every state of a block, in two chunks. */
const BLOCKS = [
  blockAt(9995),
  {
    ...blockAt(
      9996,
      pair.map((entry) => ({ ...entry, accounts: accountsOf(entry) })),
    ),
    accountsIndexed: true,
  },
  keepingOnly(blockAt(9997, pair), ({ index }) => index === 3),
  blockAt(9998, [pair[0], placeholderEntry(idOf(5), 5)]),
  unknownAt(9999),
  failedBlockAt(10_000),
];

const CHUNKS = [];
for await (const chunk of cutIntoChunks([{ blocks: BLOCKS }])) CHUNKS.push(await pack(chunk, CHAIN));
const heights = { start_height: '9993', end_height: '10000' };
const LISTING = {
  created_at: '2026-01-02T03:04:05.000Z',
  chain_id: CHAIN,
  sporks: [{ spork_id: idOf('spork'), root_height: '0' }],
  intended_range: heights,
  range: heights,
  pruned: [{ start_height: '9993', end_height: '9994' }],
  partial: [{ start_height: '9997', end_height: '9997' }],
  chunks: CHUNKS.map(({ entry }) => entry),
};
const MANIFEST = encodeManifest(LISTING);

const filesOf = (manifest, chunks) => [
  [manifest.name, manifest.bytes],
  ...chunks.map(({ entry, bytes }) => [entry.file, bytes]),
];
const unlessBad = (read) => unlessRefused(read, ['bad_archive']);
const asJson = (blocks) => JSON.parse(JSON.stringify(blocks.map(encodeBlock)));

/** Imports into a new store, and says what that holds then. */
async function imported(files) {
  const contents = new Map(files.filter(([path]) => isArchivePath(path)));
  const storage = {
    name: 'memory',
    list: async () => new Map(Array.from(contents, ([path, bytes]) => [path, bytes.length])),
    read: async (path) => contents.get(path),
  };
  const datadir = tempFolder();
  const store = await openLevelStore({ datadir, create: true });
  try {
    const context = testContext();
    const parts = { store, writer: new Writer(store, context) };
    const target = storeTarget({ existing: async () => parts, created: async () => parts });
    const report = await unlessBad(() => importArchive({}, { storage, target }, { done: 0 }, context.signal));
    const blocks = await Promise.all(Array.from({ length: 20 }, (_, at) => store.block(9990 + at)));
    const { pruned = [] } = await store.coverage();
    return { isOk: report.ok === true, blocks: asJson(blocks.filter(Boolean)), pruned };
  } finally {
    await store.close();
    rmSync(datadir, { recursive: true });
  }
}

function assertAmong(blocks, originals) {
  for (const block of blocks)
    deepStrictEqual(
      block,
      originals.find((one) => one.block_height === block.block_height),
    );
}

/** The first chunk with other content, and checksums that fit it. */
function forgedChunk([isOfValues, byteChanges, valueChanges]) {
  const [{ entry, bytes: original }] = CHUNKS;
  const text = gunzipSync(original);
  const lines = () => applyValueEdits(linesIn(text), valueChanges).map((line) => `${JSON.stringify(line)}\n`);
  const content = isOfValues ? Buffer.from(lines().join('')) : applyEdits(text, byteChanges);
  const bytes = gzipSync(content);
  const hash = sha256(bytes);
  const sizes = { bytes: bytes.length, content_bytes: Math.max(1, content.length) };
  return {
    content,
    bytes,
    entry: { ...entry, ...sizes, sha256: hash, file: chunkName(rangeIn(entry), hash) },
  };
}

const linesIn = (content) =>
  content
    .toString()
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
const forgedChunks = fc.tuple(fc.boolean(), edits, valueEdits);

/** `value` without the fields that `shape` lacks. A reader passes over those that it does not know. */
function cutTo(shape, value) {
  if (Array.isArray(value)) return value.map((item, at) => cutTo(shape[at], item));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.keys(shape).map((key) => [key, cutTo(shape[key], value[key])]));
}

fuzz(
  'a damaged manifest is refused, or says the same',
  { runs: 200, outcomes: [REFUSED, 'the same'], inputs: fc.tuple(fc.boolean(), edits, valueEdits) },
  async ([isOfValues, byteChanges, valueChanges]) => {
    const original = JSON.parse(MANIFEST.bytes);
    const bytes = isOfValues
      ? Buffer.from(JSON.stringify(applyValueEdits(original, valueChanges)))
      : applyEdits(MANIFEST.bytes, byteChanges);
    const manifest = await unlessBad(() => decodeManifest(MANIFEST.name, bytes));
    if (manifest === REFUSED) return REFUSED;

    deepStrictEqual(manifest, original);
    return 'the same';
  },
);

fuzz(
  'a damaged chunk is refused, also where no manifest lists it',
  { runs: 100, outcomes: [REFUSED], inputs: edits },
  async (changes) => {
    const [{ entry, bytes: original }] = CHUNKS;
    const bytes = applyEdits(original, changes);
    if (bytes.equals(original)) return 'unchanged';

    strictEqual(await unlessBad(() => readChunk(entry, bytes, CHAIN)), REFUSED);
    strictEqual(
      await readUnlistedChunk({ path: entry.file, range: rangeIn(entry) }, bytes, CHAIN),
      undefined,
    );
    return REFUSED;
  },
);

fuzz(
  'a chunk with a forged checksum is refused, or gives exactly the blocks that it spells out',
  { runs: 200, outcomes: [REFUSED, 'read'], inputs: forgedChunks },
  async (changes) => {
    const { entry, bytes, content } = forgedChunk(changes);
    const blocks = await unlessBad(() => readChunk(entry, bytes, CHAIN));
    if (blocks === REFUSED) return REFUSED;

    deepStrictEqual(asJson(blocks), cutTo(asJson(blocks), linesIn(content).slice(1)));
    return 'read';
  },
);

fuzz(
  'an import of a damaged, renamed or lost file stores nothing wrong, and reports what it lacks',
  {
    runs: 12,
    outcomes: [REFUSED],
    inputs: fc.tuple(fc.nat(2), fc.constantFrom('content', 'name', 'lost'), edits),
  },
  async ([position, kind, changes]) => {
    const files = filesOf(MANIFEST, CHUNKS);
    const [path, bytes] = files[position];
    if (kind === 'lost') files.splice(position, 1);
    else if (kind === 'name') files[position] = [applyEdits(Buffer.from(path), changes).toString(), bytes];
    else files[position] = [path, applyEdits(bytes, changes)];
    const { isOk, blocks, pruned } = await imported(files);

    assertAmong(blocks, asJson(BLOCKS));
    ok(pruned.every(({ to }) => to < BLOCKS[0].height));
    strictEqual(isOk, isDeepStrictEqual(blocks, asJson(BLOCKS)));
    return isOk ? 'the same' : REFUSED;
  },
);

fuzz(
  'an import of a chunk with a forged checksum stores its blocks as they are, or reports that it did not',
  { runs: 12, outcomes: ['stored'], inputs: fc.tuple(fc.constant(true), edits, valueEdits) },
  async (changes) => {
    const chunks = [forgedChunk(changes), CHUNKS[1]];
    const read = await unlessBad(() => readChunk(chunks[0].entry, chunks[0].bytes, CHAIN));
    if (read === REFUSED) return REFUSED;
    const manifest = encodeManifest({ ...LISTING, chunks: chunks.map(({ entry }) => entry) });
    const { isOk, blocks } = await imported(filesOf(manifest, chunks));
    const spelledOut = asJson([...read, BLOCKS.at(-1)]);

    assertAmong(blocks, spelledOut);
    if (isOk) deepStrictEqual(blocks, spelledOut);
    return isOk ? 'stored' : 'reported';
  },
);

fuzz(
  'an import of a manifest with a forged checksum alters no block',
  { runs: 30, outcomes: [REFUSED, 'imported'], inputs: valueEdits },
  async (changes) => {
    const listing = applyValueEdits(LISTING, changes);
    // Only a manifest's range is read before it is checked, to name the file.
    const manifest = await unlessBad(() => encodeManifest({ ...listing, range: listing.range ?? heights }));
    if (manifest === REFUSED) return REFUSED;
    const { isOk, blocks } = await imported(filesOf(manifest, CHUNKS));

    assertAmong(blocks, asJson(BLOCKS));
    if (isOk) deepStrictEqual(blocks, asJson(BLOCKS));
    return isOk ? 'imported' : 'reported';
  },
);
