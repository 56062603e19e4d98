import { invalidArgument } from './errors.js';
import { quote } from './text.js';

/** Reads a boolean, or a word for one in any letter case. Anything else gives undefined. */
export function tryParseBoolean(value: unknown): boolean | undefined {
  if (typeof value === 'boolean') return value;
  const word = typeof value === 'string' ? value.trim().toLowerCase() : '';
  if (['true', 't', 'yes', 'on', '1'].includes(word)) return true;
  if (['false', 'f', 'no', 'off', '0'].includes(word)) return false;
  return undefined;
}

export function parseBoolean(value: unknown, name: string): boolean {
  const parsed = tryParseBoolean(value);
  if (parsed === undefined) throw invalidArgument(`${name} must be true or false, but is ${quote(value)}`);
  return parsed;
}
