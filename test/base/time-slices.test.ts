import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import { nextBatch } from '../../src/base/time-slices.js';

it('lets callers go on in order, one batch in each turn, and keeps no late caller out', async () => {
  const started = [];
  for (let caller = 0; caller < 70; caller++) void nextBatch().then(() => started.push(caller));
  const counts = new Set();
  while (started.length < 70) {
    await nextTurn();
    counts.add(started.length);
  }
  expect([...counts].filter((count) => count > 0)).toEqual([32, 64, 70]);
  expect(started).toEqual([...Array(70).keys()]);

  const late = nextBatch().then(() => 'batch');
  expect(await Promise.race([late, Promise.resolve().then(() => 'microtask')])).toBe('microtask');
  expect(await late).toBe('batch');
});
