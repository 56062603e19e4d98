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
  const errors: unknown[] = [];
  let running = 0;
  let onTaskEnd: (() => void) | undefined;
  const nextTaskEnd = (): Promise<void> => new Promise((resolve) => (onTaskEnd = resolve));
  const run = async (item: Item): Promise<void> => {
    running++;
    try {
      await task(item);
    } catch (error) {
      errors.push(error);
    }
    running--;
    onTaskEnd?.();
  };
  try {
    for await (const item of items) {
      // Tasks that start in one turn of the event loop tend to end in one, and would delay lookups then.
      await shareEventLoop();
      if (errors.length > 0 || isStopped()) break;
      void run(item);
      if (running >= concurrency) await nextTaskEnd();
      if (errors.length > 0) break;
    }
  } finally {
    while (running > 0) await nextTaskEnd();
  }
  if (errors.length > 0) throw errors[0];
}
