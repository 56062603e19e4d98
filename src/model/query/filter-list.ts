import { parseBoolean } from '../../base/booleans.js';
import { invalidArgument } from '../../base/errors.js';
import { isObject } from '../../base/json.js';
import { quote } from '../../base/text.js';
import type { Contents, Operator, Subject } from '../schema/stream.js';
import { checkNames, parseWord } from './arguments.js';
import { FIELD_KINDS, type FieldKind, type Scalar } from './field-kinds.js';
import { foldCase, type Criteria } from './filter.js';

const MAX_FILTERS = 100;
const MAX_VALUE_LENGTH = 4096;

export const FILTER_KEYS = { field: 0, operator: 0, value: 0, ignore_case: 0 };
const ROLES = ['payer', 'proposer', 'authorizers'];
const CONTRACT_FIELDS = ['contract', 'contracts'];

const COMPARISONS = {
  eq: (held: Scalar, wanted: Scalar) => held === wanted,
  ne: (held: Scalar, wanted: Scalar) => held !== wanted,
  gt: (held: Scalar, wanted: Scalar) => held > wanted,
  lt: (held: Scalar, wanted: Scalar) => held < wanted,
  gte: (held: Scalar, wanted: Scalar) => held >= wanted,
  lte: (held: Scalar, wanted: Scalar) => held <= wanted,
};

const PART_TESTS = {
  contains: (held: string, part: string) => held.includes(part),
  starts_with: (held: string, part: string) => held.startsWith(part),
  ends_with: (held: string, part: string) => held.endsWith(part),
};

const OPERATORS = Object.keys({ ...COMPARISONS, ...PART_TESTS } satisfies Record<
  Operator,
  unknown
>) as Operator[];

/** A list of filters, checked and ready. */
export interface FilterList {
  readonly matches: (content: Contents[Subject]) => boolean;
  /** It cannot be decided for entries whose accounts are not indexed. */
  readonly needsAccounts: boolean;
  /** What every match also satisfies, so that the search index can find the candidates. */
  readonly criteria: Criteria;
  /** Equal only for selections that match the same. A time such as -1h stands in it as the moment that it meant. */
  readonly identity: string;
  readonly terms: readonly Term[];
  readonly mustAllHold: boolean;
}

/** One filter. */
export interface Term {
  readonly field: string;
  readonly operator: Operator;
  readonly ignoresCase: boolean;
  /** The value as it was written, and then as it is compared. */
  readonly given: Scalar | null;
  readonly wanted: Scalar | null;
  /** For one value that is not null. */
  readonly test: (held: Scalar) => boolean;
}

/** Checks `filters` and `filter_op` as a request has them. With no filters, everything matches. */
export function parseFilterList(subject: Subject, filters: unknown, filterOp: unknown): FilterList {
  const isAll = parseWord(filterOp ?? 'and', 'filter_op', ['and', 'or']) === 'and';
  const list: unknown = filters ?? [];
  if (!Array.isArray(list))
    throw invalidArgument(`filters must be a list of {field, operator, value}, but is ${quote(list)}`);
  if (list.length > MAX_FILTERS)
    throw invalidArgument(`filters has ${list.length} items; give at most ${MAX_FILTERS}`);
  const terms = list.map((filter: unknown, position) => parseTerm(subject, filter, `filters[${position}]`));
  const mustAllHold = isAll || terms.length <= 1;
  return {
    matches: (content) => terms[mustAllHold ? 'every' : 'some']((term) => holds(term, content)),
    needsAccounts: terms.some(({ field }) => namesAccounts(field)),
    criteria: mustAllHold ? terms.reduce((all, term) => ({ ...all, ...criteriaOf(term) }), {}) : {},
    identity: JSON.stringify([mustAllHold, ...terms.map(identityOf)]),
    terms,
    mustAllHold,
  };
}

/** Such an operator takes its value as plain text, whatever the kind of the field. */
export function isPartOperator(operator: string): operator is keyof typeof PART_TESTS {
  return Object.hasOwn(PART_TESTS, operator);
}

function parseTerm(subject: Subject, filter: unknown, name: string): Term {
  if (!isObject(filter))
    throw invalidArgument(`${name} must be {field, operator, value}, but is ${quote(filter)}`);
  checkNames(Object.keys(filter), FILTER_KEYS, name);
  const kinds: Readonly<Record<string, FieldKind>> = FIELD_KINDS[subject];
  const field = parseWord(filter.field, `${name}.field`, Object.keys(kinds));
  const operator = parseWord(filter.operator ?? 'eq', `${name}.operator`, OPERATORS);
  const ignoresCase = parseBoolean(filter.ignore_case ?? false, `${name}.ignore_case`);
  const label = `${name}.value, for ${field},`;
  const value = parseValue(filter.value, label);
  const term = { field, operator, ignoresCase, given: value };
  if (value === null) {
    if (operator === 'eq' || operator === 'ne')
      return { ...term, wanted: null, test: () => operator === 'ne' };
    throw invalidArgument(`${label} is null, which goes only with eq and ne`);
  }

  const fold = <T extends Scalar>(text: T): T | string =>
    ignoresCase && typeof text === 'string' ? foldCase(text) : text;
  // The field was chosen from among these kinds.
  const { parse, read = (held: Scalar) => held, parsePart = String } = kinds[field] as FieldKind;
  if (isPartOperator(operator)) {
    const part = fold(parsePart(String(value)));
    return { ...term, wanted: part, test: (held) => PART_TESTS[operator](fold(String(held)), part) };
  }
  const wanted = parse(value, label);
  const folded = fold(wanted);
  const length = CONTRACT_FIELDS.includes(field) && isBareAddress(wanted) ? wanted.length : undefined;
  const comparable = length ? (held: Scalar) => String(held).slice(0, length) : read;
  return { ...term, wanted, test: (held) => COMPARISONS[operator](fold(comparable(held)), folded) };
}

function parseValue(value: unknown, label: string): Scalar | null {
  if (value === null || typeof value === 'number' || typeof value === 'boolean') return value;
  if (value === undefined) throw invalidArgument(`${label} is missing`);
  if (typeof value !== 'string')
    throw invalidArgument(
      `${label} must be a single value, but is ${quote(value)}; for several, use filter_op "or"`,
    );
  if (value.length > MAX_VALUE_LENGTH)
    throw invalidArgument(`${label} has ${value.length} characters; give at most ${MAX_VALUE_LENGTH}`);
  return value.toWellFormed();
}

export function isBareAddress(wanted: Scalar | null): wanted is string {
  return typeof wanted === 'string' && /^A\.[0-9a-f]{16}$/.test(wanted);
}

export function namesAccounts(field: string): boolean {
  return field === 'account' || ROLES.includes(field);
}

export function holds({ field, operator, wanted, test }: Term, content: object): boolean {
  const fields = content as Record<string, Scalar | Scalar[] | null | undefined>;
  const held =
    field === 'account' && fields.payer ? ROLES.flatMap((role) => fields[role] ?? []) : fields[field];
  if (held === null || held === undefined) return operator === (wanted === null ? 'eq' : 'ne');
  return Array.isArray(held) ? held.some(test) : test(held);
}

// JSON would write a number such as 1e999 as null, which is another filter.
function identityOf({ field, operator, ignoresCase, wanted }: Term): unknown[] {
  return [field, operator, ignoresCase, typeof wanted, String(wanted)];
}

function criteriaOf({ field, operator, ignoresCase, wanted }: Term): Criteria {
  if (wanted === null) return {};
  const value = String(wanted);
  if (field === 'error_message' && (operator === 'eq' || isPartOperator(operator)))
    return { text: foldCase(value) };
  if (operator !== 'eq' || ignoresCase) return {};
  if (field === 'error_code' && Number.isInteger(wanted)) return { errorCode: Number(wanted) };
  if (field === 'group_id') return { groupId: value };
  if (field === 'transaction_id') return { transactionIds: [value] };
  if (CONTRACT_FIELDS.includes(field)) return { contract: value };
  return namesAccounts(field) ? { account: value } : {};
}
