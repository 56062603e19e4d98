import { readFileSync } from 'node:fs';
import { expect, it } from '@jest/globals';
import { layerFrom, resolveConfig } from '../../src/app/config/resolve.js';

const UNITS = { KiB: 2 ** 10, MiB: 2 ** 20, Mi: 2 ** 20 };

function figuresIn(cell) {
  const matches = cell.matchAll(/(?<![\w/])(\d+(?:,\d{3})*)(?: (KiB|MiB|Mi)\b)?/g);
  return Array.from(matches, ([, digits, unit]) => Number(digits.replaceAll(',', '')) * (UNITS[unit] ?? 1));
}

/** The rows of docs/limits.md, as `[what, the figures of its limit]`. */
export const ROWS = readFileSync('docs/limits.md', 'utf8')
  .split('\n')
  .filter((line) => /^\| (?!What |-{3}|\*\*)/.test(line))
  .map((line) => line.split('|').map((cell) => cell.trim()))
  .map(([, what, limit]) => [what, figuresIn(limit)]);

export const DEFAULTS = resolveConfig([]);
export const configWith = (name, value) => resolveConfig([layerFrom([[name, value]], 'the test')]);
export const testedRows = [];

/** Declares the test of a row. `check` gets the row's figures. */
export function row(what, check) {
  testedRows.push(what);
  it(what, () => check(...ROWS.find(([name]) => name === what)[1]));
}

/** For a row whose edge another suite tests. `actual` is what the code says; a flag that is off has no figure. */
export function rowTestedIn(what, actual, file, title) {
  row(what, (...figures) => {
    expect(figures).toEqual(actual.filter((figure) => figure !== undefined));
    expect(readFileSync(file, 'utf8').includes(title) ? title : `no such test in ${file}`).toBe(title);
  });
}

/** What `attempt` gives, or else the message of its error, at the limit and just past it. */
export async function atAndPast(limit, attempt) {
  const outcomes = [];
  for (const size of [limit, limit + 1])
    outcomes.push(await (async () => attempt(size))().catch((error) => error.message));
  return outcomes;
}

/** `attempt` succeeds at the limit, and just past it fails with a message that matches `refusal`. */
export async function expectEdge(limit, attempt, refusal) {
  const outcomes = await atAndPast(limit, async (size) => void (await attempt(size)));
  expect(outcomes).toEqual([undefined, expect.stringMatching(refusal)]);
}
