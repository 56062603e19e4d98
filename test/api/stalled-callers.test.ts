import { EventEmitter } from 'node:events';
import { describe, expect, it, jest } from '@jest/globals';
import { MAX_UNSENT_BYTES, STALL_MS, StalledCallers } from '../../src/api/replies/stalled-callers.js';
import { onCleanup } from '../support/cleanup.js';
import { testContext } from '../support/context.js';

function setUp() {
  jest.useFakeTimers();
  onCleanup(() => jest.useRealTimers());
  const inTheWay = new Set();
  const callers = new StalledCallers((sink) => inTheWay.has(sink), testContext({ now: () => Date.now() }));
  const add = (bytes) => {
    const caller = { bytes, isDropped: false, sink: new EventEmitter() };
    callers.watch(caller.sink, { unsent: () => caller.bytes, drop: () => (caller.isDropped = true) });
    return caller;
  };
  return { inTheWay, add, pass: (ms) => jest.advanceTimersByTime(ms) };
}

const droppedOf = (...callers) => callers.map(({ isDropped }) => isDropped);

describe('callers that are behind', () => {
  it('are dropped once they have taken nothing for the whole time, unlike slow and idle ones', () => {
    const { add, pass } = setUp();
    const [stalled, draining, shrinking, idle] = [add(100), add(100), add(100), add(0)];

    pass(STALL_MS.usual - 1000);
    expect(stalled.isDropped).toBe(false);
    draining.sink.emit('drain');
    shrinking.bytes--;
    idle.bytes = 100;
    pass(2000);

    expect(droppedOf(stalled, draining, shrinking, idle)).toEqual([true, false, false, false]);
  });

  it('have less time while others wait for their room', () => {
    const { inTheWay, add, pass } = setUp();
    const [early, bystander] = [add(100), add(100)];
    pass(STALL_MS.whileOthersWait);
    const late = add(100);

    inTheWay.add(early.sink).add(late.sink);
    pass(1000);

    expect(droppedOf(early, late, bystander)).toEqual([true, false, false]);
  });

  it('are dropped at once, the longest stalled first, while the others alone pass the limit', () => {
    const { add, pass } = setUp();
    const callers = [1, 2, 3, 4].map(() => [add(MAX_UNSENT_BYTES / 2), pass(500)][0]);

    expect(droppedOf(...callers)).toEqual([true, false, false, false]);
  });

  it('are not dropped for a burst that they all take by the next check', () => {
    const { add, pass } = setUp();
    const callers = [1, 2, 3, 4].map(() => add(MAX_UNSENT_BYTES));

    pass(250);
    for (const caller of callers) caller.bytes = 0;
    pass(1000);

    expect(droppedOf(...callers)).toEqual([false, false, false, false]);
  });
});
