import { afterEach, describe, expect, it, jest } from '@jest/globals';
import './page/location.js';
import { HOUR_MS } from '../src/base/quantities.js';
import { unknownSpans } from '../src/web/data/unknown-spans.js';
import { healthOf } from '../src/web/data/health.js';
import { groupsBelow, remainingRows } from '../src/web/data/held-rows.js';
import { lastKnownBlock } from '../src/web/data/gaps.js';
import { periodOf } from '../src/web/data/period.js';
import { bestRoute, inputFor, suggestionsFor } from '../src/web/data/search-input.js';
import { barsOf, MINUTE_MS } from '../src/web/data/scale.js';
import { blocksOf, spelledParts } from '../src/web/data/untrusted.js';
import { liveStatusOf } from '../src/web/live/live-status.js';
import { EMPTY_FEED, MOST_ROWS, withFrame } from '../src/web/live/feed.js';
import { linesOf, updateLabel } from '../src/web/live/lines.js';
import { ignoredParts } from '../src/web/state/route.js';

const NEWEST = Date.now();
const ID = 'ab'.repeat(32);
const heights = { start_height: '7', end_height: '7' };
const STATUS = {
  mode: 'indexing',
  ready: true,
  paused: false,
  sealed_height: '7',
  highest_height: '7',
  highest_timestamp: new Date(NEWEST).toISOString(),
  intended_range: heights,
  ranges: { complete: [heights], placeholder: [], missing: [] },
  execution_nodes: [],
};
const iso = (time) => new Date(time).toISOString();

function answerWith(bodyFor) {
  jest
    .spyOn(globalThis, 'fetch')
    .mockImplementation(async (url) => Response.json({ incomplete: [], ...bodyFor(url.searchParams) }));
}
afterEach(() => void jest.restoreAllMocks());

describe('the time after the newest block', () => {
  const spansAfter = async (status, to) =>
    (await unknownSpans(status, [], lastKnownBlock(status, []), { from: NEWEST - HOUR_MS, to })).slice(1);

  it.each([{ paused: true }, { ready: false }])('is a gap where the status says %j', async (change) => {
    const status = { ...STATUS, ...change };
    expect(await spansAfter(status, NEWEST)).toEqual([{ kind: 'gap', from: NEWEST + 1, to: Infinity }]);
    expect(lastKnownBlock(status, [], NEWEST - HOUR_MS)).toBeUndefined();
  });

  it('is unknown where the API names a height past the range, but not for a gap within it', () => {
    const missing = (height) => [{ start_height: height, end_height: height, state: 'missing' }];
    expect(lastKnownBlock(STATUS, missing('8'))).toEqual({ height: 7, time: NEWEST });
    expect(lastKnownBlock(STATUS, missing('7'))).toBeUndefined();
  });

  it('is hatched for a healthy store only where the range reaches the future', async () => {
    expect(await spansAfter(STATUS, Date.now())).toEqual([]);
    expect(await spansAfter(STATUS, Date.now() + HOUR_MS)).toMatchObject([{ kind: 'outside', to: Infinity }]);
  });

  it('is hatched from the end of the range on, although a lookup has stored a later block', async () => {
    const lookedUp = { start_height: '20', end_height: '20' };
    const status = {
      ...STATUS,
      highest_height: '20',
      ranges: { ...STATUS.ranges, complete: [heights, lookedUp] },
    };
    answerWith(() => ({ errors: [{ block_timestamp: iso(NEWEST - HOUR_MS) }] }));
    expect(await spansAfter(status, NEWEST)).toEqual([
      { kind: 'outside', from: NEWEST - HOUR_MS + 1, to: NEWEST },
    ]);
  });

  it('is not called "Indexing" before the Access node has answered', () => {
    expect(healthOf({ ...STATUS, sealed_height: null })).toMatchObject({ tone: 'warn', label: 'Starting' });
    expect(healthOf({ ...STATUS, access_outage: 'no answer' }).label).toBe('Access node down');
    expect(healthOf({ ...STATUS, access_outage: 'silence', indexers: [{ alive: false }] }).label).toBe(
      'No indexer',
    );
  });
});

it('widens a chart for counts beyond its ends, and moves none', () => {
  const counts = [0, 5, 9].map((minute) => ({ time: iso(minute * MINUTE_MS), count: minute + 1 }));
  const { scale, bars } = barsOf({ from: 4 * MINUTE_MS, to: 6 * MINUTE_MS, step: MINUTE_MS }, 64, counts);
  expect([scale.from, bars]).toEqual([0, [1, 0, 0, 0, 0, 6, 0, 0, 0, 10]]);
});

describe('held rows', () => {
  it('go when they age out of the range', () => {
    const errors = [2, 1].map((hour) => ({ block_id: hour, index: 0, block_timestamp: iso(hour * HOUR_MS) }));
    const held = { errors, next_cursor: 'older', incomplete: [] };
    expect(remainingRows(held, iso(HOUR_MS), undefined)).toBe(held);
    expect(remainingRows(held, iso(2 * HOUR_MS), undefined)).toMatchObject({
      errors: [errors[0]],
      next_cursor: null,
    });
    expect(remainingRows(held, iso(3 * HOUR_MS), undefined)).toBeUndefined();
  });

  it('get their present count after they have left the top', async () => {
    answerWith((query) => ({ groups: query.get('group_id') === 'sunk' ? [{ count: 3 }] : [] }));
    const page = { groups: [{ group_id: 'top' }], next_cursor: 'more' };
    expect(await groupsBelow(page, ['top', 'sunk', 'gone'], {})).toEqual([{ count: 3 }]);
  });
});

describe("a stranger's text", () => {
  it.each([
    ['Flow\u200bToken\u2060\u{e0041}', ['Flow', '\\u200b', 'Token', '\\u2060\\u{e0041}', '']],
    ['a\u200db', ['a', '\\u200d', 'b']],
    [`z${'\u0301'.repeat(9)}`, ['z', '\\u0301'.repeat(9), '']],
    ['👩🏽‍🚀 ❤️‍🔥 e\u0323\u0302\t\n', ['👩🏽‍🚀 ❤️‍🔥 e\u0323\u0302\t\n']],
  ])('is spelled out only where it hides or piles up: %#', (text, parts) => {
    expect(spelledParts(text)).toEqual(parts);
  });

  it.each(['\u05d0a ', 'a😀', 'a line\n'])('is cut into short, whole blocks: %j', (unit) => {
    const text = unit.repeat(5000);
    const blocks = blocksOf(text, Infinity);
    expect(blocks.join('')).toBe(text);
    expect(blocks.filter((block) => block.length > 2001 || !block.isWellFormed())).toEqual([]);
    expect(blocks.every((block) => block.endsWith('\n'))).toBe(unit.endsWith('\n'));
  });
});

describe('the box', () => {
  it('finds the id in a link to an explorer', () => {
    expect(suggestionsFor(`https://explorer.example/tx/${ID}?tab=events`)[0].route).toEqual({ tx: ID });
  });

  it.each(['1101', ID, '"quoted"', ' padded ', 'two\nlines'])('reads %j as the same text again', (q) => {
    expect(suggestionsFor(inputFor(q))[0].route).toEqual({ q });
  });

  it.each([
    ['0123456789abcdef', 'group_id', '0123456789abcdef', { group_id: '0123456789abcdef' }],
    ['0123456789abcdef', 'nothing', '', { contract: '0x0123456789abcdef' }],
    [`"${ID}"`, 'transaction_id', ID, { tx: ID }],
    ['Cannot withdraw <number> now', 'q', 'Cannot withdraw', { q: 'Cannot withdraw' }],
    ['short⏎    a line indented anew', 'q', 'a line indented anew', { q: 'a line indented anew' }],
  ])('takes the meaning of %s that matches: %s', async (input, name, value, route) => {
    answerWith((query) => ({ groups: [], errors: query.get(name) === value ? [{}] : [] }));
    const [first, ...others] = suggestionsFor(input);
    expect(await bestRoute(first, others)).toEqual(route);
  });
});

describe('a bad link', () => {
  it.each([
    ['transaction_id=1', '"transaction_id" is not a parameter of this page'],
    ['view=x', 'view can be coverage or live, but is "x"'],
    ['sort=x', 'sort can be count or last_seen or first_seen, but is "x"'],
    ['range=1y', 'range can be 1h or 24h or 7d or 30d or all, but is "1y"'],
    ['view=live&q=a&range=1h', 'range does not go with the rest'],
    ['index=3', 'index needs block'],
    ['block=1&q=a', 'q does not go with the rest'],
    ['q=a&q=b&range=1h', 'all but the first q'],
  ])('has its idle part named: %s', (search, complaint) => {
    expect(ignoredParts(search)).toEqual([complaint]);
  });

  it('is told apart from a good one by the parser of the API', () => {
    const { bounds } = periodOf({ start_time: '2026-02-01T01:00+01:00', end_time: '2026-02-01' }, STATUS, {});
    expect(bounds).toEqual({ start_time: '2026-02-01T00:00:00.000Z', end_time: '2026-02-01T23:59:59.999Z' });
  });

  it('is refused for a day that does not exist, under the name of its parameter', () => {
    expect(() => periodOf({ start_time: '2026-02-31' }, STATUS, {})).toThrow(/^start_time .*2026-02-31/);
  });
});

describe('the live feed', () => {
  const range = (from, to = from) => ({ start_height: String(from), end_height: String(to) });
  const entry = (type, height, index = 0, placeholder = false) => ({
    type,
    content: { block_height: String(height), index, placeholder },
  });
  const gap = (from, to) => ({ type: 'gap', ...range(from, to) });
  const START = { type: 'start', starting_height: '7' };
  const after = (frames, feed = withFrame(EMPTY_FEED, START)) => frames.reduce(withFrame, feed);
  const drawn = (feed) =>
    linesOf(feed, 0, []).map((line) =>
      line.entry
        ? `${line.height}.${line.index}${line.entry.placeholder ? '?' : ''}`
        : `${line.from}-${line.to}`,
    );
  const WITH_GAP = after([
    gap(8, 9),
    entry('message', 9, 0, true),
    entry('message', 9, 1, true),
    entry('message', 10),
  ]);

  it('puts a repair in its place, and drops a placeholder whose repair does not match', () => {
    expect(drawn(WITH_GAP)).toEqual(['10.0', '8-9', '9.1?', '9.0?']);
    const repaired = after([entry('repair', 9, 1), entry('repair', 8)], WITH_GAP);
    expect(drawn(repaired)).toEqual(['10.0', '8-9', '9.1', '9.0?', '8.0']);
    expect(drawn(after([{ type: 'filled', ...range(9) }], repaired))).toEqual(['10.0', '9.1', '8-8', '8.0']);
  });

  it('takes back what is retracted or rewound', () => {
    const rewind = (height) => after([{ type: 'rewind', starting_height: String(height) }], WITH_GAP);
    const retracted = after([{ type: 'retraction', block_height: '9', index: 1 }], WITH_GAP);
    expect(drawn(retracted)).toEqual(['10.0', '8-9', '9.0?']);
    expect([drawn(rewind(9)), rewind(9).seen]).toEqual([['8-8'], 8]);
    expect(drawn(after([entry('message', 1)], rewind(0)))).toEqual(['1.0']);
  });

  it('keeps the newest rows, and lets nothing in below them, even after a reconnection', () => {
    const flood = Array.from({ length: MOST_ROWS + 5 }, (_, index) => entry('message', 11, index));
    const feed = after([...flood, START, entry('repair', 9), gap(7, 7)], WITH_GAP);
    expect([drawn(feed).length, drawn(feed).at(-1), feed.isTrimmed]).toEqual([MOST_ROWS, '11.5', true]);
    expect(updateLabel(WITH_GAP, feed)).toBe(`Show ${MOST_ROWS}+ new`);
  });

  it('forgets a gap only together with all that lies below it', () => {
    const feed = after(
      Array.from({ length: 100 }, (_, step) => gap(12 + 2 * step)),
      WITH_GAP,
    );
    expect([drawn(feed).length, drawn(feed).at(-1), feed.floor.height]).toEqual([101, '10.0', 10]);
  });

  it('reaches the block before the next of a heartbeat or a later start, but none below its own start', () => {
    const beat = (height) => ({ type: 'heartbeat', next_height: height });
    const frames = [beat('12'), { ...START, starting_height: '9' }, beat('7'), START, beat(undefined)];
    expect(frames.map((frame) => after([frame]).seen)).toEqual([11, 8, undefined, undefined, undefined]);
  });

  it('sets apart the gaps that came as removed, or were pruned since', () => {
    const feed = after([{ ...gap(7), state: 'pruned' }, gap(8, 9)]);
    expect(linesOf(feed, 0, [{ from: 8, to: 8 }])).toEqual([
      { from: 9, to: 9, isRemoved: false },
      { from: 7, to: 8, isRemoved: true },
    ]);
  });

  it('offers an update for a held list only if a row or a gap differs', () => {
    expect(updateLabel(WITH_GAP, { ...WITH_GAP, seen: 20 })).toBeUndefined();
    for (const frame of [entry('repair', 9), gap(11)])
      expect(updateLabel(WITH_GAP, after([frame], WITH_GAP))).toBe('Show changes');
  });

  it.each([
    [{}, 'Live'],
    [{ paused: true }, 'Waiting'],
    [{ access_outage: 'no answer' }, 'Waiting'],
    [{ sealed_height: '500' }, 'Behind'],
  ])('with an open socket and the status %j is called %s', (change, label) => {
    const progress = { connection: { state: 'open' }, feed: WITH_GAP };
    expect(liveStatusOf(progress, { ...STATUS, ...change }).label).toBe(label);
  });
});
