import { Worker } from 'node:worker_threads';
import { afterAll, it } from '@jest/globals';
import fc from 'fast-check';
import { hasCode } from '../../src/base/errors.js';
import { repetitions } from '../support/programs.js';
import { FUZZ_TIMEOUT_MS, fuzzParameters } from './support.js';

let watchdog;
afterAll(() => watchdog?.terminate());

/**
 * A test that runs `check` on many inputs. `check` asserts, and names what came of its input. Each of
 * `outcomes` must come up, so that a test whose inputs all fail at the first byte does not pass.
 * An input that hangs ends the process, after the watchdog has named it.
 */
export function fuzz(title, { runs, outcomes, inputs }, check) {
  const run = async () => {
    const tally = {};
    const parameters = fuzzParameters(process.env.FUZZ_RUNS ? runs : repetitions(runs));
    let count = 0;
    watchdog ??= new Worker(new URL('watchdog.js', import.meta.url));
    const property = fc.asyncProperty(inputs, async (input) => {
      watchdog.postMessage(`${title}: input ${++count} of seed ${parameters.seed}`);
      const outcome = await check(input);
      tally[outcome] = (tally[outcome] ?? 0) + 1;
    });
    await fc
      .assert(property, { ...parameters, includeErrorInReport: true })
      .finally(() => watchdog.postMessage(undefined));
    if (process.env.FUZZ_RUNS) process.stderr.write(`${title}: ${JSON.stringify(tally)}\n`);
    // A quick run may end before a rare outcome.
    if (parameters.numRuns < runs) return;
    const missed = outcomes.filter((outcome) => !tally[outcome]);
    if (missed.length > 0) throw new Error(`no input was ${missed.join(' or ')}`);
  };
  it(title, run, FUZZ_TIMEOUT_MS);
}

export const REFUSED = 'refused';

/** What `read` gives, or `REFUSED` if it fails with one of `codes`. Any other failure is a crash. */
export async function unlessRefused(read, codes = ['invalid_argument']) {
  try {
    return await read();
  } catch (error) {
    if (hasCode(error, ...codes)) return REFUSED;
    throw error;
  }
}
