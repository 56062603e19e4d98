import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it, jest } from '@jest/globals';
import { Follower } from '../../../src/read/stream/follower.js';
import { Waker } from '../../../src/read/stream/waker.js';
import { DatabaseUnavailableError } from '../../../src/store/cluster-store.js';
import { manualClock } from '../../support/clocks.js';

describe('wakes', () => {
  it('pass at once in a short burst, then at a bounded rate, and the last is not lost', async () => {
    const clock = manualClock();
    const waker = new Waker(clock);
    const times = [];
    waker.sleepers.add({ notify: () => times.push(clock.now()) });
    for (; clock.now() < 60; await clock.advance(1)) waker.wake();
    await clock.advance(1000);
    expect(times).toEqual([0, 1, 2, 25, 50, 75]);
  });
});

describe('a follower', () => {
  const position = { start: 1, next: { height: 2, index: 0 }, firstUnreported: 2, change: 0, tag: 'a' };

  /** Each step lasts until the test ends it. */
  function started() {
    const clock = manualClock();
    let pending;
    const step = jest.fn(() => new Promise((resolve, reject) => (pending = { resolve, reject })));
    const follower = new Follower(step, { clock, heartbeatMs: 1000 }, () => undefined);
    const next = follower.next();
    // A test that expects a failure waits for it later.
    next.catch(() => undefined);
    const endStep = (outcome, ...frames) => (pending.resolve({ frames, position, outcome }), nextTurn());
    const failStep = (error) => (pending.reject(error), nextTurn());
    const notify = () => (follower.notify(), nextTurn());
    return { clock, step, follower, next, endStep, failStep, notify };
  }

  /** The follower has taken one step, which brought nothing. */
  async function resting() {
    const parts = started();
    await parts.endStep('caught_up');
    parts.step.mockClear();
    return parts;
  }

  it('steps once more for a commit that comes during a step, or while it sends', async () => {
    const { step, follower, next, endStep, notify } = await resting();
    await notify();
    await notify();
    expect(step).toHaveBeenCalledTimes(1);
    await endStep('caught_up');
    expect(step).toHaveBeenCalledTimes(2);
    await endStep('caught_up', ['{}']);
    await next;
    await notify();
    expect(step).toHaveBeenCalledTimes(2);
    void follower.next();
    expect(step).toHaveBeenCalledTimes(3);
  });

  it('counts the time to a heartbeat from its last frame, not from its last step', async () => {
    const { clock, step, follower, endStep, notify } = await resting();
    await clock.advance(600);
    await notify();
    await endStep('caught_up', ['{}']);
    const next = follower.next();
    await clock.advance(600);
    await notify();
    await endStep('caught_up');
    await clock.advance(399);
    expect(step).toHaveBeenCalledTimes(2);
    await clock.advance(1);
    expect(step).toHaveBeenCalledTimes(3);
    await endStep('caught_up');
    expect(JSON.parse((await next).frames[0])).toMatchObject({ type: 'heartbeat', next_height: '2' });
  });

  it('tries again soon while the database is away, and fails for any other error', async () => {
    const { clock, step, next, failStep, notify } = await resting();
    await notify();
    for (let tries = 1; tries <= 3; tries++) {
      expect(step).toHaveBeenCalledTimes(tries);
      await failStep(new DatabaseUnavailableError('away'));
      await clock.advance(250);
    }
    const broken = new Error('broken');
    await failStep(broken);
    await expect(next).rejects.toBe(broken);
  });

  it('waits three seconds for the database before its start, in silence, and then fails', async () => {
    const { clock, next, failStep } = started();
    const away = new DatabaseUnavailableError('away');
    for (; clock.now() < 3000; await clock.advance(250)) await failStep(away);
    expect(await Promise.race([next, nextTurn('pending')])).toBe('pending');
    await failStep(away);
    await expect(next).rejects.toBe(away);
  });

  it.each([false, true])('takes no step once it is stopped (during a step: %s)', async (isStepping) => {
    const { clock, step, follower, next, endStep, notify } = await resting();
    if (isStepping) await notify();
    follower.stop();
    if (isStepping) await endStep('behind');
    expect(await next).toBeUndefined();
    await notify();
    await clock.advance(5000);
    expect(step).toHaveBeenCalledTimes(Number(isStepping));
  });
});
