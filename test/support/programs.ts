import { spawnSync } from 'node:child_process';
import { describe, it } from '@jest/globals';

const isInstalled = (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;

/** Whether the suites that need `program` run: only in `make test-all`, and in CI even if it is missing. */
export const runsWith = (program) =>
  Boolean(process.env.TEST_ALL && (process.env.CI || isInstalled(program)));

/** Whether the slow tests run, and repeated ones in full: in `make test-all` and in CI. */
const isFullRun = Boolean(process.env.TEST_ALL || process.env.CI);

/** How often to repeat a case. A quick run does the first quarter. */
export const repetitions = (count) => (isFullRun ? count : Math.ceil(count / 4));

/** A test that waits through timeouts or moves much data, and so runs only in `make test-all` and in CI. */
export const itSlow = isFullRun ? it : it.skip;

/** A suite that needs an outside program. Where that is missing it is skipped by name, or fails in CI. */
export function describeWith(program, title, body) {
  if (runsWith(program)) return describe(title, body);
  if (process.env.TEST_ALL) process.stderr.write(`skipped, because ${program} is not installed: ${title}\n`);
  describe.skip(`${title} (needs ${program})`, body);
}

/** Like `it.each`, for a table whose rows each start a network. A quick run does the first row. */
export const itVariants = (rows) => (title, body) => {
  it.each(rows.slice(0, 1))(title, body);
  itSlow.each(rows.slice(1))(title, body);
};
