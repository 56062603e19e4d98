import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { crc32 } from 'node:zlib';
import { describe } from '@jest/globals';
import fc from 'fast-check';
import { parseFilter } from '../../src/model/query/search-query.js';
import * as pages from '../../src/read/search/cursor.js';
import { decodeCursor, encodeCursor } from '../../src/read/stream/position.js';
import { allPages, blockWith, openHistory, panicIn } from '../read/search/support.js';
import { sharedBySuite } from '../support/cleanup.js';
import { fuzz, REFUSED, unlessRefused } from './run.js';
import { applyEdits, edits } from './support.js';
import { typos } from './text-edits.js';

const WORDS = [...'019azAZ_-. \n', 'zzzzzzzzzzz'];
const damage = (cursor, changes) => applyEdits(Buffer.from(cursor), changes).toString('latin1');

describe("a stream's cursor", () => {
  const count = fc.nat(2 ** 30);
  const positions = fc
    .record({
      start: count,
      passed: count,
      ahead: count,
      index: count,
      change: count,
      startTime: fc.option(fc.integer({ min: -8.64e15, max: 8.64e15 }), { nil: undefined }),
      withinChange: fc.option(fc.tuple(fc.nat(3), count, count), { nil: undefined }),
    })
    .map(({ start, passed, ahead, index, change, startTime, withinChange }) => ({
      start,
      startTime,
      next: { height: start + passed, index },
      firstUnreported: start + passed + ahead,
      change,
      tag: '0123abcd',
      withinChange: withinChange && {
        phase: withinChange[0],
        height: withinChange[1],
        index: withinChange[2],
      },
    }));

  fuzz(
    'gives its position back, and is refused after any change',
    { runs: 300, outcomes: [REFUSED], inputs: fc.tuple(positions, edits) },
    async ([position, changes]) => {
      const cursor = encodeCursor(position);
      const damaged = damage(cursor, changes);

      deepStrictEqual(decodeCursor(cursor), position);
      if (damaged === cursor) return 'unchanged';
      strictEqual(await unlessRefused(() => decodeCursor(damaged)), REFUSED);
      return REFUSED;
    },
  );

  const bodies = positions.map((position) => encodeCursor(position).replace(/\.\w+$/, ''));
  fuzz(
    'with a forged checksum is refused, or is the one cursor of a sound position',
    { runs: 300, outcomes: [REFUSED, 'sound'], inputs: typos(bodies, WORDS) },
    async ({ damaged }) => {
      const cursor = `${damaged}.${crc32(damaged).toString(36)}`;
      const position = await unlessRefused(() => decodeCursor(cursor));
      if (position === REFUSED) return REFUSED;
      const { start, next, firstUnreported, change, withinChange } = position;

      strictEqual(encodeCursor(position), cursor);
      ok(start <= next.height && next.height <= firstUnreported);
      ok(
        [start, next.index, firstUnreported, change, ...Object.values(withinChange ?? {})].every(
          (one) => Number.isSafeInteger(one) && one >= 0,
        ),
      );
      return 'sound';
    },
  );
});

describe.each([
  ['failures', 'errors', 'desc'],
  ['failures', 'errors', 'asc'],
  ['groups', 'groups', 'count'],
])('a cursor of %s (%s, %s)', (route, list, order) => {
  const args = { order, limit: 2 };
  const shared = sharedBySuite(async () => {
    const { store, add, search } = await openHistory();
    const text = (word) => panicIn('0123456789abcdef.Shop', word);
    await add(
      ...['one', 'two', 'three', 'four'].map((word, at) => blockWith(at + 1, text(word), text('all'))),
    );
    const ask = (given) => search[route](given);
    return { store, ask, pages: await allPages(ask, args) };
  });

  fuzz(
    'is refused after any change',
    { runs: 150, outcomes: [REFUSED], inputs: fc.tuple(fc.nat(1), edits) },
    async ([page, changes]) => {
      const original = shared.pages[page].next_cursor;
      const cursor = damage(original, changes);
      if (cursor === original) return 'unchanged';

      strictEqual(await unlessRefused(() => shared.ask({ ...args, cursor })), REFUSED);
      return REFUSED;
    },
  );

  const edges = fc.constantFrom(
    -1,
    2 ** 32 - 1,
    2 ** 32,
    1_700_000_001_600,
    8.64e15 + 1,
    2 ** 53 - 1,
    1 - 2 ** 53,
  );
  const number = fc.oneof(fc.nat(9), edges);
  const mostly = (usual) => fc.oneof({ weight: 3, arbitrary: fc.constant(usual) }, number);
  const between = (from, to) => fc.record({ from: mostly(from), to: mostly(to) });
  const pagePositions = fc.record({
    range: fc.record({ heights: between(0, 9), times: between(0, 8.64e15) }),
    height: mostly(4),
    sortKey: fc.tuple(mostly(8), fc.array(number, { maxLength: 4 })).map((parts) => parts.flat()),
  });
  const nameOf = (item) => item.transaction_id ?? item.group_id;

  // A cursor holds no secret, so anyone can make one.
  fuzz(
    'with forged numbers is refused, or lists only what is stored, each once',
    { runs: 80, outcomes: [REFUSED, 'answered'], inputs: pagePositions },
    async (pagePosition) => {
      const query = [parseFilter(args), order];
      const cursor = await shared.store.readForSearch((snapshot) =>
        pages.encodeCursor(
          { summary: (height) => (height < 0 ? undefined : snapshot.summary(height)) },
          query,
          pagePosition,
        ),
      );
      const page = await unlessRefused(() => shared.ask({ ...args, cursor }));
      if (page === REFUSED) return REFUSED;
      const stored = shared.pages.flatMap((one) => one[list]).map(nameOf);
      const listed = page[list].map(nameOf);
      const expected = stored.filter((name) => listed.includes(name));

      // A forged range has counts of its own, and so another order of groups.
      if (route === 'groups') deepStrictEqual(listed.toSorted(), expected.toSorted());
      else deepStrictEqual(listed, expected);
      return 'answered';
    },
  );
});
