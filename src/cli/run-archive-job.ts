import { Registry } from 'prom-client';
import { Job } from '../app/job.js';
import { openStorage } from '../archive/storage/open.js';
import type { S3Settings } from '../archive/storage/s3.js';
import type { Location, ArchiveStorage } from '../archive/storage/storage.js';
import { systemClock } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { TxErrorsError } from '../base/errors.js';
import { Metrics } from '../base/metrics.js';
import type { Config } from '../config/options.js';
import { reportOf, type JobProgress, type ReportBody } from '../model/schema/jobs.js';
import type { Invocation } from './invocation.js';
import { runJob } from './run-job.js';
import { complain } from './terminal.js';

type Work = (storage: ArchiveStorage, progress: JobProgress, context: Context) => Promise<ReportBody>;

/** Runs an export or an import in this process, with the progress and the report of any job. */
export function runArchiveJob(
  invocation: Invocation,
  type: 'export' | 'import',
  location: Location,
  work: Work,
): Promise<number> {
  return runJob(invocation, async (watcher) => {
    const { signal, logger } = watcher;
    const context = { clock: systemClock, metrics: new Metrics(new Registry()), logger, signal };
    const storage = await openStorage(location, () => s3Settings(invocation.config), signal);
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

function s3Settings({ s3Endpoint, s3VirtualHost, s3Region, s3Timeout, useProxy }: Config): S3Settings {
  // The client's version is pinned, so its warning about later ones is of no use to an operator.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return {
    endpoint: s3Endpoint,
    isVirtualHost: s3VirtualHost,
    region: s3Region,
    timeoutMs: s3Timeout,
    useProxy,
  };
}
