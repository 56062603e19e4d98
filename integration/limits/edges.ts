import { expect } from '@jest/globals';
import { layerFrom, resolveConfig } from '../../src/config/resolve.js';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;

export const DEFAULTS = resolveConfig([]);
export const configWith = (name, value) => resolveConfig([layerFrom([[name, value]], 'the test')]);

/** What `attempt` gives, or else the code of its error, at the limit and just past it. */
export async function atAndPast(limit, attempt) {
  const outcomes = [];
  for (const size of [limit, limit + 1])
    outcomes.push(await (async () => attempt(size))().catch((error) => error.code ?? error));
  return outcomes;
}

/** `attempt` succeeds at the limit, and just past it fails with `code`. */
export async function expectEdge(limit, attempt, code = 'invalid_argument') {
  const outcomes = await atAndPast(limit, async (size) => void (await attempt(size)));
  expect(outcomes).toEqual([undefined, code]);
}
