import { invalidArgument, messageOf } from '../base/errors.js';
import { isObject, plainName, type JsonObject } from '../base/json.js';
import { ambiguityIn, parseDuration } from '../base/quantities.js';
import { quote } from '../base/text.js';
import { checkNames } from '../model/query/arguments.js';
import { FIRST_BLOCK_TIME } from '../model/query/field-types.js';
import { FILTER_KEYS, parseFilterList, type FilterList } from '../model/query/filter-list.js';
import { filterMistakeIn } from '../model/query/filter-mistakes.js';
import { tryParseMoment, type TimeRange } from '../model/query/range.js';
import type { KeepRuleBody } from '../model/schema/retention.js';

export const MAX_RULES = 1000;

/** Up to this number, `6m` is usually meant as months, and the mistake would show only when entries go. */
const MOST_MONTHS = 36;

/** Joiners are invisible, but Persian words and many emoji need them. */
const NAME = /^(?:\P{C}|\p{Join_Control}){1,100}$/u;
const RULE_KEYS = { name: 0, filters: 0, filter_op: 0, retain: 0, expires: 0 };

/** Protects the entries that match, for `retainMs` after the time of their block. */
export interface KeepRule {
  readonly body: KeepRuleBody;
  readonly selection: FilterList;
  readonly retainMs: number;
  readonly expiresAt: number;
}

/** Gives the range of block times that the rule protects at the moment `now`. */
export function protectedTimes({ retainMs, expiresAt }: KeepRule, now: number): TimeRange {
  return { from: now - retainMs + 1, to: expiresAt };
}

/** Parses the content of `--keep-rules`. It refuses whatever it does not understand, because a lost rule loses data. */
export function parseRules(document: unknown): KeepRule[] {
  const list = isObject(document) ? withKeys(document, { rules: 0 }, 'the file').rules : undefined;
  if (!Array.isArray(list))
    throw invalidArgument(
      'it must hold "rules:" and a list of {name, filters}; for no rules, write "rules: []"',
    );
  if (list.length > MAX_RULES)
    throw invalidArgument(`it has ${list.length} rules; give at most ${MAX_RULES}`);
  const names = new Set<string>();
  return list.map((definition: unknown, position) => {
    const rule = parseRule(definition, 'file', `number ${position + 1}`);
    const { name } = rule.body;
    if (names.has(name)) throw invalidArgument(`two rules are named ${quote(name)}; rename one`);
    names.add(name);
    return rule;
  });
}

/** Parses a new rule, and refuses one with a mistake. Errors name the rule, or else use `fallbackName`. */
export function parseRule(definition: unknown, source: KeepRuleBody['source'], fallbackName = ''): KeepRule {
  const rule = readRule(definition, source, fallbackName);
  const mistake = mistakeIn(rule);
  if (mistake) throw invalidArgument(mistake);
  return rule;
}

/**
 * Parses a rule without looking for mistakes. Earlier releases stored rules that are refused today, and their stores
 * must still open.
 */
export function readRule(
  definition: unknown,
  source: KeepRuleBody['source'],
  fallbackName: string,
): KeepRule {
  const name = isObject(definition)
    ? Object.entries(definition).find(([key]) => plainName(key) === 'name')?.[1]
    : undefined;
  try {
    if (!isObject(definition))
      throw invalidArgument(`it must be {name, filters}, but is ${quote(definition)}`);
    return ruleOf(withKeys(definition, RULE_KEYS, 'a rule'), source);
  } catch (cause) {
    const label = typeof name === 'string' ? quote(name) : fallbackName;
    throw invalidArgument(`rule ${label}: ${messageOf(cause)}`, { cause });
  }
}

/** Says why the rule protects less than it seems to, and how to correct it. Undefined if it has no such mistake. */
export function mistakeIn(rule: KeepRule): string | undefined {
  const mistake = mistakeInRetain(rule) ?? filterMistakeIn(rule.selection) ?? mistakeInExpiry(rule);
  return mistake && `rule ${quote(rule.body.name)}: ${mistake}`;
}

function mistakeInRetain({ body: { retain }, retainMs }: KeepRule): string | undefined {
  if (retain === null) return undefined;
  if (retainMs === 0) return 'retain is 0, which would protect nothing; leave it out to protect for ever';
  const [, minutes] = /^([\d.]+) *m$/.exec(retain) ?? [];
  if (Number(minutes) <= MOST_MONTHS)
    return `retain is ${quote(retain)}, which could be months or minutes; write days as 180d, or minutes as 0h${minutes}m`;
  const ambiguity = ambiguityIn(retain);
  return ambiguity && `retain is ${quote(retain)}, ${ambiguity}`;
}

function mistakeInExpiry({ body: { expires }, expiresAt, selection }: KeepRule): string | undefined {
  const starts = selection.conditions.map(({ name, operator, wanted }) =>
    name === 'block_timestamp' && ['eq', 'gt', 'gte'].includes(operator) ? Number(wanted) : -Infinity,
  );
  const start = selection.mustAllHold ? Math.max(...starts) : Math.min(...starts);
  if (expiresAt >= Math.max(start, FIRST_BLOCK_TIME)) return undefined;
  return `expires is ${quote(expires)}, before the first block that the rule could match; give a later time`;
}

function ruleOf(fields: JsonObject, source: KeepRuleBody['source']): KeepRule {
  const name = textIn(fields, 'name');
  if (!name || !NAME.test(name)) throw invalidArgument('name must be a text of 1 to 100 visible characters');
  const filters = Array.isArray(fields.filters)
    ? fields.filters.map((filter: unknown, at) =>
        isObject(filter) ? withKeys(filter, FILTER_KEYS, `filters[${at}]`) : filter,
      )
    : (fields.filters ?? []);
  const selection = parseFilterList('errors', filters, fields.filter_op);
  const [retain, expires] = [textIn(fields, 'retain'), textIn(fields, 'expires')];
  const filterOp = textIn(fields, 'filter_op')?.toLowerCase() ?? 'and';
  return {
    body: { name, filters: [filters].flat(), filter_op: filterOp, retain, expires, source },
    selection,
    retainMs: retain === null ? Infinity : parseDuration(retain, 'retain'),
    expiresAt: expires === null ? Infinity : parseExpiry(expires),
  };
}

function parseExpiry(text: string): number {
  const moment = tryParseMoment(text, 'end');
  if (moment) return moment.at;
  throw invalidArgument(
    `expires must be a time or a date, as 2027-01-31T12:00:00Z or 2027-01-31, but is ${quote(text)}; for an age, use retain`,
  );
}

function textIn(fields: JsonObject, name: string): string | null {
  const value = fields[name] ?? null;
  if (value === null) return null;
  if (typeof value === 'string' || typeof value === 'number') return String(value).trim();
  throw invalidArgument(`${name} must be a text, but is ${quote(value)}`);
}

/** Takes `Filter-Op` and `filterOp` for `filter_op`, and refuses any other key. */
function withKeys(object: JsonObject, known: object, owner: string): JsonObject {
  const spelled = (key: string): string =>
    Object.keys(known).find((name) => plainName(name) === plainName(key)) ?? key;
  const keys = Object.keys(object).map(spelled);
  checkNames(keys, known, owner);
  const repeated = keys.find((key, position) => keys.indexOf(key) < position);
  if (repeated) throw invalidArgument(`${owner} sets ${repeated} twice; keep one`);
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [spelled(key), value]));
}
