import { createQueries } from '../../api/queries.js';
import { within } from '../../base/clock.js';
import type { Logger } from '../../base/logger.js';
import { checkStoreOfNetwork } from '../../config/networks.js';
import type { Config } from '../../config/options.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { Queries } from '../../model/schema/queries.js';
import type { Frame, StreamRequest } from '../../model/schema/stream.js';
import { rebuildSearchIndex } from '../../read/search/rebuild.js';
import { parseRequest } from '../../read/stream/request.js';
import { Indexer } from '../indexer/indexer.js';
import { indexerSettings } from '../indexer/settings.js';
import { commandMode, queryMode } from '../mode.js';
import { Reader } from '../reader/reader.js';
import { withScope } from '../scope.js';
import { openBackend } from '../stores.js';

/** A stored answer waits only this long for the Access node. A lookup that needs the node waits on. */
const CONNECT_WAIT_MS = 1500;

/** Answers queries in this process, with no listeners and no indexing. It never creates a store. */
export async function withLocalQueries<T>(
  config: Config,
  { withStore, withNodes, logger }: { withStore: boolean; withNodes: boolean; logger: Logger },
  use: (queries: Queries) => Promise<T>,
): Promise<T> {
  const mode = queryMode(config, withNodes);
  const settings = indexerSettings(config, mode);
  return withScope({}, async (scope) => {
    const { context } = scope;
    const store = withStore ? scope.own(await openBackend(config, 'read')) : undefined;
    const indexer = withNodes ? scope.own(new Indexer(settings, store, context)) : undefined;
    const reader = scope.own(new Reader({ config, mode, store, indexer: indexer?.link, context }));
    await indexer?.session.sporks?.recall();
    await reader.start();
    if (indexer) checkStoreOfNetwork(config, (await store?.chain())?.chainId);
    // Connecting finds the Execution nodes, and refuses a node that is of another network than the store.
    const mustConnect = indexer?.session.sources?.executionNodes.needsSnapshot || (store && config.network);
    const connecting = mustConnect ? indexer?.session.tryToConnect() : undefined;
    if (connecting) await within(context.clock, CONNECT_WAIT_MS, connecting);
    const status = async (): Promise<StatusBody> => {
      await connecting;
      return reader.status.body('operator');
    };
    const queries = createQueries({ lookup: reader.lookup, search: reader.search, status });
    // Only `search` and `groups` need the search index, and nothing else here would build it.
    const withIndex =
      <Args, Body>(ask: (args: Args) => Promise<Body>) =>
      async (args: Args) => {
        if (store && !store.isReadOnly) await rebuildSearchIndex(store, { ...context, logger });
        return ask(args);
      };
    return use({
      ...queries,
      search: withIndex((args) => queries.search(args)),
      groups: withIndex((args) => queries.groups(args)),
    });
  });
}

/** Gives `use` the frames of a stream over a store. In a folder it ends at the head, as nothing can write there. */
export async function withLocalStream<T>(
  config: Config,
  request: StreamRequest,
  signal: AbortSignal,
  use: (frames: AsyncIterable<Frame>) => Promise<T>,
): Promise<T> {
  const subscription = { ...parseRequest(request), ...(!config.databaseUrl && { ignoresLive: true }) };
  return withScope({}, async (scope) => {
    const store = scope.own(await openBackend(config, 'read'));
    const mode = commandMode(config, false);
    const reader = scope.own(new Reader({ config, mode, store, indexer: undefined, context: scope.context }));
    await reader.start();
    async function* frames(): AsyncGenerator<Frame> {
      for await (const batch of reader.streams.follow(subscription, signal))
        for (const parts of batch.frames) yield JSON.parse(parts.join('')) as Frame;
    }
    return use(frames());
  });
}
