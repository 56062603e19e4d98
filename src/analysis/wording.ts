import type { Headline } from './headline.js';

interface Limit {
  readonly code: number;
  /** Recognises the limit in a message that has no code. */
  readonly wording: RegExp;
  readonly title: string;
}

// A limit is reached wherever the budget happens to run out, and its wording has changed between versions.
const LIMITS: readonly Limit[] = [
  {
    code: 1103,
    wording: /^(?:The account with )?address \S+ .{0,80} is over (?:its )?capacity/,
    title: 'The account with address (<address>) uses more storage than its capacity',
  },
  { code: 1105, wording: /^total event byte size/, title: 'total event byte size exceeds limit' },
  {
    code: 1106,
    wording: /^max interaction with storage/,
    title: 'max interaction with storage has exceeded the limit',
  },
  {
    code: 1110,
    wording: /^computation (?:exceeds limit|limit(?:ed)? exceeded)/,
    title: 'computation limit exceeded',
  },
  { code: 1111, wording: /^memory (?:usage exceeds limit|limit exceeded)/, title: 'memory limit exceeded' },
];

// These replace other versions' words for one error, and values that no general rule can tell from names.
const REWRITES: readonly (readonly [RegExp, string])[] = [
  [/^(?:internal error: |unexpected: )+/, ''],
  [
    /^unexpectedly found non-(`[^`]*`) while force-casting value.*/,
    'failed to force-cast value: expected type $1, got <type>',
  ],
  [/^access denied: (cannot access `\w*`) because /, '$1: '],
  [/^location \(.*?\) (is not a valid location: )/, 'location (<location>) $1'],
  [/(other location types are passed).*/, '$1'],
  [/^(key|value) .* (has size \d)/, '$1 <value> $2'],
  [/^invalid value \(.*\): /, 'invalid value (<value>): '],
  // The type that was expected belongs to the code; the one that arrived, to the caller.
  [/(`, (?:but )?(?:got|found)(?: type)?) `[^`]*`/, '$1 <type>'],
];

/** Gives the one title of a limit that was reached, or null for any other error. */
export function limitTitle({ text, code }: Headline): string | null {
  return LIMITS.find((limit) => limit.code === code || limit.wording.test(text))?.title ?? null;
}

/** Puts a node's or Cadence's own text into the same words, whichever version wrote it. */
export function commonWording(text: string): string {
  let result = text;
  for (const [pattern, replacement] of REWRITES) {
    // Testing is much cheaper than a `replace` that finds nothing.
    if (pattern.test(result)) result = result.replace(pattern, replacement);
  }
  return result;
}
