import type { Contents, Operator, Subject } from '../schema/stream.js';
import { CONTRACT, type Scalar } from './field-types.js';
import type { Field } from './fields.js';
import { foldCase, type Criteria } from './filter.js';

const OPERATIONS: Record<Operator, (actual: Scalar, wanted: Scalar) => boolean> = {
  eq: (actual, wanted) => actual === wanted,
  ne: (actual, wanted) => actual !== wanted,
  gt: (actual, wanted) => actual > wanted,
  lt: (actual, wanted) => actual < wanted,
  gte: (actual, wanted) => actual >= wanted,
  lte: (actual, wanted) => actual <= wanted,
  contains: (actual, part) => String(actual).includes(String(part)),
  starts_with: (actual, part) => String(actual).startsWith(String(part)),
  ends_with: (actual, part) => String(actual).endsWith(String(part)),
};

export const OPERATORS = Object.keys(OPERATIONS) as Operator[];

/** One test of one field. */
export interface Condition {
  readonly name: string;
  readonly field: Field;
  readonly operator: Operator;
  readonly ignoresCase: boolean;
  /** The value in the form that is compared. Null goes only with `eq` and `ne`. */
  readonly wanted: Scalar | null;
}

/** What a search's query and a list of filters both become. */
export interface Matcher {
  readonly matches: (content: Contents[Subject]) => boolean;
  /** If set, `matches` means nothing for an entry whose accounts are not indexed. */
  readonly needsAccounts: boolean;
  /** Every match also meets these, so the search index can find the candidates. */
  readonly criteria: Criteria;
  readonly clauses: readonly (readonly Condition[])[];
}

/** Content matches if at least one condition of each clause holds. */
export function matcherOf(clauses: readonly (readonly Condition[])[]): Matcher {
  const tests = clauses.map((clause) => clause.map(contentTest));
  return {
    clauses,
    matches: (content) => tests.every((clause) => clause.some((test) => test(content))),
    needsAccounts: clauses.flat().some(({ field }) => field.needsAccounts),
    criteria: clauses.reduce((all, clause) => ({ ...all, ...criteriaOf(clause) }), {}),
  };
}

/** Such an operator compares plain text, whatever the type of the field. */
export function isPartOperator(operator: Operator): boolean {
  return ['contains', 'starts_with', 'ends_with'].includes(operator);
}

export function isBareAddress(wanted: Scalar | null): wanted is string {
  return typeof wanted === 'string' && /^A\.[0-9a-f]{16}$/.test(wanted);
}

/** Gives the test of one value of the field. */
export function valueTest(condition: Condition): (value: Scalar | null) => boolean {
  const { field, operator, ignoresCase, wanted } = condition;
  const fold = (value: Scalar): Scalar =>
    ignoresCase && typeof value === 'string' ? foldCase(value) : value;
  if (wanted === null) return (value) => (value === null) === (operator === 'eq');
  let read = field.type.read ?? ((value) => value);
  if (isPartOperator(operator)) read = String;
  else if (field.type === CONTRACT && isBareAddress(wanted))
    read = (value) => String(value).slice(0, wanted.length);
  const folded = fold(wanted);
  return (value) => (value === null ? operator === 'ne' : OPERATIONS[operator](fold(read(value)), folded));
}

function contentTest(condition: Condition): (content: object) => boolean {
  const test = valueTest(condition);
  const names = condition.field.anyOf ?? [condition.name];
  return (content) =>
    names.some((name) => {
      const value = (content as Record<string, Scalar | Scalar[] | null | undefined>)[name] ?? null;
      return Array.isArray(value) ? value.some(test) : test(value);
    });
}

function criteriaOf(clause: readonly Condition[]): Criteria {
  const { criterion, takesList } = clause[0]?.field ?? {};
  const values = clause.map((one) => (one.field.criterion === criterion ? indexedValueOf(one) : undefined));
  if (!criterion || values.includes(undefined)) return {};
  if (takesList) return { [criterion]: [...new Set(values)].sort() };
  return values.length === 1 ? { [criterion]: values[0] } : {};
}

/** The value to look up in the index, or undefined if the index cannot answer this condition. */
function indexedValueOf({ field, operator, ignoresCase, wanted }: Condition): Scalar | undefined {
  if (wanted === null || (typeof wanted === 'number' && !Number.isSafeInteger(wanted))) return undefined;
  if (field.criterion === 'text' && (operator === 'eq' || isPartOperator(operator)))
    return foldCase(String(wanted));
  return operator === 'eq' && !ignoresCase ? wanted : undefined;
}
