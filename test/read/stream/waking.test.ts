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
  function started(heartbeatMs = 1000) {
    const clock = manualClock();
    const step = jest.fn();
    const follower = new Follower({ schedule: step }, { clock, heartbeatMs });
    const next = follower.next();
    const endStep = (outcome, ...frames) => {
      follower.reader = { position, finishStep: (result) => result };
      follower.onStep({ frames, position, outcome });
    };
    return { clock, step, follower, next, endStep };
  }

  /** The follower has taken one step, which brought nothing. */
  function resting() {
    const parts = started();
    parts.endStep('caught_up');
    parts.step.mockClear();
    return parts;
  }

  it('steps once more for a commit that comes during a step, or while it sends', async () => {
    const { step, follower, next, endStep } = resting();
    follower.notify();
    follower.notify();
    expect(step).toHaveBeenCalledTimes(1);
    endStep('caught_up');
    expect(step).toHaveBeenCalledTimes(2);
    endStep('caught_up', ['{}']);
    await next;
    follower.notify();
    expect(step).toHaveBeenCalledTimes(2);
    void follower.next();
    expect(step).toHaveBeenCalledTimes(3);
  });

  it('counts the time to a heartbeat from its last frame, not from its last step', async () => {
    const { clock, step, follower, endStep } = resting();
    await clock.advance(600);
    follower.notify();
    endStep('caught_up', ['{}']);
    const next = follower.next();
    await clock.advance(600);
    follower.notify();
    endStep('caught_up');
    await clock.advance(399);
    expect(step).toHaveBeenCalledTimes(2);
    await clock.advance(1);
    expect(step).toHaveBeenCalledTimes(3);
    endStep('caught_up');
    expect(JSON.parse((await next).frames[0])).toMatchObject({ type: 'heartbeat', next_height: '2' });
  });

  it('tries again soon while the database is away, and fails for any other error', async () => {
    const { clock, step, next, follower } = resting();
    follower.notify();
    for (let tries = 1; tries <= 3; tries++) {
      expect(step).toHaveBeenCalledTimes(tries);
      follower.onFailure(new DatabaseUnavailableError('away'));
      await clock.advance(250);
    }
    const broken = new Error('broken');
    follower.onFailure(broken);
    await expect(next).rejects.toBe(broken);
  });

  it('waits three seconds for the database before its start, and then fails', async () => {
    const { clock, next, follower } = started(5000);
    const away = new DatabaseUnavailableError('away');
    for (; clock.now() < 3000; await clock.advance(250)) follower.onFailure(away);
    expect(await Promise.race([next, Promise.resolve('pending')])).toBe('pending');
    follower.onFailure(away);
    await expect(next).rejects.toBe(away);
  });

  it.each([false, true])('takes no step once it is stopped (during a step: %s)', async (isStepping) => {
    const { clock, step, follower, next, endStep } = resting();
    if (isStepping) follower.notify();
    follower.stop();
    if (isStepping) endStep('behind');
    expect(await next).toBeUndefined();
    follower.notify();
    await clock.advance(5000);
    expect(step).toHaveBeenCalledTimes(Number(isStepping));
  });
});
