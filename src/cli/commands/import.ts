import { withLocalTarget } from '../../app/local/archive.js';
import { importArchive } from '../../archive/import.js';
import type { ImportTarget } from '../../archive/target.js';
import { invalidArgument } from '../../base/errors.js';
import type { ReportBody } from '../../model/schema/jobs.js';
import type { Invocation } from '../invocation.js';
import { remoteTarget } from '../remote-archive.js';
import { runArchiveJob } from '../run-archive-job.js';

export function run(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  const { from, server } = config;
  if (!from) throw invalidArgument('import needs --from: a folder, or s3://bucket/prefix');
  return runArchiveJob(invocation, 'import', from, (place, progress, context) => {
    const use = (target: ImportTarget): Promise<ReportBody> =>
      importArchive(config, { place, target }, progress, context.signal);
    return server ? use(remoteTarget(server, config, context.signal)) : withLocalTarget(config, context, use);
  });
}
