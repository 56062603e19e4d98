import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Semaphore } from '../../src/base/semaphore.js';

describe('a semaphore', () => {
  it('lets any weight in while there is room, and gives it back only once', async () => {
    const semaphore = new Semaphore(10, 5, 'tasks');
    await semaphore.acquire(9);
    const release = await semaphore.acquire(100);
    expect([semaphore.taken, semaphore.hasRoom]).toEqual([109, false]);

    release();
    release();

    expect([semaphore.taken, semaphore.hasRoom]).toEqual([9, true]);
  });

  it('serves the oldest and the newest waiter alternately', async () => {
    const semaphore = new Semaphore(1, 10, 'tasks');
    const release = semaphore.take(1);
    const order = [];
    const waits = [1, 2, 3, 4, 5].map(async (name) => {
      const done = await semaphore.acquire(1);
      order.push(name);
      done();
    });

    release();
    await Promise.all(waits);

    expect(order).toEqual([5, 1, 4, 2, 3]);
  });

  it('refuses the oldest waiter of a full queue, and forgets one that has left', async () => {
    const semaphore = new Semaphore(1, 2, 'tasks');
    const release = semaphore.take(1);
    const left = new AbortController();
    const waits = [undefined, left.signal, undefined].map((signal) => semaphore.acquire(1, signal));
    const outcomes = Promise.allSettled(waits);

    left.abort('gone');
    await nextTurn();
    release();

    expect(await outcomes).toMatchObject([
      { reason: { code: 'rate_limited' } },
      { reason: 'gone' },
      { status: 'fulfilled' },
    ]);
    expect([semaphore.taken, semaphore.waiting]).toEqual([1, 0]);
  });
});
