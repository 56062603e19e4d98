import { TxErrorsError } from '../base/errors.js';
import type { Entry } from '../model/records.js';

/** A read or a reply up to this size never waits for others. */
export const SMALL_BYTES = 128 * 1024;
/** A page of entries or groups ends with the one that passes this size. */
export const PAGE_BYTES = 2 * 2 ** 20;
/** The bytes that an entry counts for, on top of its message. */
export const BYTES_PER_ENTRY = 512;

export function bytesOf({ errorMessage }: Pick<Entry, 'errorMessage'>): number {
  return BYTES_PER_ENTRY + Buffer.byteLength(errorMessage);
}

/** A read was abandoned, because its entries exceed its `maxBytes`. */
export class ReadTooLarge extends TxErrorsError {
  /** `entriesWithin` says how many entries fitted the limit. Only `failuresOf` has to count them exactly. */
  constructor(readonly entriesWithin: number) {
    super('internal', 'the entries are larger than this read may be');
  }
}

/** Gives a function that passes the entries of one read through, and throws `ReadTooLarge` past `maxBytes`. */
export function byteLimit(maxBytes = Infinity): <Some extends Entry>(entry: Some) => Some {
  let bytes = 0;
  let count = 0;
  return (entry) => {
    if (maxBytes < Infinity && (bytes += bytesOf(entry)) > maxBytes) throw new ReadTooLarge(count);
    count++;
    return entry;
  };
}

/** The entries that make up a page: at most `limit`, and none after the one that passes `PAGE_BYTES`. */
export function pageOf<Some extends Entry>(entries: readonly Some[], limit: number): Some[] {
  let bytes = 0;
  const last = entries.findIndex((entry) => (bytes += bytesOf(entry)) > PAGE_BYTES);
  return entries.slice(0, last < 0 ? limit : Math.min(limit, last + 1));
}
