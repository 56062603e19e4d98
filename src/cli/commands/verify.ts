import { verifyLocally } from '../../app/local/jobs.js';
import type { VerifyRequest } from '../../model/schema/jobs.js';
import type { Invocation } from '../invocation.js';
import { remoteQueries } from '../remote.js';
import { runJob, runOnServer } from '../run-job.js';

export function run(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  const { server, startHeight, endHeight, sample, shutdown, record } = config;
  // `--cross-check` is on by default for indexing, but a plain verify must work without any node.
  const crossCheck = invocation.isGiven('crossCheck') && config.crossCheck;
  const request: VerifyRequest = {
    type: 'verify',
    startHeight,
    endHeight,
    sample,
    crossCheck,
    shutdown,
    record,
  };
  return runJob(invocation, async (watcher) => {
    const onServer = server && (await runOnServer(server, invocation, request, watcher.signal));
    return onServer ?? verifyLocally(config, request, watcher, server && remoteQueries(server, config));
  });
}
