// The filter syntax of searches, groups and counts: `error_code=1101&q=balance`.
import { invalidArgument } from '../../base/errors.js';
import type { FilterArguments } from '../schema/parameters.js';
import { FIELDS, type Field } from './fields.js';
import type { Criteria } from './filter.js';
import { matcherOf, type Condition, type Matcher } from './matcher.js';
import { parseRange, type BlockRangeRequest } from './range.js';

const MAX_LIST_LENGTH = 100;
const MAX_TEXT_LENGTH = 1000;

export interface FilterRequest {
  readonly range: BlockRangeRequest;
  readonly criteria: Criteria;
}

export function parseFilter(args: FilterArguments): FilterRequest {
  return { range: parseRange(args), criteria: parseSearchQuery(args).criteria };
}

/** Reads the parameters that test a field. All that are given must hold. */
export function parseSearchQuery(args: FilterArguments): Matcher {
  const clauses = Object.entries(FIELDS.errors).map(([name, field]) => {
    const value = field.parameter && args[field.parameter];
    return value === undefined ? [] : conditionsOf(name, field, String(value));
  });
  return matcherOf(clauses.filter((clause) => clause.length > 0));
}

function conditionsOf(name: string, field: Field, text: string): Condition[] {
  const { parameter = name, parseParameter = field.type.parse } = field;
  if (field.criterion === 'text') {
    if (text.length > MAX_TEXT_LENGTH)
      throw invalidArgument(
        `${parameter} has ${text.length} characters; search for at most ${MAX_TEXT_LENGTH}`,
      );
    // Spaces count. An empty text is part of every message, so it is no condition.
    return text === '' ? [] : [{ name, field, operator: 'contains', ignoresCase: true, wanted: text }];
  }
  const items = field.takesList ? text.split(/[,\s]+/).filter((item) => item !== '') : [text.trim()];
  if (items.length === 0 || items.length > MAX_LIST_LENGTH)
    throw invalidArgument(
      `${parameter} must list from 1 to ${MAX_LIST_LENGTH} values, but has ${items.length}`,
    );
  const test = { name, field, operator: 'eq', ignoresCase: false } as const;
  return items.map((item) => ({ ...test, wanted: parseParameter(item, parameter) }));
}
