import type { Clock } from './clock.js';

/** Lets one loop sleep until it is notified. A notification that comes while it is awake ends its next sleep. */
export class Wakeup {
  private isNotified = false;
  private wakeSleeper: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  notify(): void {
    this.isNotified = true;
    this.wakeSleeper?.();
  }

  async wait(maxMs: number, signal: AbortSignal): Promise<void> {
    if (!this.isNotified && !signal.aborted) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          cancel();
          signal.removeEventListener('abort', wake);
          this.wakeSleeper = undefined;
          resolve();
        };
        const cancel = this.clock.after(maxMs, wake);
        signal.addEventListener('abort', wake);
        this.wakeSleeper = wake;
      });
    }
    this.isNotified = false;
  }
}

/** Callers that ask for one key at the same time share one run. */
export class SingleFlight<Key, Result> {
  private readonly running = new Map<Key, Promise<Result>>();

  run(key: Key, work: () => Promise<Result>): Promise<Result> {
    let result = this.running.get(key);
    if (!result) {
      result = work().finally(() => this.running.delete(key));
      this.running.set(key, result);
    }
    return result;
  }
}
