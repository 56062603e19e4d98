import { backfillLocally } from '../../app/local/jobs.js';
import { invalidArgument } from '../../base/errors.js';
import type { Id } from '../../model/ids.js';
import type { BackfillRequest } from '../../model/schema/jobs.js';
import type { Invocation } from '../invocation.js';
import { notAnAdminListener } from '../remote.js';
import { runJob, runOnServer } from '../run-job.js';

export function run(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  const { server, startHeight, endHeight, rewrite, indexAccounts, dryRun } = config;
  const crossCheck = invocation.isGiven('crossCheck') ? config.crossCheck : undefined;
  const request: BackfillRequest = {
    type: 'backfill',
    startHeight,
    endHeight,
    rewrite,
    crossCheck,
    indexAccounts,
    dryRun,
  };
  return runJob(invocation, async (watcher) => {
    // A shared config file may set `historic`, but this command is the way to add blocks to a historic store.
    if (!server) return backfillLocally({ ...config, historic: false }, request, watcher);
    const executionNodeIds = chosenNodes(invocation);
    const report = await runOnServer(server, invocation, { ...request, executionNodeIds }, watcher.signal);
    if (report) return report;
    throw invalidArgument(notAnAdminListener(server));
  });
}

/** A server dials only its own nodes, so the flags choose among those by id. Undefined means any of them. */
function chosenNodes({ config, isTyped }: Invocation): Id[] | undefined {
  const {
    fixedExecutionNodeIds: fixed = [],
    preferredExecutionNodeIds: preferred = [],
    executionNodes,
    nodeInfos,
  } = config;
  // A server that was found by these settings has them already.
  if (config.fingerprint && !isTyped('fixedExecutionNodeIds') && !isTyped('preferredExecutionNodeIds'))
    return undefined;
  if (fixed.length > 0) return [...fixed, ...preferred];
  if (!executionNodes || executionNodes.discover || nodeInfos !== undefined) {
    return isTyped('preferredExecutionNodeIds') ? preferred : undefined;
  }
  return [...preferred, ...executionNodes.named.map(({ id }) => id)];
}
