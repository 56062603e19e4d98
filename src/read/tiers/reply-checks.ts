import { isObject } from '../../base/json.js';
import { MAX_INDEX, tryParseId } from '../../model/ids.js';
import type { BlockBody, EntryBody, EntryPageBody, GapBody } from '../../model/schema/bodies.js';

// These check what callers rely on. Other fields, a newer version's too, pass unseen.

export function isEntryBody(body: unknown): body is EntryBody {
  return (
    isObject(body) &&
    namesBlock(body) &&
    isId(body.transaction_id) &&
    isIndex(body.index) &&
    isId(body.executor_id) &&
    typeof body.placeholder === 'boolean' &&
    typeof body.error_message === 'string' &&
    body.error_message !== '' &&
    !body.message_cut
  );
}

/** Its state must agree with its entries, so that no short list passes as complete. */
export function isBlockBody(body: unknown): body is BlockBody {
  if (!isObject(body) || !namesBlock(body)) return false;
  const { errors, omitted = [], state } = body;
  if (!isListOf(errors, isEntryBody) || !isListOf(omitted, isIndex)) return false;
  const isInPlace = (entry: EntryBody, position: number): boolean =>
    entry.block_id === body.block_id &&
    entry.block_height === body.block_height &&
    entry.index > (errors[position - 1]?.index ?? -1);
  if (!errors.every(isInPlace)) return false;
  if (omitted.length > 0) return state === 'partial';
  return state === (errors.some(({ placeholder }) => placeholder) ? 'placeholder' : 'complete');
}

export function isEntryPageBody(body: unknown): body is EntryPageBody {
  return (
    isObject(body) &&
    isListOf(body.errors, isEntryBody) &&
    (body.next_cursor === null || typeof body.next_cursor === 'string') &&
    isListOf(body.incomplete, isGapBody)
  );
}

function isGapBody(body: unknown): body is GapBody {
  return isObject(body) && isHeight(body.start_height) && isHeight(body.end_height);
}

function namesBlock({ block_id, block_height, block_timestamp }: Record<string, unknown>): boolean {
  return (
    isId(block_id) &&
    isHeight(block_height) &&
    typeof block_timestamp === 'string' &&
    !Number.isNaN(Date.parse(block_timestamp))
  );
}

function isHeight(value: unknown): boolean {
  return typeof value === 'string' && /^\d{1,16}$/.test(value);
}

function isId(value: unknown): boolean {
  return typeof value === 'string' && tryParseId(value) === value;
}

function isIndex(value: unknown): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= MAX_INDEX;
}

function isListOf<Item>(value: unknown, isItem: (item: unknown) => item is Item): value is Item[] {
  return Array.isArray(value) && value.every(isItem);
}
