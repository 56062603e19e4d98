import { withLocalPages } from '../../app/local/archive.js';
import { exportArchive } from '../../archive/export.js';
import type { BlockPages } from '../../archive/pages.js';
import { invalidArgument } from '../../base/errors.js';
import type { ReportBody } from '../../schema/jobs.js';
import type { Invocation } from '../commands.js';
import { remotePages } from '../remote-archive.js';
import { runArchiveJob } from '../run-archive-job.js';

export function run(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  if (!config.to) throw invalidArgument('export needs --to: a folder, or s3://bucket/prefix');
  return runArchiveJob(invocation, 'export', config.to, (place, progress, { signal }) => {
    const use = (pages: BlockPages): Promise<ReportBody> =>
      exportArchive(config, { pages, place }, progress, signal);
    return config.server ? use(remotePages(config.server, signal)) : withLocalPages(config, signal, use);
  });
}
