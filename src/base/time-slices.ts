import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

const SLICE_MS = 1;

let sliceEnd = 0;
let queue: Promise<void> = Promise.resolve();

/**
 * Long computations call this often. Together they get one short slice in each turn of the event loop,
 * round robin, so however many there are, sockets and timers wait for one slice only. The state is global,
 * because the process has one event loop.
 */
export function shareEventLoop(): Promise<void> | undefined {
  if (performance.now() < sliceEnd) return undefined;
  return (queue = queue.then(async () => {
    await nextTurn();
    sliceEnd = performance.now() + SLICE_MS;
  }));
}

/**
 * Yields after work that has blocked the event loop since `startedAt`. It resolves once the loop has been idle, or has
 * had as much time as the work took. One turn is not enough, because Node accepts just one connection in each.
 */
export async function untilIdle(startedAt: number): Promise<void> {
  await nextTurn();
  const giveUpAt = 2 * performance.now() - startedAt;
  const { idleTime } = performance.nodeTiming;
  while (performance.nodeTiming.idleTime === idleTime && performance.now() < giveUpAt) await sleep(1);
}

let turnEnd: Promise<void> | undefined;

/**
 * Resolves for all callers at once, when the event loop has read what its sockets hold. They then take each step
 * together, and their replies leave back to back. Under load that halves the cost of a short request.
 */
export function endOfTurn(): Promise<void> {
  return (turnEnd ??= nextTurn().then(() => (turnEnd = undefined)));
}

const BATCH_SIZE = 32;

let batch: Promise<void> = Promise.resolve();
let placesInBatch = 0;

/**
 * Lets one batch of callers go on in each turn of the event loop. They take each step together and share their writes
 * to sockets, which saves a fifth of their CPU time. It makes turns long, so it is for a process that serves nobody.
 */
export function nextBatch(): Promise<void> {
  if (placesInBatch === 0) {
    placesInBatch = BATCH_SIZE;
    const opened = (batch = batch.then(async () => {
      await nextTurn();
      if (batch === opened) placesInBatch = 0;
    }));
  }
  placesInBatch--;
  return batch;
}
