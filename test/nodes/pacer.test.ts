import { describe, expect, it } from '@jest/globals';
import { Pacer } from '../../src/nodes/pacer.js';
import { manualClock } from '../support/clocks.js';

const { signal } = new AbortController();

/** Keeps `callers` calls waiting on a pacer. `node` gives each call's `{ ms, failure }`. */
function drive(ceilings, node, callers = 400, clock = manualClock()) {
  const pacer = new Pacer({ maxInFlight: 256, maxRequestsPerSecond: undefined, ...ceilings }, clock);
  const run = { clock, pacer, starts: [], inFlight: 0, peak: 0 };
  const caller = async () => {
    const startedAt = await pacer.acquire({ priority: 'background', signal: new AbortController().signal });
    run.starts.push(startedAt);
    const { ms, failure } = node(++run.inFlight, startedAt);
    run.peak = Math.max(run.peak, run.inFlight);
    clock.after(ms, () => {
      run.inFlight--;
      pacer.release('method', startedAt, failure);
      void caller();
    });
  };
  for (let n = 0; n < callers; n++) void caller();
  return run;
}

describe('the pacer', () => {
  it('grows to the ceiling while the node stays quick', async () => {
    const run = drive({}, () => ({ ms: 20 }));
    await run.clock.advance(0);
    expect(run.inFlight).toBe(8);
    await run.clock.advance(200);
    expect(run.inFlight).toBe(256);
  });

  it('stays low for a node that only queues what it is sent', async () => {
    const run = drive({}, (inFlight) => ({ ms: 20 * inFlight }));
    await run.clock.advance(20_000);
    expect(run.pacer.window).toBeLessThan(12);
    expect(run.peak).toBeLessThan(32);
  });

  it('backs off from the ceiling with the first slow answers, and goes on until the node keeps up', async () => {
    let [isSlow, freeAt] = [false, 0];
    // Once it is slow, the node answers one call every 5 ms.
    const run = drive({}, (_inFlight, now) => ({
      ms: isSlow ? (freeAt = Math.max(freeAt, now) + 5) - now + 20 : 20,
    }));
    await run.clock.advance(200);
    expect(run.pacer.window).toBe(256);
    isSlow = true;
    await run.clock.advance(150);
    expect(run.pacer.window).toBeLessThanOrEqual(192);
    await run.clock.advance(3000);
    expect(run.pacer.window).toBeLessThan(32);
  });

  it('does not take its own busy event loop for a slow node, but still sees one', async () => {
    const clock = manualClock();
    let [turnMs, nodeMs] = [1, 20];
    // Events are handled only at the end of each turn.
    const after = (ms, action) =>
      clock.after(Math.ceil((clock.now() + ms) / turnMs) * turnMs - clock.now(), action);
    // A call is sent only when the turn in which it began is over.
    const run = drive({}, () => ({ ms: turnMs + nodeMs }), 400, { ...clock, after });
    await clock.advance(50);
    turnMs = 100;
    await clock.advance(1500);
    expect(run.pacer.window).toBe(256);
    nodeMs = 1000;
    await clock.advance(1500);
    expect(run.pacer.window).toBeLessThanOrEqual(192);
  });

  it('grows again for a node that has become slower at any load', async () => {
    const run = drive({ maxInFlight: 16 }, (_inFlight, now) => ({ ms: now < 200 ? 20 : 400 }));
    await run.clock.advance(20_000);
    expect(run.pacer.window).toBe(16);
  });

  it('keeps to --max-requests-per-second in every second', async () => {
    const run = drive({ maxRequestsPerSecond: 50 }, () => ({ ms: 1 }));
    await run.clock.advance(3000);
    expect(run.starts.length).toBeGreaterThanOrEqual(150);
    run.starts.slice(51).forEach((time, before) => expect(time - run.starts[before]).toBeGreaterThan(1000));
  });

  it("settles near a node's rate limit, with few refusals", async () => {
    let [tokens, filledAt, refusals] = [5, 0, 0];
    const run = drive({}, (_inFlight, now) => {
      tokens = Math.min(5, tokens + (now - filledAt) / 50);
      filledAt = now;
      if (tokens >= 1) return (tokens--, { ms: 2 });
      return (refusals++, { ms: 2, failure: 'rate_limited' });
    });
    await run.clock.advance(30_000);
    expect(run.starts.length - refusals).toBeGreaterThan(0.8 * 600);
    expect(refusals).toBeLessThan(0.1 * run.starts.length);
  });

  it('lets the tip past all other calls', async () => {
    const run = drive({ maxInFlight: 2 }, () => ({ ms: 100 }));
    for (let n = 0; n < 10; n++)
      run.pacer.acquire({ priority: 'lookup', signal: new AbortController().signal });
    const admitted = run.pacer.acquire({ priority: 'tip', signal });
    await run.clock.advance(100);
    expect(await admitted).toBe(100);
  });

  it('keeps a place for following the chain when every other call hangs', async () => {
    const run = drive({ maxInFlight: 4 }, () => ({ ms: 1 }), 0);
    const acquire = (priority) => run.pacer.acquire({ priority, signal: new AbortController().signal });
    run.pacer.release('method', await acquire('chain'), undefined);
    let admitted = 0;
    for (let n = 0; n < 10; n++) acquire('tip').then(() => admitted++);
    expect([await acquire('chain'), admitted]).toEqual([0, 3]);
  });

  it('drops a waiting call that is aborted or no longer wanted', async () => {
    const run = drive({ maxInFlight: 1 }, () => ({ ms: 100 }), 1);
    const controller = new AbortController();
    const turns = [{ signal: controller.signal }, { signal, isWanted: () => run.clock.now() === 0 }];
    const results = Promise.allSettled(turns.map((turn) => run.pacer.acquire({ priority: 'tip', ...turn })));
    controller.abort();
    await run.clock.advance(100);
    expect(await results).toMatchObject([
      { reason: { kind: 'cancelled' } },
      { reason: { kind: 'cancelled' } },
    ]);
  });
});

it('leaves no timer when its calls have ended, also if one began as the last other ended', async () => {
  const clock = manualClock();
  const pacer = new Pacer({ maxInFlight: 1 }, clock);
  const call = { priority: 'background', signal: new AbortController().signal };
  const [first, second] = [pacer.acquire(call), pacer.acquire(call)];
  pacer.release('Ping', await first, undefined);
  pacer.release('Ping', await second, undefined);
  await clock.advance(100);
  expect(clock.timers.size).toBe(0);
});
