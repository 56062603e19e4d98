import { invalidArgument, messageOf } from './errors.js';
import { lineAt, oneLine, quoteName } from './text.js';

const STRINGS_AND_BRACES = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]/g;

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Normalizes a name, so that `NodeID`, `nodeId`, `node-id` and `NODE_ID` are equal. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '');
}

/** Follows `names` into nested objects, however each is spelled. Returns undefined if one is absent. */
export function field(value: unknown, ...names: string[]): unknown {
  let current = value;
  for (const name of names) {
    if (!isObject(current)) return undefined;
    const wanted = plainName(name);
    const key = Object.hasOwn(current, name)
      ? name
      : Object.keys(current).find((k) => plainName(k) === wanted);
    current = key === undefined ? undefined : current[key];
  }
  return current;
}

/** Works like `field`, but refuses an object that has the name in two spellings. `label` begins the error. */
export function soleField(value: unknown, name: string, label: string): unknown {
  const spellings = isObject(value)
    ? Object.keys(value).filter((key) => plainName(key) === plainName(name))
    : [];
  if (spellings.length > 1) throw invalidArgument(`${label} has ${name} in two spellings; keep one`);
  return field(value, name);
}

/** Returns undefined for anything but JSON. The parameter's type admits a Buffer without needing Node's types. */
export function tryParseJson(text: { toString(): string } | undefined): unknown {
  try {
    return text === undefined ? undefined : JSON.parse(text.toString());
  } catch {
    return undefined;
  }
}

/**
 * Parses JSON that a person wrote. `label` names it in errors, which quote none of it, because it may hold secrets.
 * A repeated name is refused, because `JSON.parse` would silently drop all of its values but the last.
 */
export function parseUserJson(text: string, label: string): unknown {
  const refusal = (problem: string, offset?: number): Error => {
    const line = offset !== undefined && /[\r\n]/.test(text) ? ` at line ${lineAt(text, offset)}` : '';
    return invalidArgument(`${label} is not valid JSON${line}: ${oneLine(problem)}`);
  };
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // V8 ends its message with either a position or an excerpt of the text.
    const [problem = '', position] = messageOf(error).split(/ '\w',|[, .]*"|(?: in JSON)? at position (\d+)/);
    throw refusal(problem || 'Unexpected token', position ? Number(position) : undefined);
  }
  const openObjects: Set<unknown>[] = [];
  for (const { 0: token, 1: quoted = '', 2: colon, index } of text.matchAll(STRINGS_AND_BRACES)) {
    if (token === '{') openObjects.push(new Set());
    if (token === '}') openObjects.pop();
    if (!colon) continue;
    const name = JSON.parse(quoted) as string;
    if (openObjects.at(-1)?.has(name))
      throw refusal(`the name ${quoteName(name)} is repeated in one object`, index);
    openObjects.at(-1)?.add(name);
  }
  return value;
}
