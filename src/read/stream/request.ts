import { createHash } from 'node:crypto';
import { serialize } from 'node:v8';
import { parseBoolean } from '../../base/booleans.js';
import { invalidArgument, messageOf } from '../../base/errors.js';
import { isObject } from '../../base/json.js';
import { oneLine, quote } from '../../base/text.js';
import { checkNames, parseMaxMessageLength, parseChoice } from '../../model/query/arguments.js';
import { parseFilterList, type FilterList } from '../../model/query/filter-list.js';
import { parseMoment, timeOf } from '../../model/query/range.js';
import type { StreamRequest, Subject } from '../../model/schema/stream.js';

export const MAX_REQUEST_BYTES = 64 * 1024;

const REQUEST_KEYS: Record<keyof StreamRequest, 0> = {
  subject: 0,
  start_from: 0,
  read_until: 0,
  ignore_live: 0,
  filters: 0,
  filter_op: 0,
  cursor: 0,
  report_filled: 0,
  skip_pruned: 0,
  max_message_length: 0,
};

export type Bound = { readonly height: number } | { readonly belowHead: number } | { readonly time: number };

/** A request that has been checked as far as it can be without the store. */
export interface Subscription {
  readonly subject: Subject;
  readonly start: Bound;
  readonly end: Bound | undefined;
  readonly ignoresLive: boolean;
  readonly filters: FilterList;
  readonly cursor: string | undefined;
  readonly reportsFilled: boolean;
  readonly skipsPruned: boolean;
  readonly maxMessageLength: number | undefined;
  /** Requests have the same digest only if they differ in nothing but where they begin and end. */
  readonly digest: string;
}

export function parseRequestText(text: string): Subscription {
  let request: unknown;
  try {
    request = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch (cause) {
    throw invalidArgument(
      `the request is not valid JSON (${oneLine(messageOf(cause))}); {} asks for all new failures`,
    );
  }
  return parseRequest(request);
}

/** A field that is null counts as left out. */
export function parseRequest(request: unknown): Subscription {
  if (!isObject(request))
    throw invalidArgument(
      `the request must be a JSON object, such as {"start_from": -100}, but is ${quote(request)}`,
    );
  checkNames(Object.keys(request), REQUEST_KEYS, 'a stream');
  const subject = parseChoice(request.subject ?? 'errors', 'subject', ['errors', 'blocks']);
  const cursor = request.cursor ?? undefined;
  if (cursor !== undefined && typeof cursor !== 'string')
    throw invalidArgument(`cursor must be the text that a frame carried, but is ${quote(cursor)}`);
  const start = parseBound(request.start_from ?? 0, 'start_from', 'start') ?? { belowHead: 0 };
  const end = parseBound(request.read_until ?? 0, 'read_until', 'end');
  const ignoresLive = parseBoolean(request.ignore_live ?? false, 'ignore_live');
  const filters = parseFilterList(subject, request.filters, request.filter_op);
  const options = {
    subject,
    reportsFilled: parseBoolean(request.report_filled ?? false, 'report_filled'),
    skipsPruned: parseBoolean(request.skip_pruned ?? false, 'skip_pruned'),
    maxMessageLength: parseMaxMessageLength(request.max_message_length ?? undefined),
  };
  const conditions = filters.conditions.map(({ field: _field, given: _given, ...compared }) => compared);
  // JSON would write a number such as 1e999 as null, which is another filter.
  const identity = serialize([options, filters.mustAllHold, conditions]);
  const digest = createHash('sha256').update(identity).digest('base64');
  return { start, end, ignoresLive, cursor: cursor?.trim(), filters, digest, ...options };
}

/** Returns undefined for 0, which stands for the default. */
function parseBound(value: unknown, name: string, edge: 'start' | 'end'): Bound | undefined {
  const text = typeof value === 'number' || typeof value === 'string' ? String(value).trim() : '';
  const number = Number(text);
  if (/^-?\d+$/.test(text) && Number.isSafeInteger(number))
    return number === 0 ? undefined : number < 0 ? { belowHead: -number } : { height: number };
  try {
    return { time: timeOf(parseMoment(text, name, edge), Date.now()) };
  } catch {
    const forms =
      'a height, -N for N below the head, a time with a zone (2026-01-02T03:04:05Z), a date, or -24h';
    throw invalidArgument(`${name} must be 0, ${forms}, but is ${quote(value)}`);
  }
}
