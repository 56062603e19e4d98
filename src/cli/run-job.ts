import type { Watcher } from '../app/local/jobs.js';
import { sleep, systemClock, within } from '../base/clock.js';
import { hasCode, invalidArgument } from '../base/errors.js';
import { requestJson } from '../client/http.js';
import { flagOf, optionsIn, type OptionGroup } from '../config/options.js';
import {
  formatFinding,
  reportOf,
  type JobBody,
  type JobRequest,
  type ReportBody,
} from '../model/schema/jobs.js';
import { RANGES_SHOWN } from './format.js';
import { JOB_FIELDS, type Invocation } from './invocation.js';
import { createLogger } from './logger.js';
import { followJob } from './progress.js';
import { adminEndpoint } from './remote.js';
import { stopSignal } from './signals.js';
import { complain, print, printJson } from './terminal.js';

const POLL_MS = 200;

/** Runs a job, shows its progress, and prints its report. SIGINT and SIGTERM cancel it. Gives the exit status. */
export async function runJob(
  { config, isGiven }: Invocation,
  run: (watcher: Watcher) => Promise<ReportBody>,
): Promise<number> {
  const report = await run({
    signal: stopSignal(),
    logger: await createLogger(isGiven('loglevel') ? config.loglevel : 'warn'),
    follow: (poll, ended) => followJob(poll(), () => within(systemClock, POLL_MS, ended).then(poll)),
  });
  if (config.json) printJson(report);
  else print(formatReport(report));
  return report.ok ? 0 : 1;
}

/** Starts a job on a server and follows it. Resolves with undefined if `server` is not an admin listener. */
export async function runOnServer(
  server: URL,
  { config, isTyped }: Invocation,
  request: JobRequest,
  signal: AbortSignal,
): Promise<ReportBody | undefined> {
  const admin = adminEndpoint(server, config);
  const fields = Object.entries(request).map(([name, value]: [string, unknown]) => [
    name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
    value,
  ]);
  const typedIn = (...groups: OptionGroup[]): string =>
    optionsIn(groups)
      .filter(([name]) => isTyped(name) && !JOB_FIELDS[request.type].includes(name))
      .map(([name]) => `--${flagOf(name)}`)
      .join(', ');
  const [nodeFlags, storeFlags] = [typedIn('nodes', 'pacing'), typedIn('store')];
  let job: JobBody;
  try {
    if (nodeFlags) {
      // Node flags are valid with a REST address, so this request finds out which listener the address is.
      await requestJson<{ jobs: unknown }>(admin, 'admin/jobs', 'jobs');
      throw invalidArgument(
        `${nodeFlags} cannot go with an admin --server, which asks its own nodes; leave that out, or name the store in place of --server`,
      );
    }
    job = await requestJson<JobBody>(admin, 'admin/jobs', 'progress', {
      method: 'POST',
      body: JSON.stringify(Object.fromEntries(fields)),
    });
  } catch (error) {
    if (hasCode(error, 'unknown_route')) return undefined;
    throw error;
  }
  if (storeFlags) complain(`warning: the server uses its own store, not ${storeFlags}`);
  const path = `admin/jobs/${encodeURIComponent(job.id)}`;
  return reportOf(
    await followJob(job, async () => {
      await sleep(systemClock, POLL_MS, signal);
      return requestJson<JobBody>(admin, path, 'progress', { method: signal.aborted ? 'DELETE' : 'GET' });
    }),
  );
}

function formatReport({ summary, findings, notes }: ReportBody): string {
  const lines = [
    ...findings.map((finding) => formatFinding(finding, RANGES_SHOWN)),
    ...notes.map((note) => `note: ${note}`),
  ];
  return [summary, ...lines.map((line) => `  ${line}`)].join('\n');
}
