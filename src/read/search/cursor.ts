import { createHash } from 'node:crypto';
import { ANALYSIS_VERSION } from '../../analysis/index.js';
import { invalidArgument, type TxErrorsError } from '../../base/errors.js';
import { ALL_HEIGHTS, ALL_TIMES, type BlockRange } from '../../model/query/range.js';
import type { SearchSnapshot } from '../../store/search-snapshot.js';
import { decodeNumbers, encodeNumbers, invalidPageCursor } from '../cursors.js';

/** Where the next page begins. */
export interface PagePosition {
  /** The range stays as the first page resolved it, so that "the last hour" does not move. */
  readonly range: BlockRange;
  /** A stored height. The cursor is stale once another block, or none, is stored there. */
  readonly height: number;
  /** Identifies the last item of the page, in numbers that each route chooses. */
  readonly sortKey: readonly number[];
}

/** An open end of the range is left blank, which keeps most cursors short enough to paste. */
const OPEN_ENDS = [ALL_HEIGHTS.from, ALL_HEIGHTS.to, ALL_TIMES.from, ALL_TIMES.to];
const CURSOR = /^([\w-]{1,400})\.([\w-]{8})\.([\w-]{8})$/;

export function staleCursor(why: string): TxErrorsError {
  return invalidArgument(`cursor is stale: ${why}; start again without it`);
}

/** `query` is all that must stay the same from page to page. The cursor holds a digest of it. */
export async function encodeCursor(
  snapshot: SearchSnapshot,
  query: unknown,
  { range, height, sortKey }: PagePosition,
): Promise<string> {
  const { heights, times } = range;
  const numbers = [heights.from, heights.to, times.from, times.to, height, ...sortKey];
  const payload = encodeNumbers(numbers.map((number, at) => (number === OPEN_ENDS[at] ? undefined : number)));
  return `${payload}.${digest([query, payload])}.${await dataDigest(snapshot, height)}`;
}

export async function decodeCursor(
  snapshot: SearchSnapshot,
  query: unknown,
  cursor: string,
): Promise<PagePosition> {
  const [, payload = '', ofQuery, ofData] = CURSOR.exec(cursor) ?? [];
  const numbers = decodeNumbers(payload).map((number, at) => number ?? OPEN_ENDS[at]);
  if (!isValid(numbers)) throw invalidPageCursor(cursor);
  if (ofQuery !== digest([query, payload]))
    throw invalidArgument(
      'cursor belongs to another request; send it with the route, filters and order that gave it',
    );
  const [lowest, highest, earliest, latest, height, ...sortKey] = numbers;
  if (ofData !== (await dataDigest(snapshot, height)))
    throw staleCursor('it is of another store or version, or its block has been removed');
  return {
    range: { heights: { from: lowest, to: highest }, times: { from: earliest, to: latest } },
    height,
    sortKey,
  };
}

function isValid(value: unknown): value is [number, number, number, number, number, ...number[]] {
  if (!Array.isArray(value) || value.length < 5 || !value.every(Number.isSafeInteger)) return false;
  return [value[0], value[1], value[4]].every((height) => height >= 0);
}

async function dataDigest(snapshot: SearchSnapshot, height: number): Promise<string> {
  return digest([ANALYSIS_VERSION, (await snapshot.summary(height))?.id]);
}

function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 8);
}
