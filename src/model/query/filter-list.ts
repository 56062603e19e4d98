// The filter syntax of streams, keep rules and alerts: a JSON list of `{field, operator, value}`.
import { parseBoolean } from '../../base/booleans.js';
import { invalidArgument } from '../../base/errors.js';
import { isObject } from '../../base/json.js';
import { quote } from '../../base/text.js';
import type { Subject } from '../schema/stream.js';
import { checkNames, parseChoice } from './arguments.js';
import type { Scalar } from './field-types.js';
import { FIELDS, type Field } from './fields.js';
import { isPartOperator, matcherOf, OPERATORS, type Condition, type Matcher } from './matcher.js';

const MAX_FILTERS = 100;
const MAX_VALUE_LENGTH = 4096;

export const FILTER_KEYS = { field: 0, operator: 0, value: 0, ignore_case: 0 };

export interface ListedCondition extends Condition {
  /** The value as it was written. */
  readonly given: Scalar | null;
}

export interface FilterList extends Matcher {
  readonly conditions: readonly ListedCondition[];
  readonly mustAllHold: boolean;
}

/** Checks `filters` and `filter_op` as a request has them. With no filters, everything matches. */
export function parseFilterList(subject: Subject, filters: unknown, filterOp: unknown): FilterList {
  const isAnd = parseChoice(filterOp ?? 'and', 'filter_op', ['and', 'or']) === 'and';
  const list: unknown = filters ?? [];
  if (!Array.isArray(list))
    throw invalidArgument(`filters must be a list of {field, operator, value}, but is ${quote(list)}`);
  if (list.length > MAX_FILTERS)
    throw invalidArgument(`filters has ${list.length} items; give at most ${MAX_FILTERS}`);
  const conditions = list.map((filter: unknown, at) => parseCondition(subject, filter, `filters[${at}]`));
  const mustAllHold = isAnd || conditions.length <= 1;
  const clauses = mustAllHold ? conditions.map((condition) => [condition]) : [conditions];
  return { ...matcherOf(clauses), conditions, mustAllHold };
}

function parseCondition(subject: Subject, filter: unknown, path: string): ListedCondition {
  if (!isObject(filter))
    throw invalidArgument(`${path} must be {field, operator, value}, but is ${quote(filter)}`);
  checkNames(Object.keys(filter), FILTER_KEYS, path);
  const name = parseChoice(filter.field, `${path}.field`, Object.keys(FIELDS[subject]));
  const field = FIELDS[subject][name] as Field;
  const operator = parseChoice(filter.operator ?? 'eq', `${path}.operator`, OPERATORS);
  const ignoresCase = parseBoolean(filter.ignore_case ?? false, `${path}.ignore_case`);
  const label = `${path}.value, for ${name},`;
  const given = checkValue(filter.value, label);
  const condition = { name, field, operator, ignoresCase, given };
  if (given === null) {
    if (operator === 'eq' || operator === 'ne') return { ...condition, wanted: null };
    throw invalidArgument(`${label} is null, which goes only with eq and ne`);
  }
  const { parse, parsePart = String } = field.type;
  return { ...condition, wanted: isPartOperator(operator) ? parsePart(String(given)) : parse(given, label) };
}

function checkValue(value: unknown, label: string): Scalar | null {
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
