import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach } from '@jest/globals';

const steps = [];

afterEach(async () => {
  // A step that fails must not leave the servers of the others running.
  const errors = [];
  for (const step of steps.splice(0).reverse())
    await Promise.resolve()
      .then(step)
      .catch((error) => errors.push(error));
  if (errors.length > 0) throw errors[0];
});

/** Runs `step` when the current test ends. Steps run in reverse order. */
export function onCleanup(step) {
  steps.push(step);
}

/** An empty folder that lasts as long as the current test. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'flow-tx-errors-test-'));
  onCleanup(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
