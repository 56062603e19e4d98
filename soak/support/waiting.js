import { setTimeout as sleep } from 'node:timers/promises';

/** Far above what anything here takes, so that a hang is a failure with a name. */
export const PATIENCE_MS = 120_000;

export async function until(what, check, everyMs = 10) {
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await sleep(everyMs)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`waited in vain for ${what}`);
}

/** Like `Promise.all`, but nothing is still running when it fails. */
export async function allEnded(promises) {
  const errors = (await Promise.allSettled(promises)).flatMap(({ reason }) => reason ?? []);
  if (errors.length > 0) throw errors.length > 1 ? new AggregateError(errors) : errors[0];
}

/** Runs jobs, some at a time. After a failure no more are begun. */
export function inLanes(lanes, jobs) {
  const waiting = [...jobs];
  const lane = async () => {
    try {
      while (waiting.length > 0) await waiting.shift()();
    } finally {
      waiting.length = 0;
    }
  };
  return allEnded(Array.from({ length: lanes }, lane));
}
