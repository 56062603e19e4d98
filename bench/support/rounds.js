export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

export async function millisecondsOf(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

/**
 * Runs the contestants in turn, so that a slow minute hits them alike, and gives the median of each figure
 * that each returns. The rounds of `warmUp` do not count.
 */
export async function inTurns(contestants, { rounds, warmUp = 1 }) {
  const outcomes = contestants.map(() => []);
  for (let round = -warmUp; round < rounds; round++) {
    for (const [position, run] of contestants.entries()) {
      const outcome = await run(round);
      if (round >= 0) outcomes[position].push(outcome);
    }
  }
  return outcomes.map((all) =>
    Object.fromEntries(Object.keys(all[0]).map((name) => [name, median(all.map((each) => each[name]))])),
  );
}

/** A contestant: one burst of the Go peer's `load` on a server, with the server's CPU time for each request. */
export function burstOn(load, child, burst) {
  return async () => {
    const before = child.cpuMicroseconds();
    const outcome = await load.ask(burst);
    return { ...outcome, cpu: (child.cpuMicroseconds() - before) / outcome.count };
  };
}
