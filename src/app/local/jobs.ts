import { untilAborted } from '../../base/abort.js';
import { TxErrorsError } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { Config } from '../../config/options.js';
import { JobRun } from '../../jobs/job-run.js';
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
import type { StoreBackend } from '../../store/store.js';
import { Indexer } from '../indexer/indexer.js';
import { maxWaitOf, planJob, type RemoteSubject } from '../indexer/plan-job.js';
import { indexerSettings, type IndexerSettings } from '../indexer/settings.js';
import { Job } from '../job.js';
import { commandMode, namesAccessNode } from '../mode.js';
import { withScope, type Scope } from '../scope.js';
import { openBackend, storeExists } from '../stores.js';

/** How a command follows the job that it runs. */
export interface Watcher {
  readonly logger: Logger;
  /** Cancels the job. */
  readonly signal: AbortSignal;
  /** Shows progress, and resolves with the job once it has ended. */
  follow(look: () => JobBody, ended: Promise<unknown>): Promise<JobBody>;
}

interface LocalJob {
  readonly settings: IndexerSettings;
  readonly request: JobRequest;
  readonly store?: StoreBackend;
  /** A server's store, which is verified in place of a local one. */
  readonly subject?: RemoteSubject;
}

/** A store is created only once the request has been found valid, and never by a dry run. */
export async function backfillLocally(
  config: Config,
  request: BackfillRequest,
  watcher: Watcher,
): Promise<ReportBody> {
  const settings = indexerSettings(config, commandMode(config, true));
  const hasStore = await storeExists(config);
  if (!hasStore && !request.dryRun)
    await withScope({}, (scope) =>
      planInTime(scope, { settings, request: { ...request, dryRun: true } }, watcher.signal),
    );
  return withScope({ logger: watcher.logger }, async (scope) => {
    const access = request.dryRun ? 'read' : 'create';
    const store = hasStore || !request.dryRun ? scope.own(await openBackend(config, access)) : undefined;
    return runJob(scope, { settings, request, store }, watcher);
  });
}

/** Verifies the store that the settings name, or the one behind `server`'s public routes. */
export async function verifyLocally(
  config: Config,
  request: VerifyRequest,
  watcher: Watcher,
  server?: RemoteStore,
): Promise<ReportBody> {
  const hasNodes =
    Boolean(request.sample || request.shutdown || request.crossCheck) && namesAccessNode(config);
  const settings = indexerSettings(config, commandMode(config, hasNodes));
  return withScope({ logger: watcher.logger }, async (scope) => {
    if (server) return runJob(scope, { settings, request, subject: remoteVerifiedStore(server) }, watcher);
    const store = await openBackend({ ...config, checksAllFiles: true }, request.record ? 'write' : 'read');
    return runJob(scope, { settings, request, store: scope.own(store) }, watcher);
  });
}

async function runJob(scope: Scope, local: LocalJob, watcher: Watcher): Promise<ReportBody> {
  const job = new Job(local.request.type, await planInTime(scope, local, watcher.signal), scope.context);
  watcher.signal.addEventListener('abort', () => void job.cancel());
  return reportOf(await watcher.follow(() => job.body(), job.ended));
}

/** Planning talks to the Access node, which may be slow, or hang. */
async function planInTime(scope: Scope, local: LocalJob, signal: AbortSignal): Promise<PlannedJob> {
  const { session } = scope.own(new Indexer(local.settings, local.store, scope.context));
  const clients = session.sporks?.all.map(({ access }) => access.client);
  const maxWaitMs = maxWaitOf(local.settings.config);
  const lastReplyAt = (): number => Math.max(...(clients?.map((client) => client.lastReplyAt) ?? [Infinity]));
  const run = new JobRun({ ...scope.context, signal }, maxWaitMs, lastReplyAt);
  const task = await run.until(
    untilAborted(run.context.signal, planJob(session, local.request, local.subject)),
  );
  if (task && !signal.aborted) return task;
  const why = signal.aborted
    ? 'stopped on request, before anything was done'
    : `${run.stopReason}; check the Access node at ${clients?.map(({ address }) => address).join(', ')}`;
  throw new TxErrorsError('unavailable', why);
}
