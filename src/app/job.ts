import { randomUUID } from 'node:crypto';
import { operatorError } from '../api/public-error.js';
import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import type { JobBody, JobProgress, PlannedJob, ProgressBody } from '../model/schema/jobs.js';
import { rangeBody } from '../model/schema/ranges.js';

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
    return {
      id: this.id,
      type: this.type,
      state,
      started_at: this.startedAt.toISOString(),
      ended_at: at?.toISOString() ?? null,
      progress: this.progressBody(at),
      report,
      error,
    };
  }

  private progressBody(endedAt: Date | undefined): JobBody['progress'] {
    const seconds = Math.max(1, (endedAt ?? new Date()).getTime() - this.startedAt.getTime()) / 1000;
    const bodyOf = (parts: readonly (JobProgress & { isWaiting?: boolean })[]): ProgressBody => {
      const total = parts.reduce((sum, part) => sum + part.total, 0);
      const done = parts.reduce((sum, part) => sum + part.done, 0);
      // Each spork has its own pace, so the slowest decides. The job does not last longer for a node that is down.
      const running = parts.filter((part) => !part.isWaiting);
      const left = Math.max(...running.map((part) => (seconds * (part.total - part.done)) / part.done || 0));
      return {
        total,
        done,
        blocks_per_second: Math.round((done / seconds) * 10) / 10,
        seconds_left: !endedAt && done > 0 && Number.isFinite(left) ? Math.ceil(left) : null,
      };
    };
    const sporks = this.progress.sporks?.toSorted((a, b) => a.heights.from - b.heights.from);
    return {
      ...bodyOf([this.progress, ...(sporks ?? [])]),
      sporks: sporks?.map((spork) => ({
        range: rangeBody(spork.heights),
        ...bodyOf([spork]),
        waiting: spork.isWaiting,
      })),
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
