import { messageOf, TxErrorsError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { AdminControls, JobBody } from '../../model/schema/jobs.js';
import { Job } from '../job.js';
import type { Indexer } from './indexer.js';
import { planJob } from './plan-job.js';

const MAX_RUNNING = 4;
const MAX_REMEMBERED = 100;

/** The jobs of a running service, and its pause switch. Neither lasts across a restart. */
export function controlsOf(indexer: Indexer, databaseError: () => unknown): AdminControls {
  const { logger } = indexer.context;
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
      // A running job waits for a database that is away, but the request that starts one must not.
      const error = databaseError();
      if (error) throw new TxErrorsError('unavailable', messageOf(error));
      const { task, context } = await indexer.follower.onCurrentChain(async (session) => ({
        task: await planJob(indexer.jobParts(), request),
        context: session.context,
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
      indexer.track(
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
    isPaused: () => indexer.isPaused,
    setPaused: (isPaused) => indexer.setPaused(isPaused),
  };
}
