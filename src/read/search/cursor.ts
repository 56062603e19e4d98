import { createHash } from 'node:crypto';
import { ANALYSIS_VERSION } from '../../analysis/index.js';
import { invalidArgument, type TxErrorsError } from '../../base/errors.js';

import { quote } from '../../base/text.js';
import { ALL_HEIGHTS, ALL_TIMES, type BlockRange } from '../../model/query/range.js';
import type { SearchSnapshot } from '../../store/search-snapshot.js';

/** Where the next page begins. */
export interface PagePosition {
  /** As the first page resolved it, so that "the last hour" does not move. */
  readonly range: BlockRange;
  /** A held height. The cursor is stale once another block, or none, is held there. */
  readonly height: number;
  /** The place within the listing, in numbers that each route chooses. */
  readonly place: readonly number[];
}

/** An open end of the range is left blank, which keeps most cursors short enough to paste. */
const OPEN_ENDS = [ALL_HEIGHTS.from, ALL_HEIGHTS.to, ALL_TIMES.from, ALL_TIMES.to];
const CURSOR = /^([\w-]{1,400})\.([\w-]{8})\.([\w-]{8})$/;

export function staleCursor(why: string): TxErrorsError {
  return invalidArgument(`cursor is stale: ${why}; start again without it`);
}

/** Cursors hold no secret and need no state, so they outlast a restart. `question` is all that must not change. */
export async function encodeCursor(
  history: SearchSnapshot,
  question: unknown,
  { range, height, place }: PagePosition,
): Promise<string> {
  const { heights, times } = range;
  const numbers = [heights.from, heights.to, times.from, times.to, height, ...place];
  const payload = numbers
    .map((number, at) => (number === OPEN_ENDS[at] ? '' : number.toString(36)))
    .join('_');
  return `${payload}.${digest([question, payload])}.${await dataDigest(history, height)}`;
}

export async function decodeCursor(
  history: SearchSnapshot,
  question: unknown,
  cursor: string,
): Promise<PagePosition> {
  const [, payload = '', ofQuestion, ofData] = CURSOR.exec(cursor) ?? [];
  const numbers = payload
    .split('_')
    .map((digits, at) => (digits === '' ? OPEN_ENDS[at] : parseInt(digits, 36)));
  if (!isBookmark(numbers))
    throw invalidArgument(`cursor must be the next_cursor of an earlier page, but is ${quote(cursor)}`);
  if (ofQuestion !== digest([question, payload]))
    throw invalidArgument(
      'cursor belongs to another request; send it with the route, filters and order that gave it',
    );
  const [lowest, highest, earliest, latest, height, ...place] = numbers;
  if (ofData !== (await dataDigest(history, height)))
    throw staleCursor('it is of another store or version, or its block has been removed');
  return {
    range: { heights: { from: lowest, to: highest }, times: { from: earliest, to: latest } },
    height,
    place,
  };
}

function isBookmark(value: unknown): value is [number, number, number, number, number, ...number[]] {
  if (!Array.isArray(value) || value.length < 5 || !value.every(Number.isSafeInteger)) return false;
  return [value[0], value[1], value[4]].every((height) => height >= 0);
}

async function dataDigest(history: SearchSnapshot, height: number): Promise<string> {
  return digest([ANALYSIS_VERSION, (await history.summary(height))?.id]);
}

function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 8);
}
