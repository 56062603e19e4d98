import { shareEventLoop } from '../base/time-slices.js';

export interface Pace {
  readonly concurrency: number;
  readonly isStopped: () => boolean;
}

/**
 * Runs `task` on each item, up to `concurrency` at once. An item is read only when a task can start, so there
 * may be millions. After `isStopped` or a failure no task starts, and those under way are awaited.
 */
export async function forEachConcurrently<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  { concurrency, isStopped }: Pace,
  task: (item: Item) => Promise<unknown>,
): Promise<void> {
  // The workers share one generator. A worker that fails closes it, which ends the others.
  const queue = (async function* () {
    for await (const item of items) {
      // Tasks that start in one turn of the event loop tend to end in one, and would delay lookups then.
      await shareEventLoop();
      if (isStopped()) return;
      yield item;
    }
  })();
  const workers = Array.from({ length: concurrency }, async () => {
    for await (const item of queue) await task(item);
  });
  await Promise.allSettled(workers);
  await Promise.all(workers);
}
