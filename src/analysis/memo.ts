import { detached } from './text.js';

const MAX_ENTRIES = 1024;
const MAX_KEY_LENGTH = 2048;

/**
 * Caches a bounded number of results of a pure function. Each result must be of bounded size.
 * `compute` gets a copy, so neither a key nor a result keeps a message in memory.
 */
export function memoised<Result extends object | string | null>(
  compute: (text: string) => Result,
): (text: string) => Result {
  const results = new Map<string, Result>();
  return (text) => {
    const known = results.get(text);
    if (known !== undefined) return known;
    const key = detached(text);
    const result = compute(key);
    if (key.length > MAX_KEY_LENGTH) return result;
    if (results.size >= MAX_ENTRIES) results.clear();
    results.set(key, result);
    return result;
  };
}
