/** Real time, sped up. Deadlines of gRPC calls stay real. */
export function fastClock(factor) {
  return {
    now: () => performance.now() * factor,
    after(ms, action) {
      const timer = setTimeout(action, ms / factor);
      return () => clearTimeout(timer);
    },
  };
}

/** Time that passes only in `advance`. */
export function manualClock() {
  let now = 0;
  const timers = new Set();
  const settle = () => new Promise((resolve) => setImmediate(resolve));
  return {
    now: () => now,
    timers,
    after(ms, action) {
      const timer = { at: now + ms, action };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    async advance(ms) {
      const end = now + ms;
      for (;;) {
        await settle();
        const [next] = [...timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
        if (!next) break;
        timers.delete(next);
        now = Math.max(now, next.at);
        next.action();
      }
      now = end;
    },
  };
}

/** Real time, which a test can also move ahead. Timers are not affected. */
export function skippingClock() {
  let skipped = 0;
  return { ...fastClock(1), now: () => performance.now() + skipped, skip: (ms) => (skipped += ms) };
}
