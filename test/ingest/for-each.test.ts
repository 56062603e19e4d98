import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import { forEachConcurrently } from '../../src/ingest/for-each.js';

function* endless(read) {
  for (;;) yield read.push(read.length) - 1;
}

it('runs no more tasks than allowed, and reads no item before a task can start', async () => {
  const read = [];
  let [running, most, done] = [0, 0, 0];
  await forEachConcurrently(endless(read), { concurrency: 5, isStopped: () => done >= 100 }, async () => {
    most = Math.max(most, ++running);
    expect(read.length).toBeLessThanOrEqual(done + 5);
    await nextTurn();
    running--;
    done++;
  });
  expect([most, running]).toEqual([5, 0]);
});

it('fails with the error of a task, once the tasks under way have ended', async () => {
  const ended = [];
  const error = new Error('no');
  const run = forEachConcurrently(endless([]), { concurrency: 3, isStopped: () => false }, async (item) => {
    await nextTurn();
    if (item === 0) throw error;
    await nextTurn();
    ended.push(item);
  });
  await expect(run).rejects.toBe(error);
  expect(ended).toEqual([1, 2]);
});

it('fails with the error of its items, once the tasks under way have ended', async () => {
  const ended = [];
  const error = new Error('no');
  function* items() {
    yield* [0, 1];
    throw error;
  }
  const run = forEachConcurrently(items(), { concurrency: 3, isStopped: () => false }, async (item) => {
    await nextTurn();
    ended.push(item);
  });
  await expect(run).rejects.toBe(error);
  expect(ended).toEqual([0, 1]);
});
