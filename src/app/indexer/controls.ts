import { messageOf, TxErrorsError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { AdminControls, JobBody } from '../../model/schema/jobs.js';
import type { Engine } from '../engine.js';
import { Job } from '../job.js';
import { planTask } from './plan-job.js';

const MAX_RUNNING = 4;
const MAX_REMEMBERED = 100;

/** The jobs of a running service, and its pause switch. Neither lasts across a restart. */
export function controlsOf(engine: Engine): AdminControls {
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
      // A job outwaits the database, but whoever asks for one must not.
      const trouble = engine.clusterWatcher?.trouble;
      if (trouble) throw new TxErrorsError('unavailable', messageOf(trouble));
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
