import { invalidArgument } from './errors.js';

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Makes `NodeID`, `nodeId`, `node-id` and `NODE_ID` one name. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '');
}

/** Follows `names` into nested objects, however each is spelled. Undefined where the path ends. */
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

/** As `field`, for what a person wrote: two spellings of the name are refused. `place` begins the error. */
export function soleField(value: unknown, name: string, place: string): unknown {
  const spellings = isObject(value)
    ? Object.keys(value).filter((key) => plainName(key) === plainName(name))
    : [];
  if (spellings.length > 1) throw invalidArgument(`${place} has ${name} in two spellings; keep one`);
  return field(value, name);
}

/** Undefined if there is no text, or it is not JSON. Takes a Buffer too, without needing Node's types. */
export function tryParseJson(text: { toString(): string } | undefined): unknown {
  try {
    return text === undefined ? undefined : JSON.parse(text.toString());
  } catch {
    return undefined;
  }
}

/** As `JSON.stringify`, but a `Map` becomes an object. */
export function asJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: unknown): unknown =>
    item instanceof Map ? Object.fromEntries(item) : item,
  );
}
