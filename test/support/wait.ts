import { setTimeout as sleep } from 'node:timers/promises';

/** Only ends a hang. While every suite starts at once on two cores, a few seconds of work can take thirty. */
export const PATIENCE_MS = 90_000;

/** Polls until `check` gives something truthy without throwing, and returns it. */
export async function waitFor(check, what) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    let cause;
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`, { cause });
    await sleep(20);
  }
}
