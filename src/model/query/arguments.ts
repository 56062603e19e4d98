import { invalidArgument } from '../../base/errors.js';
import { quote, quoteName } from '../../base/text.js';
import { parseIndex } from '../ids.js';
import { PAGE_LIMIT } from '../schema/parameters.js';

/** Refuses a name that is no key of `described`. The error calls whatever takes them `owner`, such as "this route". */
export function checkNames(names: readonly string[], described: object, owner: string): void {
  const unknown = names.find((name) => !Object.hasOwn(described, name));
  if (unknown === undefined) return;
  const known = Object.keys(described).join(', ') || 'none';
  throw invalidArgument(`unknown parameter ${quoteName(unknown)}; ${owner} takes ${known}`);
}

export function parseLimit(value: string | number | undefined): number {
  const text = String(value ?? PAGE_LIMIT.default);
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= PAGE_LIMIT.max) return Number(text);
  throw invalidArgument(`limit must be a whole number from 1 to ${PAGE_LIMIT.max}, but is ${quote(text)}`);
}

export function parseMaxMessageLength(value: unknown): number | undefined {
  return value === undefined ? undefined : parseIndex(value, 'max_message_length');
}

/** Takes the choice in any letter case. The value may come from a query or from JSON. */
export function parseChoice<const Choice extends string>(
  value: unknown,
  name: string,
  choices: readonly Choice[],
): Choice {
  const text = typeof value === 'string' ? value.trim().toLowerCase() : undefined;
  const choice = choices.find((candidate) => candidate === text);
  if (choice) return choice;
  throw invalidArgument(`${name} must be one of ${choices.join(', ')}, but is ${quote(value)}`);
}
