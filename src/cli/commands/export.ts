import { withLocalSource } from '../../app/local/archive.js';
import { exportArchive } from '../../archive/export.js';
import type { ExportSource } from '../../archive/state.js';
import { invalidArgument } from '../../base/errors.js';
import type { ReportBody } from '../../model/schema/jobs.js';
import type { Invocation } from '../invocation.js';
import { remoteSource } from '../remote-archive.js';
import { runArchiveJob } from '../run-archive-job.js';

export function run(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  const { to, server } = config;
  if (!to) throw invalidArgument('export needs --to: a folder, or s3://bucket/prefix');
  return runArchiveJob(invocation, 'export', to, async (place, progress, { signal }) => {
    const use = (source: ExportSource): Promise<ReportBody> =>
      exportArchive(config, { source, place }, progress, signal);
    return server ? use(await remoteSource(server, config, signal)) : withLocalSource(config, signal, use);
  });
}
