import type { Context } from '../../base/context.js';
import { TxErrorsError } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { quote } from '../../base/text.js';
import type { AdminControls, JobBody, JobRequest, PlannedJob } from '../../model/schema/jobs.js';
import { Job } from '../job.js';

const MAX_RUNNING = 4;
const MAX_REMEMBERED = 100;

export interface JobRunner {
  /** Gives the checked job, and the context of the chain for which it was planned. */
  plan(request: JobRequest): Promise<{ task: PlannedJob; context: Context }>;
  /** Makes shutdown wait for a job. */
  track(job: Promise<unknown>): void;
}

/** The jobs of a running service. They are forgotten at a restart. */
export function jobControls(
  runner: JobRunner,
  logger: Logger,
): Omit<AdminControls, 'isPaused' | 'setPaused'> {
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
      const { task, context } = await runner.plan(request);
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
      runner.track(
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
  };
}
