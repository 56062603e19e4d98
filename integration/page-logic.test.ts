import { afterEach, describe, expect, it, jest } from '@jest/globals';
import './page/location.js';
import { blindSpans } from '../src/web/data/blind-spans.js';
import { healthOf } from '../src/web/data/health.js';
import { groupsBelow, remainingRows } from '../src/web/data/held-rows.js';
import { horizonOf } from '../src/web/data/horizon.js';
import { likeliest } from '../src/web/data/likeliest.js';
import { periodOf } from '../src/web/data/period.js';
import { inputFor, readingsOf } from '../src/web/data/readings.js';
import { barsOf, HOUR, MINUTE } from '../src/web/data/scale.js';
import { blocksOf, spelledParts } from '../src/web/data/untrusted.js';
import { asSentence } from '../src/web/format.js';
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
    (await blindSpans(status, [], horizonOf(status, []), { from: NEWEST - HOUR, to })).slice(1);

  it.each([{ paused: true }, { ready: false }])('is a gap where the status says %j', async (change) => {
    const status = { ...STATUS, ...change };
    expect(await spansAfter(status, NEWEST)).toEqual([{ kind: 'gap', from: NEWEST + 1, to: Infinity }]);
    expect(horizonOf(status, [], NEWEST - HOUR)).toBeUndefined();
  });

  it('is unknown where the API names a height past the range, but not for a gap within it', () => {
    const missing = (height) => [{ start_height: height, end_height: height, state: 'missing' }];
    expect(horizonOf(STATUS, missing('8'))).toEqual({ height: 7, time: NEWEST });
    expect(horizonOf(STATUS, missing('7'))).toBeUndefined();
  });

  it('is hatched for a healthy store only where the range reaches the future', async () => {
    expect(await spansAfter(STATUS, Date.now())).toEqual([]);
    expect(await spansAfter(STATUS, Date.now() + HOUR)).toMatchObject([{ kind: 'outside', to: Infinity }]);
  });

  it('is not called "Indexing" before the Access node has answered', () => {
    expect(healthOf({ ...STATUS, sealed_height: null })).toEqual({ tone: 'warn', label: 'Starting' });
    expect(healthOf({ ...STATUS, access_outage: 'no answer' }).label).toBe('Access node down');
  });
});

it('widens a chart for counts beyond its ends, and moves none', () => {
  const counts = [0, 5, 9].map((minute) => ({ time: iso(minute * MINUTE), count: minute + 1 }));
  const { scale, bars } = barsOf({ from: 4 * MINUTE, to: 6 * MINUTE, step: MINUTE }, 64, counts);
  expect([scale.from, bars]).toEqual([0, [1, 0, 0, 0, 0, 6, 0, 0, 0, 10]]);
});

describe('held rows', () => {
  it('go when they age out of the range', () => {
    const errors = [2, 1].map((hour) => ({ block_id: hour, index: 0, block_timestamp: iso(hour * HOUR) }));
    const held = { errors, next_cursor: 'older', incomplete: [] };
    expect(remainingRows(held, iso(HOUR), undefined)).toBe(held);
    expect(remainingRows(held, iso(2 * HOUR), undefined)).toMatchObject({
      errors: [errors[0]],
      next_cursor: null,
    });
    expect(remainingRows(held, iso(3 * HOUR), undefined)).toBeUndefined();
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
    expect(readingsOf(`https://explorer.example/tx/${ID}?tab=events`)[0].route).toEqual({ tx: ID });
  });

  it.each(['1101', ID, '"quoted"', ' padded ', 'two\nlines'])('reads %j as the same text again', (q) => {
    expect(readingsOf(inputFor(q))[0].route).toEqual({ q });
  });

  it.each([
    ['0123456789abcdef', 'group_id', '0123456789abcdef', { group_id: '0123456789abcdef' }],
    ['0123456789abcdef', 'nothing', '', { contract: '0x0123456789abcdef' }],
    [`"${ID}"`, 'transaction_id', ID, { tx: ID }],
    ['Cannot withdraw <number> now', 'q', 'Cannot withdraw', { q: 'Cannot withdraw' }],
    ['short⏎    a line indented anew', 'q', 'a line indented anew', { q: 'a line indented anew' }],
  ])('takes the reading of %s that matches: %s', async (input, name, value, route) => {
    answerWith((query) => ({ groups: [], errors: query.get(name) === value ? [{}] : [] }));
    const [first, ...others] = readingsOf(input);
    expect(await likeliest(first, others)).toEqual(route);
  });
});

describe('a bad link', () => {
  it.each([
    ['transaction_id=1', '"transaction_id" is not a parameter of this page'],
    ['view=x', 'view can be coverage, but is "x"'],
    ['sort=x', 'sort can be count or last_seen or first_seen, but is "x"'],
    ['index=3', 'index needs block'],
    ['block=1&q=a', 'q does not go with the rest'],
    ['q=a&q=b&range=1h', 'all but the first q'],
  ])('has its idle part named: %s', (search, complaint) => {
    expect(ignoredParts(search)).toEqual([complaint]);
  });

  it('is refused for a day that does not exist, under the name of its parameter', () => {
    expect(() => periodOf({ start_time: '2026-02-31' }, STATUS, {})).toThrow(/^start_time must be/);
    expect(['start_time must be a time', 'no reply came'].map(asSentence)).toEqual([
      'start_time must be a time.',
      'No reply came.',
    ]);
  });
});
