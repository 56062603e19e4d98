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
import { Indexer, indexerSettings } from '../indexer/indexer.js';
import { maxWaitOf, planJob } from '../indexer/plan-job.js';
import { Job } from '../job.js';
import { commandMode } from '../mode.js';
import { withScope } from '../scope.js';
import { openBackend, storeExists } from '../stores.js';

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
  const settings = indexerSettings(config, commandMode(config, true));
  const hasStore = await storeExists(config);
  if (!hasStore && !request.dryRun) {
    await withScope({}, (scope) => {
      const trial = scope.own(new Indexer(settings, undefined, scope.context));
      return inTime(trial, planJob(trial.jobParts(), { ...request, dryRun: true }), watcher.signal);
    });
  }
  return withScope({ logger: watcher.logger }, async (scope) => {
    const access = request.dryRun ? 'read' : 'create';
    const store = hasStore || !request.dryRun ? scope.own(await openBackend(config, access)) : undefined;
    const indexer = scope.own(new Indexer(settings, store, scope.context));
    return runJob(indexer, request, planJob(indexer.jobParts(), request), watcher);
  });
}

/** Verifies the store that the settings name, or the one behind `server`'s public routes. */
export async function verifyLocally(
  config: Config,
  request: VerifyRequest,
  watcher: Watcher,
  server?: RemoteStore,
): Promise<ReportBody> {
  const needsNodes = Boolean(request.sample || request.shutdown || request.crossCheck);
  const settings = indexerSettings(
    config,
    commandMode(config, needsNodes && config.accessNode !== undefined),
  );
  return withScope({ logger: watcher.logger }, async (scope) => {
    const access = request.record ? 'write' : 'read';
    const store = server
      ? undefined
      : scope.own(await openBackend({ ...config, checksAllFiles: true }, access));
    const indexer = scope.own(new Indexer(settings, store, scope.context));
    const plan = async (): Promise<PlannedJob> => {
      const subject = server && remoteVerifiedStore(server);
      const { sources } = indexer.follower.session;
      if (subject && sources) await checkSameChain(subject, await sources.connect(), sources.access);
      return planJob(indexer.jobParts(), request, subject);
    };
    return runJob(indexer, request, plan(), watcher);
  });
}

async function runJob(
  indexer: Indexer,
  { type }: JobRequest,
  planning: Promise<PlannedJob>,
  watcher: Watcher,
): Promise<ReportBody> {
  const job = new Job(type, await inTime(indexer, planning, watcher.signal), indexer.context);
  watcher.signal.addEventListener('abort', () => job.cancel());
  return reportOf(await watcher.follow(() => job.body(), job.ended));
}

/** Planning talks to the Access node, which may be slow, or hang. */
async function inTime(
  indexer: Indexer,
  planning: Promise<PlannedJob>,
  signal: AbortSignal,
): Promise<PlannedJob> {
  const client = indexer.follower.session.sources?.access.client;
  const settings = { maxWaitMs: maxWaitOf(indexer.settings.config), lastWaitedAt: () => -Infinity };
  const stop = new JobStop(settings, () => client?.lastReplyAt ?? Infinity, signal, indexer.context);
  const task = await stop.run(() => untilAborted(stop.signal, planning));
  if (task && !signal.aborted) return task;
  const why = signal.aborted
    ? 'stopped on request, before anything was done'
    : `${stop.reason}; check the Access node at ${client?.address}`;
  throw new TxErrorsError('unavailable', why);
}
