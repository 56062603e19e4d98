import { randomUUID } from 'node:crypto';
import { operatorError } from '../api/public-error.js';
import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import type { JobBody, JobProgress, PlannedJob } from '../model/schema/jobs.js';

/** A backfill, verification, export or import that is running or has ended. */
export class Job {
  readonly id = randomUUID();
  /** Resolves when the job has ended, even if it has failed. */
  readonly ended: Promise<JobBody>;
  private readonly controller: AbortController;
  private readonly progress: JobProgress = { total: 0, done: 0 };
  private readonly startedAt = new Date();
  private outcome: (Pick<JobBody, 'state' | 'report' | 'error'> & { at: Date }) | undefined;

  constructor(
    private readonly type: JobBody['type'],
    task: PlannedJob,
    context: Context,
  ) {
    this.controller = childAbortController(context.signal);
    this.ended = this.run(task, context).then(() => this.body());
  }

  get isRunning(): boolean {
    return !this.outcome;
  }

  cancel(): Promise<JobBody> {
    this.controller.abort();
    return this.ended;
  }

  body(): JobBody {
    const { state = 'running', report = null, error = null, at } = this.outcome ?? {};
    const { total, done } = this.progress;
    const perSecond = (done * 1000) / Math.max(1, (at ?? new Date()).getTime() - this.startedAt.getTime());
    return {
      id: this.id,
      type: this.type,
      state,
      started_at: this.startedAt.toISOString(),
      ended_at: at?.toISOString() ?? null,
      progress: {
        total,
        done,
        blocks_per_second: Math.round(perSecond * 10) / 10,
        seconds_left: !at && done > 0 ? Math.ceil((total - done) / perSecond) : null,
      },
      report,
      error,
    };
  }

  private async run(task: PlannedJob, { logger }: Context): Promise<void> {
    const { signal } = this.controller;
    try {
      const report = await task(this.progress, signal);
      this.outcome = { state: signal.aborted ? 'cancelled' : 'done', report, error: null, at: new Date() };
    } catch (cause) {
      const { code: reason, message } = operatorError(cause, logger);
      this.outcome = { state: 'failed', report: null, error: { reason, message }, at: new Date() };
    }
    this.controller.abort();
  }
}
