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
  const place = { start: 1, next: { height: 2, index: 0 }, untold: 2, change: 0, tag: 'a' };
  const stride = (outcome, ...frames) => ({ frames, place, outcome });

  /** It has taken one step, which brought nothing. */
  function resting() {
    const clock = manualClock();
    const step = jest.fn();
    const follower = new Follower({ place }, { step }, { clock, heartbeatMs: 1000 }, () => undefined);
    const next = follower.next();
    follower.onStride(stride('caught_up'));
    step.mockClear();
    return { clock, step, follower, next };
  }

  it('steps once more for news that comes during a step, or while it sends', async () => {
    const { step, follower, next } = resting();
    follower.notify();
    follower.notify();
    expect(step).toHaveBeenCalledTimes(1);
    follower.onStride(stride('caught_up'));
    expect(step).toHaveBeenCalledTimes(2);
    follower.onStride(stride('caught_up', ['{}']));
    await next;
    follower.notify();
    expect(step).toHaveBeenCalledTimes(2);
    void follower.next();
    expect(step).toHaveBeenCalledTimes(3);
  });

  it('counts the time to a heartbeat from its last frame, not from its last step', async () => {
    const { clock, step, follower } = resting();
    await clock.advance(600);
    follower.notify();
    follower.onStride(stride('caught_up', ['{}']));
    const next = follower.next();
    await clock.advance(600);
    follower.notify();
    follower.onStride(stride('caught_up'));
    await clock.advance(399);
    expect(step).toHaveBeenCalledTimes(2);
    await clock.advance(1);
    expect(step).toHaveBeenCalledTimes(3);
    follower.onStride(stride('caught_up'));
    expect(JSON.parse((await next).frames[0])).toMatchObject({ type: 'heartbeat', next_height: '2' });
  });

  it('tries again soon while the database is away, and fails for any other error', async () => {
    const { clock, step, follower, next } = resting();
    follower.notify();
    follower.onFailure(new DatabaseUnavailableError('away'));
    await clock.advance(250);
    expect(step).toHaveBeenCalledTimes(2);
    follower.onFailure(new Error('broken'));
    await expect(next).rejects.toThrow('broken');
  });

  it.each([false, true])('takes no step once it is stopped (during a step: %s)', async (isStepping) => {
    const { clock, step, follower, next } = resting();
    if (isStepping) follower.notify();
    follower.stop();
    if (isStepping) follower.onStride(stride('behind'));
    expect(await next).toBeUndefined();
    follower.notify();
    await clock.advance(5000);
    expect(step).toHaveBeenCalledTimes(Number(isStepping));
  });
});
