import type { AdminOptions } from '../../api/admin/server.js';
import { storeTarget, type StoreParts } from '../../archive/store-target.js';
import { messageOf, TxErrorsError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { JobBody, JobRequest } from '../../model/schema/jobs.js';
import { Job } from '../job.js';
import { needsWritableStore } from '../mode.js';
import type { Indexer } from './indexer.js';
import { planJob } from './plan-job.js';

const MAX_RUNNING_JOBS = 4;
const MAX_REMEMBERED_JOBS = 100;

/** What the admin listener can change. Its jobs are forgotten at a restart. */
export function adminControls(
  indexer: Indexer,
  databaseFailure: () => unknown,
): Pick<AdminOptions, 'controls' | 'retention' | 'importTarget'> {
  const { mode, context, isPaused, track } = indexer.parts;
  const jobs = new Map<string, Job>();

  function find(id: string): Job {
    const job = jobs.get(id);
    if (job) return job;
    throw new TxErrorsError('unknown_job', `there is no job ${quote(id)}; jobs are forgotten at a restart`);
  }

  async function start(request: JobRequest): Promise<JobBody> {
    // A running job waits for a database that is away, but the request that starts one must not.
    if (databaseFailure()) throw new TxErrorsError('unavailable', messageOf(databaseFailure()));
    const { task, session } = await indexer.onCurrentChain(async (session) => ({
      task: await planJob(session, request),
      session,
    }));
    if ([...jobs.values()].filter(({ isRunning }) => isRunning).length >= MAX_RUNNING_JOBS)
      throw new TxErrorsError(
        'rate_limited',
        `${MAX_RUNNING_JOBS} jobs are running; wait for one, or cancel one`,
      );
    const oldest = [...jobs.values()].find(({ isRunning }) => !isRunning);
    if (oldest && jobs.size >= MAX_REMEMBERED_JOBS) jobs.delete(oldest.id);
    const job = new Job(request.type, task, session.context);
    jobs.set(job.id, job);
    context.logger.info({ job: job.id, type: request.type }, 'job started');
    const logEnd = ({ state, report, error }: JobBody): void =>
      context.logger.info({ job: job.id, state, result: report?.summary ?? error?.message }, 'job ended');
    track(job.ended.then(logEnd));
    return job.body();
  }

  function setPaused(wanted: boolean): void {
    if (mode.indexes) return indexer.setPaused(wanted);
    throw new TxErrorsError(
      'not_enabled',
      'this instance does not index; that needs --store-tx-result-error-messages, without --historic or --role api',
    );
  }

  return {
    controls: {
      start,
      jobs: () => [...jobs.values()].reverse().map((job) => job.body()),
      job: (id) => find(id).body(),
      finished: (id) => find(id).ended,
      cancel: (id) => find(id).cancel(),
      isPaused,
      setPaused,
    },
    retention() {
      if (!indexer.rulesAndPins) throw needsWritableStore(mode, 'rules, pins and deletion need');
      return indexer.rulesAndPins;
    },
    importTarget: storeTarget({ existing: () => importParts(indexer), created: () => importParts(indexer) }),
  };
}

async function importParts(indexer: Indexer): Promise<StoreParts> {
  const { mode, retryingStore: store, writer } = indexer.parts;
  if (!store || !writer) throw needsWritableStore(mode, 'import needs');
  if (mode.isFrozen) {
    throw new TxErrorsError(
      'not_enabled',
      'this instance runs with --historic and changes no block; stop it, and import with --datadir or --database-url',
    );
  }
  if (await indexer.onCurrentChain(() => store.chain())) return { store, writer };
  throw new TxErrorsError(
    'unavailable',
    'this instance has not reached its Access node yet, so its chain is not known; import once it has',
  );
}
