import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll } from '@jest/globals';

const steps = [];

afterEach(() => undo(steps.splice(0)));

async function undo(taken) {
  // A step that fails must not leave the servers of the others running.
  const errors = [];
  for (const step of taken.reverse())
    await Promise.resolve()
      .then(step)
      .catch((error) => errors.push(error));
  if (errors.length > 0) throw errors[0];
}

/** Runs `setUp` once for a suite, whose tests share what it starts. The result is filled with what it gives. */
export function sharedBySuite(setUp) {
  const shared = {};
  const lasting = [];
  beforeAll(async () => {
    try {
      Object.assign(shared, await setUp());
    } finally {
      lasting.push(...steps.splice(0));
    }
  });
  afterAll(() => undo(lasting));
  return shared;
}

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
