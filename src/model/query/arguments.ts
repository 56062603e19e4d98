import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseAddress, parseId, parseIndex, tryParseAddress, type Id } from '../ids.js';
import { PAGE_LIMIT, type FilterArguments } from '../schema/parameters.js';
import { foldCase, type Criteria } from './filter.js';
import { parseRange, type BlockRangeRequest } from './range.js';

const MAX_TRANSACTION_IDS = 100;
const MAX_TEXT_LENGTH = 1000;

export interface FilterRequest {
  readonly range: BlockRangeRequest;
  readonly criteria: Criteria;
}

/** Refuses a parameter that `described` lacks. `owner` is what takes them, such as "this route". */
export function checkNames(names: readonly string[], described: object, owner: string): void {
  const unknown = names.find((name) => !Object.hasOwn(described, name));
  if (unknown === undefined) return;
  const known = Object.keys(described).join(', ') || 'none';
  throw invalidArgument(`unknown parameter ${quote(unknown)}; ${owner} takes ${known}`);
}

export function parseFilter(args: FilterArguments): FilterRequest {
  function read<Value>(
    name: keyof FilterArguments,
    parse: (text: string, name: string) => Value,
  ): Value | undefined {
    const value = args[name];
    return value === undefined ? undefined : parse(String(value).trim(), name);
  }
  return {
    range: parseRange(read),
    criteria: {
      errorCode: read('error_code', parseIndex),
      contract: read('contract', parseContract),
      groupId: read('group_id', parseGroupId),
      account: read('account', parseAddress),
      transactionIds: read('transaction_id', parseTransactionIds),
      text: parseText(String(args.q ?? ''), 'q'),
    },
  };
}

/** Gives `A.<address>.<Name>`, or `A.<address>` for a bare address. */
export function parseContract(text: string, name: string): string {
  const [, address = '', contract = ''] = /^(?:a\.)?([^.]+)(\.[a-z_]\w{0,255})?$/i.exec(text) ?? [];
  const parsed = tryParseAddress(address);
  if (parsed) return `A.${parsed}${contract}`;
  throw invalidArgument(
    `${name} must be A.<address>.<Name> or an address, but is ${quote(text)}; to find a name alone, search for it as text`,
  );
}

export function parseGroupId(text: string, name: string): string {
  if (/^[0-9a-f]{16}$/i.test(text)) return text.toLowerCase();
  throw invalidArgument(`${name} must be the 16 hex digits of a group, but is ${quote(text)}`);
}

function parseTransactionIds(text: string, name: string): Id[] {
  const items = text.split(/[,\s]+/).filter((item) => item !== '');
  if (items.length === 0 || items.length > MAX_TRANSACTION_IDS)
    throw invalidArgument(`${name} must list from 1 to ${MAX_TRANSACTION_IDS} ids, but has ${items.length}`);
  return [...new Set(items.map((item) => parseId(item, name)))].sort();
}

/** Spaces count. An empty text is part of every message, and so no criterion. */
function parseText(text: string, name: string): string | undefined {
  if (text.length > MAX_TEXT_LENGTH)
    throw invalidArgument(`${name} has ${text.length} characters; search for at most ${MAX_TEXT_LENGTH}`);
  return text === '' ? undefined : foldCase(text);
}

export function parseLimit(value: string | number | undefined): number {
  const text = String(value ?? PAGE_LIMIT.default);
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= PAGE_LIMIT.max) return Number(text);
  throw invalidArgument(`limit must be a whole number from 1 to ${PAGE_LIMIT.max}, but is ${quote(text)}`);
}

export function parseMaxMessageLength(value: unknown): number | undefined {
  return value === undefined ? undefined : parseIndex(value, 'max_message_length');
}

export function parseChoice<const Choice extends string>(
  text: string,
  name: string,
  choices: readonly Choice[],
): Choice {
  const choice = choices.find((candidate) => candidate === text.toLowerCase());
  if (choice) return choice;
  throw invalidArgument(`${name} must be one of ${choices.join(', ')}, but is ${quote(text)}`);
}

/** As `parseChoice`, for a value of JSON. */
export function parseWord<const Word extends string>(
  value: unknown,
  name: string,
  words: readonly Word[],
): Word {
  return parseChoice(typeof value === 'string' ? value.trim() : quote(value), name, words);
}
