import { describe, expect, it, jest } from '@jest/globals';
import { sharedAbortController } from '../../../src/base/abort.js';
import { systemClock } from '../../../src/base/clock.js';
import { keepingOnly, placeholderEntry, withAccounts } from '../../../src/model/records.js';
import { Filling, FillWait } from '../../../src/read/stream/fill-wait.js';
import { parseRequest } from '../../../src/read/stream/request.js';
import { Streams } from '../../../src/read/stream/streams.js';
import { keysUnder, numberKey, PREFIX } from '../../../src/store/level/keys.js';
import { LevelStreamSnapshot } from '../../../src/store/level/stream-snapshot.js';
import {
  accountsOf,
  blockAt,
  count,
  failedBlockAt,
  failure,
  idOf,
  panicText,
  put,
  unknownAt,
  apply,
} from '../../store/blocks.js';
import { open, withDatabase } from '../../store/level-support.js';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { manualClock } from '../../support/clocks.js';
import { itSlow } from '../../support/programs.js';
import { brief, connect } from './support.js';

const drained = async (stream) => (await stream.drain()).map(brief);
const [A, B] = [idOf('a'), idOf('b')];

describe('changes behind a stream', () => {
  it('bring only the entries that are new to it', async () => {
    const store = await open();
    await put(store, blockAt(5, [failure(A, 0), placeholderEntry(B, 1)]), unknownAt(6), blockAt(7));
    const stream = await connect(store, { start_from: 5 });
    expect(await drained(stream)).toEqual(['gap 5-6 placeholder', 'message 5/0', 'message 5/1']);
    await put(store, unknownAt(6, 'another cause'), { ...blockAt(7), crossChecked: true });
    await put(store, blockAt(5, [failure(A, 0), failure(B, 1)]), blockAt(6));
    await put(store, withAccounts(blockAt(5, [failure(A, 0), failure(B, 1)]), accountsOf));
    expect(await drained(stream)).toEqual(['repair 5/1']);
  });

  it('reach into the block that a reader is in, as far as it has come', async () => {
    const store = await open();
    await put(store, blockAt(5, [placeholderEntry(A, 0), placeholderEntry(B, 1)]));
    const [, { cursor }] = await (await connect(store, {})).drain();
    await put(store, blockAt(5, [failure(A, 0), failure(B, 1)]));
    expect(await drained(await connect(store, { cursor }))).toEqual(['repair 5/0', 'message 5/1']);
  });

  it('open a gap again, and retract what a rewrite drops', async () => {
    const store = await open();
    await put(store, blockAt(5, [failure(A, 0)]));
    const stream = await connect(store, { report_filled: true });
    await stream.drain();
    await put(store, blockAt(5, [placeholderEntry(B, 1)]));
    expect(await drained(stream)).toEqual(['gap 5-5 placeholder', 'repair 5/1']);
    await apply(store, { blocks: [blockAt(5, [failure(A, 0)])], mode: 'overwrite' });
    expect(await drained(stream)).toEqual(['retraction 5/1', 'filled 5-5']);
  });

  it('tell the blocks subject each state, and never give "unknown" a count', async () => {
    const store = await open();
    await put(store, unknownAt(5));
    const stream = await connect(store, { subject: 'blocks' });
    const contents = async () => (await stream.drain()).flatMap(({ content }) => content ?? []);
    const block = { block_id: unknownAt(5).id, block_height: '5', present: true };
    expect(await contents()).toEqual([{ ...block, state: 'placeholder', failures: null }]);
    await put(store, blockAt(5));
    expect(await contents()).toEqual([{ ...block, state: 'complete', failures: 0 }]);
    await apply(store, { rewindTo: 4 });
    expect(await contents()).toEqual([{ ...block, state: 'missing', failures: null, present: false }]);
  });

  it('are forgotten with all their keys', async () => {
    const datadir = tempFolder();
    const store = await open(datadir, { maxBytes: 2000 });
    await put(store, ...count(20).map((height) => unknownAt(height)));
    for (const height of count(20)) await put(store, failedBlockAt(height));
    await store.close();
    const keysOf = (prefix) => withDatabase(datadir, (db) => db.keys(keysUnder(prefix)).all());
    expect([(await keysOf(PREFIX.change)).length, (await keysOf(PREFIX.revision)).length]).toEqual([3, 3]);
  });
});

describe('a missing height that is being filled', () => {
  it('is waited for once, by all streams together, and then reported with all that is as overdue', async () => {
    const store = await open();
    const clock = manualClock();
    const filling = new Filling(() => ({ from: 3, to: Infinity }), 1000, clock);
    await put(store, failedBlockAt(4), failedBlockAt(6));
    const first = await connect(store, { start_from: 1 }, new FillWait(filling));
    expect(await drained(first)).toEqual(['gap 1-2 missing']);
    await clock.advance(999);
    await put(store, failedBlockAt(8));
    const second = await connect(store, { cursor: first.cursor() }, new FillWait(filling));
    expect(await drained(second)).toEqual([]);
    await clock.advance(1);
    expect(await drained(second)).toEqual([
      'gap 3-3 missing',
      'message 4/1',
      'gap 5-5 missing',
      'message 6/1',
    ]);
  });
});

describe('pruning', () => {
  const prune = (store, from, to, keep = () => undefined) =>
    apply(store, { removal: { heights: [{ from, to }], keep } });

  async function storeOfTen() {
    const store = await open();
    await put(store, ...count(10, 1).map((height) => blockAt(height, [failure(A, 0), failure(B, 1)])));
    return store;
  }

  it('is an error to a reader that it overtakes, a gap on request, and nothing to one that is past it', async () => {
    const store = await storeOfTen();
    const [behind, skipping, past] = await Promise.all(
      [{}, { skip_pruned: true }, {}].map((more) =>
        connect(store, { start_from: 1, filters: [{ field: 'index', value: 0 }], ...more }),
      ),
    );
    await past.drain();
    await prune(store, 1, 8);
    await prune(store, 9, 9, (block) => keepingOnly(block, ({ index }) => index === 0));
    await expect(behind.step()).rejects.toMatchObject({
      code: 'out_of_range',
      cause: 'removed',
      message: expect.stringMatching(/height 1 .*9-10/),
    });
    expect(await drained(skipping)).toEqual([
      'gap 1-8 pruned',
      'gap 9-9 partial',
      'message 9/0',
      'message 10/0',
    ]);
    expect(await drained(past)).toEqual([]);
  });

  it('is a gap if it takes the rest of the block that a reader is in', async () => {
    const store = await storeOfTen();
    const [{ cursor }] = await (await connect(store, {})).drain();
    await prune(store, 10, 10, (block) => keepingOnly(block, ({ index }) => index === 0));
    expect(await drained(await connect(store, { cursor }))).toEqual(['gap 10-10 partial']);
  });

  it('leaves a gap open whose repairs it took before the reader had them', async () => {
    const store = await open();
    await put(store, blockAt(3));
    const stream = await connect(store, { start_from: 1, report_filled: true });
    await stream.drain();
    await put(store, failedBlockAt(1), failedBlockAt(2));
    await prune(store, 1, 1);
    expect(await drained(stream)).toEqual(['repair 2/1', 'filled 2-2']);
  });

  it('is told to the blocks subject, by id until a compaction and then as a gap', async () => {
    const store = await storeOfTen();
    const [prompt, late] = await Promise.all(
      [1, 2].map(() => connect(store, { subject: 'blocks', start_from: 1 })),
    );
    await Promise.all([prompt.drain(), late.drain()]);
    await prune(store, 1, 2);
    expect((await prompt.drain()).map(({ content }) => content)).toEqual(
      [1, 2].map((height) => ({
        block_id: blockAt(height).id,
        block_height: String(height),
        state: 'pruned',
        failures: null,
        present: false,
      })),
    );
    await store.compact(new AbortController().signal);
    expect(await drained(late)).toEqual(['gap 1-2 pruned']);
  });
});

describe('a long replay', () => {
  itSlow('finds the same entries with the search index as without, and reads fewer', async () => {
    const datadir = tempFolder();
    const store = await open(datadir);
    const textAt = (height, index) =>
      (height + index) % 3 ? panicText(A, height) : `[Error Code: 1007] Wrong Number ${height}`;
    const entriesAt = (height) =>
      count(height % 30 ? 0 : 3).map((index) => failure(index ? A : B, index, textAt(height, index)));
    await put(
      store,
      ...count(4500, 1).map((height) => withAccounts(blockAt(height, entriesAt(height)), accountsOf)),
    );
    const { content: sample } = (await (await connect(store, { start_from: 30, read_until: 30 })).drain())[1];
    const everyEntry = jest.spyOn(LevelStreamSnapshot.prototype, 'failures');
    for (const filter of [
      { field: 'error_code', value: 1101 },
      { field: 'contract', value: '0x0123456789abcdef' },
      { field: 'group_id', value: sample.group_id },
      { field: 'transaction_id', value: B },
      { field: 'payer', value: sample.payer },
      { field: 'error_message', operator: 'contains', value: 'Wrong Number 4' },
    ]) {
      const read = async (filters, filter_op) => {
        everyEntry.mockClear();
        const frames = await drained(await connect(store, { start_from: 1, filters, filter_op }));
        return { frames, readsFromTheStart: everyEntry.mock.calls.some(([{ height }]) => height === 1) };
      };
      const { frames } = await read([filter, filter], 'or');
      expect(frames.length).toBeGreaterThan(5);
      expect(await read([filter], 'and')).toEqual({ frames, readsFromTheStart: false });
    }
  });

  it('does not depend on that index', async () => {
    const datadir = tempFolder();
    const filled = await open(datadir);
    await put(filled, ...count(4200, 1).map((height) => (height === 2 ? failedBlockAt(2) : blockAt(height))));
    await filled.close();
    const store = await open(datadir, { rebuildSearchIndex: true });
    const stream = await connect(store, { start_from: 1, filters: [{ field: 'error_code', value: 1101 }] });
    expect(await drained(stream)).toEqual(['message 2/1']);
  });

  it('takes a lost run of blocks for damage, not for blocks without failures', async () => {
    const datadir = tempFolder();
    const filled = await open(datadir);
    await put(filled, ...count(200).map(failedBlockAt));
    await filled.close();
    await withDatabase(datadir, (db) => db.del(numberKey(PREFIX.run, 64)));
    const streams = new Streams({
      store: await open(datadir),
      heartbeatMs: 3_600_000,
      maxReplays: 1,
      clock: systemClock,
    });
    const readAll = async () => {
      const request = parseRequest({ start_from: 1, ignore_live: true });
      const batches = streams.follow(request, new AbortController().signal);
      while (!(await batches.next()).done);
    };
    await expect(readAll()).rejects.toMatchObject({ code: 'store_unreadable' });
    expect(streams.replays).toBe(0);
  });
});

describe('readers at the tip', () => {
  it('share one read and one encoding of a block, wherever they began', async () => {
    const store = await open();
    await put(store, ...count(50, 1).map((height) => blockAt(height)));
    const streams = new Streams({ store, heartbeatMs: 3_600_000, maxReplays: 0, clock: systemClock });
    const leaving = sharedAbortController();
    onCleanup(() => leaving.abort());
    const readers = count(50, 1).map((start_from) =>
      streams.follow(parseRequest({ start_from, read_until: 52 }), leaving.signal),
    );
    const nextOfEach = async () =>
      (await Promise.all(readers.map((reader) => reader.next()))).map(({ value }) => value);
    await nextOfEach();
    await put(store, failedBlockAt(51));
    await nextOfEach();

    const reads = jest.spyOn(LevelStreamSnapshot.prototype, 'failures');
    const waiting = nextOfEach();
    await put(store, failedBlockAt(52));
    streams.wake();
    const contents = (await waiting).map(({ frames }) => frames[0].find(Buffer.isBuffer));
    expect(reads).toHaveBeenCalledTimes(1);
    expect([...new Set(contents)].map((bytes) => JSON.parse(bytes).block_height)).toEqual(['52']);
  });
});
