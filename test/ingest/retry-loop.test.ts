import { describe, expect, it } from '@jest/globals';
import { subtract } from '../../src/base/ranges.js';
import { RetryLoop } from '../../src/ingest/retry/loop.js';
import { onCleanup } from '../support/cleanup.js';
import { manualClock } from '../support/clocks.js';
import { recordingLogger, testContext } from '../support/context.js';

function startLoop(clock = manualClock()) {
  const logger = recordingLogger();
  const stop = new AbortController();
  onCleanup(() => stop.abort());
  const state = { pending: [{ from: 1, to: 1 }], isUp: false, isPaused: false, roundsAt: [] };
  const backlog = {
    maxWaitMs: 300_000,
    warning: 'lacking',
    pending: async () => state.pending,
    async round(heights) {
      state.roundsAt.push(clock.now() / 1000);
      if (state.isUp) state.pending = subtract(state.pending, heights);
    },
  };
  const loop = new RetryLoop(backlog, () => state.isPaused, {
    ...testContext(clock),
    logger,
    signal: stop.signal,
  });
  void loop.run();
  return { clock, logger, loop, state, backlog };
}

describe('a retry loop', () => {
  it('doubles its wait, warns once, and tries at once after a restart', async () => {
    const { clock, logger, loop, state } = startLoop();
    await clock.advance(40_000);
    expect(state.roundsAt).toEqual([1, 3, 7, 15, 31]);
    expect(logger.lines).toHaveLength(1);
    state.isUp = true;
    loop.restart();
    await clock.advance(250);
    expect(state.pending).toEqual([]);
  });

  it('looks less often if looking is slow, but still tries at once after a restart', async () => {
    const manual = manualClock();
    let looks = 0;
    const { clock, loop, state, backlog } = startLoop({ ...manual, now: () => manual.now() + 10 * looks });
    state.pending = [];
    backlog.pending = async () => (looks++, state.pending);
    await clock.advance(20_000);
    expect(looks).toBeLessThan(20);
    Object.assign(state, { isUp: true, pending: [{ from: 5, to: 5 }] });
    loop.restart();
    await clock.advance(250);
    expect(state.pending).toEqual([]);
    state.pending = [{ from: 6, to: 6 }];
    await clock.advance(3500);
    expect(state.pending).toEqual([]);
  });

  it('gathers nothing while it is paused, and then tries all that is pending', async () => {
    const { clock, loop, state } = startLoop();
    Object.assign(state, { isPaused: true, isUp: true });
    for (let to = 2; to < 50; to++) {
      state.pending = [{ from: 1, to }];
      await clock.advance(500);
    }
    expect(state.roundsAt).toEqual([]);
    expect(loop.batches.length).toBeLessThanOrEqual(1);
    state.isPaused = false;
    await clock.advance(2000);
    expect(state.pending).toEqual([]);
  });

  it('does not start a round for each new height while the rounds are in vain', async () => {
    const { clock, state } = startLoop();
    for (let to = 2; to < 120; to++) {
      state.pending = [{ from: 1, to }];
      await clock.advance(500);
    }
    expect(state.roundsAt.filter((second) => second >= 20).length).toBeLessThanOrEqual(8);
    expect(state.roundsAt.at(-1)).toBeGreaterThan(50);
  });
});
