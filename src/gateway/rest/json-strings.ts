import { applySplices, type Splice } from '../splices.js';

export type JsonPath = readonly (string | number)[];

export interface Replacement {
  readonly path: JsonPath;
  readonly text: string;
}

const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] =
  Buffer.from('"\\,:{}[]');

/** Escapes what Flow's nodes escape, so that a patched reply is as safe to embed in HTML as the original. */
function encodeString(text: string): Buffer {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return Buffer.from(JSON.stringify(text).replace(/[<>&\u2028\u2029]/g, escape));
}

function endOfString(json: Buffer, start: number): number {
  let position = start + 1;
  while (position < json.length && json[position] !== QUOTE) position += json[position] === BACKSLASH ? 2 : 1;
  return position + 1;
}

/**
 * Replaces the strings at these paths and copies every other byte, so that numbers, order and layout survive.
 * `json` must be valid. Where a path leads to no string it is skipped; of repeated keys, the last counts.
 */
export function replaceStrings(json: Buffer, replacements: readonly Replacement[]): Buffer {
  if (replacements.length === 0) return json;
  const texts = new Map(replacements.map(({ path, text }) => [JSON.stringify(path), text]));
  const lastSteps = new Set(replacements.map(({ path }) => path.at(-1)));
  const maxDepth = replacements.reduce((most, { path }) => Math.max(most, path.length), 0);
  const splices = new Map<string, Splice>();
  const path: (string | number)[] = [];
  let expectsKey = false;

  for (let position = 0; position < json.length; position++) {
    const byte = json[position];
    const step = path.at(-1);
    if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      expectsKey = byte === OPEN_OBJECT;
      path.push(expectsKey ? '' : 0);
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      path.pop();
    } else if (byte === COMMA) {
      expectsKey = typeof step === 'string';
      if (typeof step === 'number') path[path.length - 1] = step + 1;
    } else if (byte === COLON) {
      expectsKey = false;
    } else if (byte === QUOTE) {
      const start = position;
      const end = endOfString(json, start);
      position = end - 1;
      if (path.length > maxDepth) continue;
      if (expectsKey) {
        path[path.length - 1] = JSON.parse(json.toString('utf8', start, end)) as string;
      } else if (lastSteps.has(step)) {
        const key = JSON.stringify(path);
        const text = texts.get(key);
        if (text !== undefined) splices.set(key, { start, end, bytes: encodeString(text) });
      }
    }
  }
  const inOrder = [...splices.values()].sort((a, b) => a.start - b.start);
  return applySplices(json, inOrder);
}
