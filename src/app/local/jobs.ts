import { untilAborted } from '../../base/abort.js';
import { TxErrorsError } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { Config } from '../../config/options.js';
import { checkSameChain } from '../../ingest/chain-binding.js';
import { JobStop } from '../../jobs/job-stop.js';
import { remoteVerifiedStore, type RemoteStore } from '../../jobs/verify/remote-store.js';
import {
  reportOf,
  type BackfillRequest,
  type JobBody,
  type JobRequest,
  type ReportBody,
  type PlannedJob,
  type VerifyRequest,
} from '../../model/schema/jobs.js';
import { withEngine, type Engine } from '../engine.js';
import { Job } from '../job.js';
import { sourcesSettings } from '../sources-settings.js';
import { COMMAND_PATIENCE_MS as maxWaitMs, openBackend, storeExists } from '../stores.js';
import { maxWaitOf, planTask } from '../indexer/plan-job.js';

/** How a command follows the job that it runs. */
export interface Watcher {
  readonly logger: Logger;
  /** Cancels the job. */
  readonly signal: AbortSignal;
  /** Shows progress, and resolves with the job once it has ended. */
  follow(look: () => JobBody, ended: Promise<void>): Promise<JobBody>;
}

/** A store is created only once the request has been found valid, and never by a dry run. */
export async function backfillLocally(
  config: Config,
  request: BackfillRequest,
  watcher: Watcher,
): Promise<ReportBody> {
  const options = { config, purpose: 'inspect', nodes: sourcesSettings(config), maxWaitMs } as const;
  const hasStore = await storeExists(config);
  if (!hasStore && !request.dryRun) {
    await withEngine(options, (engine) =>
      inTime(engine, planTask(engine, { ...request, dryRun: true }), watcher.signal),
    );
  }
  const store =
    hasStore || !request.dryRun ? await openBackend(config, request.dryRun ? 'read' : 'create') : undefined;
  return withEngine({ ...options, store, logger: watcher.logger }, (engine) =>
    runJob(engine, request, planTask(engine, request), watcher),
  );
}

/** Verifies the store that the settings name, or the one behind `server`'s public routes. */
export async function verifyLocally(
  config: Config,
  request: VerifyRequest,
  watcher: Watcher,
  server?: RemoteStore,
): Promise<ReportBody> {
  const nodes =
    (request.sample || request.shutdown || request.crossCheck) && config.accessNode
      ? sourcesSettings(config)
      : undefined;
  const store = server
    ? undefined
    : await openBackend({ ...config, checksAllFiles: true }, request.record ? 'write' : 'read');
  return withEngine(
    { config, purpose: 'inspect', store, nodes, maxWaitMs, logger: watcher.logger },
    (engine) => {
      const plan = async (): Promise<PlannedJob> => {
        const subject = server && remoteVerifiedStore(server);
        const { sources } = engine;
        if (subject && sources) await checkSameChain(subject, await sources.connect(), sources.access);
        return planTask(engine, request, subject);
      };
      return runJob(engine, request, plan(), watcher);
    },
  );
}

async function runJob(
  engine: Engine,
  { type }: JobRequest,
  planning: Promise<PlannedJob>,
  watcher: Watcher,
): Promise<ReportBody> {
  const job = new Job(type, await inTime(engine, planning, watcher.signal), engine.context);
  watcher.signal.addEventListener('abort', () => job.cancel());
  return reportOf(await watcher.follow(() => job.body(), job.ended));
}

/** Planning talks to the Access node, which may be slow, or hang. */
async function inTime(
  engine: Engine,
  planning: Promise<PlannedJob>,
  signal: AbortSignal,
): Promise<PlannedJob> {
  const upstream = engine.sources?.access.client;
  const settings = { maxWaitMs: maxWaitOf(engine.config), lastWaitedAt: () => -Infinity };
  const stop = new JobStop(settings, () => upstream?.lastReplyAt ?? Infinity, signal, engine.context);
  const task = await stop.run(() => untilAborted(stop.signal, planning));
  if (task && !signal.aborted) return task;
  const why = signal.aborted
    ? 'stopped on request, before anything was done'
    : `${stop.reason}; check the Access node at ${upstream?.address}`;
  throw new TxErrorsError('unavailable', why);
}
