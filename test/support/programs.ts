import { spawnSync } from 'node:child_process';
import { describe } from '@jest/globals';

/** A suite that needs a program. Where that is missing it is skipped by name, except in CI, where it fails. */
export function describeWith(program, title, body) {
  const isThere = spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
  if (isThere || process.env.CI) return describe(title, body);
  process.stderr.write(`skipped, because ${program} is not installed: ${title}\n`);
  describe.skip(`${title} (needs ${program})`, body);
}
