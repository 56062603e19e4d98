import { localQueries } from '../../api/local-queries.js';
import { parsingQueries } from '../../api/parsing-queries.js';
import type { Logger } from '../../base/logger.js';
import type { Config } from '../../config/options.js';
import type { Queries } from '../../model/schema/queries.js';
import type { Frame, StreamRequest } from '../../model/schema/stream.js';
import { rebuildSearchIndex } from '../../read/search/rebuild.js';
import { parseRequest } from '../../read/stream/request.js';
import { watchStore } from '../cluster.js';
import { withEngine } from '../engine.js';
import { sourcesSettings } from '../sources-settings.js';
import { statusOf } from '../reader/status.js';
import { openBackend } from '../stores.js';
import { streamsOf } from '../streams.js';

/** Answers questions in this process, with no listeners and no indexing. It never creates a store. */
export async function withLocalQueries<T>(
  config: Config,
  { withStore, withNodes, logger }: { withStore: boolean; withNodes: boolean; logger: Logger },
  use: (queries: Queries) => Promise<T>,
): Promise<T> {
  const nodes = withNodes ? sourcesSettings(config) : undefined;
  const store = withStore ? await openBackend(config, 'read') : undefined;
  return withEngine(
    { config, purpose: config.historic ? 'inspect' : 'answer', store, nodes },
    async (engine) => {
      await engine.clusterWatcher?.look();
      // Nodes that come from the snapshot are needed before a stored placeholder is asked about.
      // And a store answers for a --network only if it is of that network.
      if (engine.sources?.executionNodes.needsSnapshot || (store && config.network))
        await engine.tryToConnect();
      const queries = parsingQueries(localQueries(engine, () => statusOf(engine, 'operator')));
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
  return withEngine({ config, purpose: 'inspect', store }, async (engine) => {
    await watchStore(engine);
    async function* frames(): AsyncGenerator<Frame> {
      for await (const batch of streamsOf(engine).follow(subscription, signal))
        for (const parts of batch.frames) yield JSON.parse(parts.join('')) as Frame;
    }
    return use(frames());
  });
}
