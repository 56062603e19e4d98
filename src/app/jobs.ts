import { randomUUID } from 'node:crypto';
import { publicError } from '../api/public-error.js';
import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import { TxErrorsError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Controls, JobBody, Progress, Task } from '../schema/jobs.js';
import type { Engine } from './engine.js';
import { planTask } from './tasks.js';

const MAX_RUNNING = 4;
const MAX_REMEMBERED = 100;

/** A task that is running or has ended. */
export class Job {
  readonly id = randomUUID();
  /** Never rejects. */
  readonly ended: Promise<void>;
  private readonly controller: AbortController;
  private readonly progress: Progress = { total: 0, done: 0 };
  private readonly startedAt = new Date();
  private outcome: (Pick<JobBody, 'state' | 'report' | 'error'> & { at: Date }) | undefined;

  constructor(
    private readonly type: JobBody['type'],
    task: Task,
    context: Context,
  ) {
    this.controller = childAbortController(context.signal);
    this.ended = this.run(task, context);
  }

  get isRunning(): boolean {
    return !this.outcome;
  }

  cancel(): void {
    this.controller.abort();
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

  private async run(task: Task, { logger }: Context): Promise<void> {
    const { signal } = this.controller;
    try {
      const report = await task(this.progress, signal);
      this.outcome = { state: signal.aborted ? 'cancelled' : 'done', report, error: null, at: new Date() };
    } catch (cause) {
      const { code: reason, message } = publicError(cause, logger);
      this.outcome = { state: 'failed', report: null, error: { reason, message }, at: new Date() };
    }
    this.controller.abort();
  }
}

/** The jobs of a running service, and its pause switch. Neither lasts across a restart. */
export function controlsOf(engine: Engine): Controls {
  const { logger } = engine.context;
  const jobs = new Map<string, Job>();
  const find = (id: string): Job => {
    const job = jobs.get(id);
    if (!job)
      throw new TxErrorsError('unknown_job', `there is no job ${quote(id)}; jobs are forgotten at a restart`);
    return job;
  };
  const finished = async (id: string): Promise<JobBody> => {
    const job = find(id);
    await job.ended;
    return job.body();
  };

  return {
    async start(request) {
      // A job is planned for one chain, so it ends with that chain's epoch.
      const { task, context } = await engine.onCurrentChain(async (epoch) => ({
        task: await planTask(engine, request),
        context: epoch.context,
      }));
      if ([...jobs.values()].filter(({ isRunning }) => isRunning).length >= MAX_RUNNING) {
        throw new TxErrorsError(
          'rate_limited',
          `${MAX_RUNNING} jobs are running; wait for one, or cancel one`,
        );
      }
      const oldest = [...jobs.values()].find(({ isRunning }) => !isRunning);
      if (oldest && jobs.size >= MAX_REMEMBERED) jobs.delete(oldest.id);
      const job = new Job(request.type, task, context);
      jobs.set(job.id, job);
      logger.info({ job: job.id, type: request.type }, 'job started');
      engine.track(
        job.ended.then(() => {
          const { state, report, error } = job.body();
          logger.info({ job: job.id, state, result: report?.summary ?? error?.message }, 'job ended');
        }),
      );
      return job.body();
    },
    jobs: () => [...jobs.values()].reverse().map((job) => job.body()),
    job: (id) => find(id).body(),
    finished,
    cancel(id) {
      find(id).cancel();
      return finished(id);
    },
    isPaused: () => engine.isPaused,
    setPaused: (isPaused) => engine.setPaused(isPaused),
  };
}
