import { cpSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { decodeCursor, encodeCursor } from '../../../src/read/stream/position.js';
import { count, failedBlockAt, headerAt, put, unknownAt } from '../../store/blocks.js';
import { open } from '../../store/level-support.js';
import { tempFolder } from '../../support/cleanup.js';
import { brief, connect } from './support.js';

const timeAt = (height, ms = 0) => new Date(headerAt(height).timestamp.getTime() + ms).toISOString();
const told = async (store, request) => (await (await connect(store, request)).drain()).map(brief);
const messages = (...heights) => heights.map((height) => `message ${height}/1`);

async function storeOf(heights, ...options) {
  const store = await open(...options);
  await put(store, ...heights.map(failedBlockAt));
  return store;
}

const invalid = (named) => ({ code: 'invalid_argument', message: expect.stringMatching(named) });

describe('the ends of a stream', () => {
  it.each([
    [{}, messages(14)],
    [{ start_from: '11', read_until: 12 }, [...messages(11, 12), 'end']],
    [{ start_from: -2, read_until: -1 }, [...messages(12, 13), 'end']],
    [{ start_from: -100, read_until: 10 }, [...messages(10), 'end']],
    [{ start_from: 8, read_until: 10 }, ['gap 8-9 missing', ...messages(10), 'end']],
    [{ start_from: timeAt(11), read_until: timeAt(12) }, [...messages(11, 12), 'end']],
    [{ start_from: timeAt(11, 1), read_until: timeAt(13, -1) }, [...messages(12), 'end']],
    [{ start_from: timeAt(11, 1), read_until: timeAt(11, 2) }, ['end']],
    [{ start_from: '2023-11-14', read_until: '2023-11-14' }, messages(10, 11, 12, 13, 14)],
    [{ start_from: 14, read_until: 15 }, messages(14)],
    [{ start_from: 15 }, []],
  ])('are found for %j', async (request, frames) => {
    expect(await told(await storeOf(count(5, 10)), request)).toEqual(frames);
  });

  it.each([
    [{}, []],
    [{ read_until: timeAt(10) }, []],
    [{ read_until: 20 }, ['12-20']],
    [{ read_until: timeAt(20) }, ['12-12']],
    [{ start_from: 15 }, ['15-15']],
    [{ start_from: '2020-01-01', read_until: '2020-02-01' }, ['9-9']],
    [{ start_from: -9, read_until: -5 }, ['6-6']],
    [{ start_from: timeAt(10, 1), read_until: timeAt(10, 2) }, []],
  ])('name what lies outside the store of %j', async (request, ranges) => {
    const stream = await connect(await storeOf([10, 11]), { start_from: 10, ...request, ignore_live: true });
    const { incomplete } = (await stream.drain()).at(-1);
    expect(incomplete.map((gap) => `${gap.start_height}-${gap.end_height}`)).toEqual(ranges);
  });

  it('name a start above the head also after resuming', async () => {
    const store = await storeOf([10]);
    const cursor = (await connect(store, { start_from: 15 })).cursor();
    const [end] = await (await connect(store, { cursor, read_until: 10, ignore_live: true })).drain();
    expect(end.incomplete).toMatchObject([{ start_height: '15' }]);
  });

  it('hold for times that are yet to come, also after resuming', async () => {
    const store = await storeOf([10]);
    const request = { start_from: timeAt(13), read_until: timeAt(14) };
    const cursor = (await connect(store, request)).cursor();
    await put(store, ...count(5, 11).map(failedBlockAt));
    expect(await told(store, { read_until: request.read_until, cursor })).toEqual([
      ...messages(13, 14),
      'end',
    ]);
  });

  it('hold for repairs in a gap whose times were not known', async () => {
    const store = await storeOf([10, 15, 16]);
    const stream = await connect(store, { start_from: timeAt(13) });
    expect((await stream.drain()).map(brief)).toEqual(['gap 11-14 missing', ...messages(15, 16)]);
    await put(store, ...count(4, 11).map(failedBlockAt));
    expect((await stream.drain()).map(brief)).toEqual(['repair 13/1', 'repair 14/1']);
  });

  it.each([
    [{ start_from: 12, read_until: 11 }, /start_from.*read_until/],
    [{ read_until: timeAt(10) }, /start_from.*read_until/],
    [{ start_from: timeAt(11, 2), read_until: timeAt(11, 1) }, /start_from.*read_until/],
    [{ start_from: -1, read_until: -2 }, /start_from.*read_until/],
    [{ start_from: 1.5 }, /^start_from.*1\.5/],
    [{ read_until: '2026-01-02T03:04' }, /^read_until.*2026-01-02T03:04"/],
  ])('are refused for %j', async (request, message) => {
    await expect(connect(await storeOf([10, 11]), request)).rejects.toMatchObject(invalid(message));
  });
});

describe('a cursor', () => {
  const NOT_HELD = { code: 'out_of_range', cause: 'not_held' };

  it('that an earlier release issued keeps its meaning', () => {
    expect(decodeCursor('s1.0123abcd.rs_16_3_8_25_mjuohs00_2_s2_1.1p4nzyp')).toEqual({
      start: 1000,
      startTime: Date.parse('2026-01-01'),
      next: { height: 1042, index: 3 },
      firstUnreported: 1050,
      change: 77,
      tag: '0123abcd',
      withinChange: { phase: 2, height: 1010, index: 1 },
    });
  });

  it('holds any position, and no longer fits after any one character is changed or lost', () => {
    const whole = fc.integer({ min: 0, max: 2 ** 50 });
    const anyPosition = fc
      .tuple(
        fc.array(whole, { minLength: 8, maxLength: 8 }),
        fc.option(fc.integer(), { nil: undefined }),
        fc.boolean(),
      )
      .map(([[start, passed, index, ahead, change, phase, height, at], startTime, isWithin]) => ({
        start,
        startTime,
        next: { height: start + passed, index },
        firstUnreported: start + passed + ahead,
        change,
        tag: '0123456789ab',
        withinChange: isWithin ? { phase, height, index: at } : undefined,
      }));
    fc.assert(
      fc.property(
        anyPosition,
        fc.nat(),
        fc.constantFrom('', '0', 'z', '_', '-', '.'),
        (position, at, other) => {
          const cursor = encodeCursor(position);
          expect(decodeCursor(cursor)).toEqual(position);
          const changed = [...cursor].with(at % cursor.length, other).join('');
          if (changed !== cursor)
            expect(() => decodeCursor(changed)).toThrow(expect.objectContaining(invalid(/^cursor/)));
        },
      ),
      { seed: 1 },
    );
  });

  it('is too old once the changes after it are dropped, and so is a reader that they overtake', async () => {
    const store = await storeOf([100], tempFolder(), { maxBytes: 1500 });
    const [left, keepingUp] = [
      await connect(store, { start_from: 1 }),
      await connect(store, { start_from: 1 }),
    ];
    await Promise.all([left.drain(), keepingUp.drain()]);
    for (const height of [101, 102, 103, 104, 105]) await put(store, failedBlockAt(height));
    expect(await told(store, { cursor: left.cursor() })).toEqual(messages(101, 102, 103, 104, 105));

    for (const height of [1, 2, 3, 4]) {
      await put(store, failedBlockAt(height));
      expect((await keepingUp.drain()).map(brief)).toContain(`repair ${height}/1`);
    }
    await expect(connect(store, { cursor: left.cursor() })).rejects.toMatchObject(NOT_HELD);
    await expect(left.step()).rejects.toMatchObject(NOT_HELD);
  });

  it('fits a copy of its store, unless it was given after the two parted', async () => {
    const [datadir, backup] = [tempFolder(), tempFolder()];
    const first = await storeOf([10], datadir);
    const early = (await connect(first, {})).cursor();
    await first.close();
    cpSync(datadir, backup, { recursive: true });
    const [original, restored] = [await open(datadir), await open(backup)];
    await put(original, unknownAt(11));
    await put(restored, failedBlockAt(11));
    const late = await connect(original, {});
    await late.drain();

    expect(await told(restored, { cursor: early })).toEqual(messages(10, 11));
    await expect(connect(restored, { cursor: late.cursor() })).rejects.toMatchObject(NOT_HELD);
  });
});
