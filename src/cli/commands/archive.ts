import { Registry } from 'prom-client';
import { Job } from '../../app/job.js';
import { withLocalSource, withLocalTarget } from '../../app/local/archive.js';
import { exportArchive } from '../../archive/export.js';
import { importArchive } from '../../archive/import.js';
import type { ExportSource } from '../../archive/state.js';
import { FolderStorage } from '../../archive/storage/folder.js';
import type { Location, ArchiveStorage } from '../../archive/storage/storage.js';
import type { ImportTarget } from '../../archive/target.js';
import { systemClock } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { TxErrorsError, invalidArgument } from '../../base/errors.js';
import { Metrics } from '../../base/metrics.js';
import type { Config } from '../../config/options.js';
import { reportOf, type JobProgress, type ReportBody } from '../../model/schema/jobs.js';
import type { Invocation } from '../invocation.js';
import { remoteSource, remoteTarget } from '../remote-archive.js';
import { runJob } from '../run-job.js';
import { complain } from '../terminal.js';

export function runExport(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  const { to, server } = config;
  if (!to) throw invalidArgument('export needs --to: a folder, or s3://bucket/prefix');
  return runArchiveJob(invocation, 'export', to, async (storage, progress, { signal }) => {
    const use = (source: ExportSource): Promise<ReportBody> =>
      exportArchive(config, { source, storage }, progress, signal);
    return server ? use(await remoteSource(server, config, signal)) : withLocalSource(config, signal, use);
  });
}

export function runImport(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  const { from, server } = config;
  if (!from) throw invalidArgument('import needs --from: a folder, or s3://bucket/prefix');
  return runArchiveJob(invocation, 'import', from, (storage, progress, context) => {
    const use = (target: ImportTarget): Promise<ReportBody> =>
      importArchive(config, { storage, target }, progress, context.signal);
    return server ? use(remoteTarget(server, config, context.signal)) : withLocalTarget(config, context, use);
  });
}

type Work = (storage: ArchiveStorage, progress: JobProgress, context: Context) => Promise<ReportBody>;

/** Runs an export or an import in this process, with the progress and the report of any job. */
function runArchiveJob(
  invocation: Invocation,
  type: 'export' | 'import',
  location: Location,
  work: Work,
): Promise<number> {
  return runJob(invocation, async (watcher) => {
    const { signal, logger } = watcher;
    const context = { clock: systemClock, metrics: new Metrics(new Registry()), logger, signal };
    const storage = await openStorage(location, invocation.config, signal);
    try {
      // Once blocks are being copied, a stop ends in a report. An earlier stop only aborts a request, which throws.
      const orStopped = (error: unknown): never => {
        throw signal.aborted ? new TxErrorsError('unavailable', 'stopped on request; run it again') : error;
      };
      const job = new Job(type, (progress) => work(storage, progress, context).catch(orStopped), context);
      const report = reportOf(await watcher.follow(() => job.body(), job.ended));
      for (const { kind, detail } of report.findings) if (kind === 'refused' && detail) complain(detail);
      return report;
    } finally {
      storage.close();
    }
  });
}

async function openStorage(location: Location, config: Config, signal: AbortSignal): Promise<ArchiveStorage> {
  if (location.kind === 'folder') return new FolderStorage(location.path);
  // The client's version is pinned, so its warning about later ones is of no use to an operator.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  // The S3 client is large, so it is loaded only for an s3:// URL.
  const { S3Storage } = await import('../../archive/storage/s3.js');
  return new S3Storage(location.bucket, location.prefix, config, signal);
}
