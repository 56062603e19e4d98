import { localQueries } from '../api/local-queries.js';
import { untilAborted } from '../base/abort.js';
import { TxErrorsError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { checkSameChain } from '../ingest/chain-binding.js';
import { Patience } from '../ingest/patience.js';
import { remoteSubject } from '../ingest/verify/remote-subject.js';
import {
  reportOf,
  type BackfillRequest,
  type JobBody,
  type JobRequest,
  type ReportBody,
  type Task,
  type VerifyRequest,
} from '../schema/jobs.js';
import type { Queries } from '../schema/queries.js';
import type { Frame, StreamRequest } from '../schema/stream.js';
import { rebuildSearchIndex } from '../search/rebuild.js';
import { parseRequest } from '../stream/request.js';
import type { Config } from './config/options.js';
import { withEngine, type Engine } from './engine.js';
import { watchStore } from './group.js';
import { Job } from './jobs.js';
import { sourcesSettings } from './sources-settings.js';
import { statusOf } from './status.js';
import { COMMAND_PATIENCE_MS as patienceMs, openBackend, storeExists } from './stores.js';
import { streamsOf } from './streams.js';
import { patienceOf, planTask } from './tasks.js';

/** Answers questions in this process, with no listeners and no indexing. It never creates a store. */
export async function withLocalQueries<T>(
  config: Config,
  { withStore, withNodes, logger }: { withStore: boolean; withNodes: boolean; logger: Logger },
  use: (queries: Queries) => Promise<T>,
): Promise<T> {
  const nodes = withNodes ? sourcesSettings(config) : undefined;
  const store = withStore ? await openBackend(config, 'read') : undefined;
  return withEngine(
    { config, role: config.historic ? 'inspect' : 'answer', store, nodes },
    async (engine) => {
      await engine.lookout?.look();
      // Nodes that come from the snapshot are needed before a stored placeholder is asked about.
      // And a store answers for a --network only if it is of that network.
      if (engine.sources?.roster.needsSnapshot || (store && config.network)) await engine.tryToConnect();
      const queries = localQueries(engine, () => statusOf(engine));
      // Only these need the search index, and nothing else here would build it.
      const withIndex =
        <Args, Body>(ask: (args: Args) => Promise<Body>) =>
        async (args: Args) => {
          if (store && !store.isReadOnly) await rebuildSearchIndex(store, { ...engine.context, logger });
          return ask(args);
        };
      return use({
        ...queries,
        search: withIndex((args) => queries.search(args)),
        groups: withIndex((args) => queries.groups(args)),
      });
    },
  );
}

/** Gives `use` the frames of a stream over a store. In a folder it ends at the head, as nothing can write there. */
export async function withLocalStream<T>(
  config: Config,
  request: StreamRequest,
  signal: AbortSignal,
  use: (frames: AsyncIterable<Frame>) => Promise<T>,
): Promise<T> {
  const subscription = { ...parseRequest(request), ...(!config.databaseUrl && { ignoresLive: true }) };
  const store = await openBackend(config, 'read');
  return withEngine({ config, role: 'inspect', store }, async (engine) => {
    await watchStore(engine);
    async function* frames(): AsyncGenerator<Frame> {
      for await (const batch of streamsOf(engine).follow(subscription, signal))
        for (const parts of batch.frames) yield JSON.parse(parts.join('')) as Frame;
    }
    return use(frames());
  });
}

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
  const options = { config, role: 'inspect', nodes: sourcesSettings(config), patienceMs } as const;
  const hasStore = await storeExists(config);
  if (!hasStore && !request.dryRun) {
    await withEngine(options, (engine) =>
      inTime(engine, planTask(engine, { ...request, dryRun: true }), watcher.signal),
    );
  }
  const store =
    hasStore || !request.dryRun ? await openBackend(config, request.dryRun ? 'read' : 'create') : undefined;
  return withEngine({ ...options, store, logger: watcher.logger }, (engine) =>
    runJob(engine, request, planTask(engine, request), watcher),
  );
}

/** Verifies the store that the settings name, or the one behind `server`'s public routes. */
export async function verifyLocally(
  config: Config,
  request: VerifyRequest,
  watcher: Watcher,
  server?: Queries,
): Promise<ReportBody> {
  const nodes =
    (request.sample || request.shutdown || request.crossCheck) && config.accessNode
      ? sourcesSettings(config)
      : undefined;
  const store = server
    ? undefined
    : await openBackend({ ...config, checksAllFiles: true }, request.record ? 'write' : 'read');
  return withEngine(
    { config, role: 'inspect', store, nodes, patienceMs, logger: watcher.logger },
    (engine) => {
      const plan = async (): Promise<Task> => {
        const subject = server && remoteSubject(server);
        const { sources } = engine;
        if (subject && sources) await checkSameChain(subject, await sources.connect(), sources.access);
        return planTask(engine, request, subject);
      };
      return runJob(engine, request, plan(), watcher);
    },
  );
}

async function runJob(
  engine: Engine,
  { type }: JobRequest,
  planning: Promise<Task>,
  watcher: Watcher,
): Promise<ReportBody> {
  const job = new Job(type, await inTime(engine, planning, watcher.signal), engine.context);
  watcher.signal.addEventListener('abort', () => job.cancel());
  return reportOf(await watcher.follow(() => job.body(), job.ended));
}

/** Planning talks to the Access node, which may be slow, or hang. */
async function inTime(engine: Engine, planning: Promise<Task>, signal: AbortSignal): Promise<Task> {
  const upstream = engine.sources?.access.upstream;
  const patience = new Patience(
    () => upstream?.lastReplyAt ?? Infinity,
    patienceOf(engine.config),
    signal,
    engine.context,
  );
  try {
    const task = await untilAborted(patience.signal, planning);
    if (task && !signal.aborted) return task;
    const why = patience.complaint
      ? `${patience.complaint}; check the Access node at ${upstream?.name}`
      : 'stopped on request, before anything was done';
    throw new TxErrorsError('unavailable', why);
  } finally {
    patience.end();
  }
}
