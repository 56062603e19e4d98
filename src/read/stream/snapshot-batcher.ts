import pLimit from 'p-limit';
import { TxErrorsError } from '../../base/errors.js';
import type { Streamable } from '../../store/stream-snapshot.js';
import { SharedSnapshot } from './shared-snapshot.js';

/** Each step holds a page of the store, which may be one long message. Replays take 16 of these by default. */
const STEPS_AT_ONCE = 24;

interface Task {
  readonly run: (shared: SharedSnapshot) => Promise<void>;
  readonly reject: (error: unknown) => void;
}

/** Gives one snapshot to all who ask for one in the same turn of the event loop. */
export class SnapshotBatcher {
  private readonly limitSteps = pLimit(STEPS_AT_ONCE);
  private readonly waiting: Task[] = [];

  constructor(private readonly store: Streamable) {}

  read<T>(use: (shared: SharedSnapshot) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.waiting.length === 0) setImmediate(() => void this.runAll(this.waiting.splice(0)));
      this.waiting.push({ run: (shared) => use(shared).then(resolve), reject });
    });
  }

  private async runAll(tasks: Task[]): Promise<void> {
    try {
      await this.store.readForStreams(async (snapshot) => {
        const shared = new SharedSnapshot(snapshot, this.limitSteps);
        let rawError: unknown;
        // A task leaves the list when it begins, so that a failure of the snapshot cannot hide a step that it took.
        const runs = tasks.splice(0).map((task) =>
          task.run(shared).catch((error: unknown) => {
            if (error instanceof TxErrorsError) return task.reject(error);
            tasks.push(task);
            rawError ??= error;
          }),
        );
        await Promise.all(runs);
        // The store gives a back end's own error, such as damage, its code and remedy.
        if (tasks.length > 0) throw rawError;
      });
    } catch (error) {
      for (const { reject } of tasks) reject(error);
    }
  }
}
