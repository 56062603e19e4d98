import { localQueries } from '../api/local-queries.js';
import { hasCode } from '../base/errors.js';
import type { Queries } from '../schema/queries.js';
import { levelStoreExists, openLevelStore } from '../store/level/index.js';
import type { Config } from './config/options.js';
import { Engine } from './engine.js';
import { sourcesSettings } from './sources-settings.js';
import { statusOf } from './status.js';

export function storeExists({ datadir }: Config): boolean {
  return levelStoreExists(datadir);
}

/** Answers questions in this process, with no listeners and no indexing. It never creates a store. */
export async function openQueries(
  config: Config,
  { withStore, withNodes }: { withStore: boolean; withNodes: boolean },
): Promise<{ queries: Queries; close(): Promise<void> }> {
  const nodes = withNodes ? sourcesSettings(config) : undefined;
  const store = withStore ? await openLevelStore({ datadir: config.datadir, create: false }) : undefined;
  const engine = new Engine({ config, store, nodes });
  try {
    // Nodes that come from the snapshot are needed before a stored placeholder is asked about.
    if (engine.sources?.roster.needsSnapshot) await engine.sources.connect();
  } catch (error) {
    if (!store || !hasCode(error, 'unavailable')) {
      await engine.close();
      throw error;
    }
  }
  return { queries: localQueries(engine.lookup, () => statusOf(engine)), close: () => engine.close() };
}
