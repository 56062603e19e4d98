import pLimit from 'p-limit';
import { sourceOf, type ExportSource } from '../archive/state.js';
import { storeTarget, type StoreParts } from '../archive/store-target.js';
import type { ImportTarget } from '../archive/target.js';
import { TxErrorsError } from '../base/errors.js';
import type { Engine } from './engine.js';
import { needsWritableStore } from './stores.js';

const PAGES = { atOnce: 2, waiting: 32 };

/** The store of a running service, for exports. Anyone may ask for its pages, so only a few are built at once. */
export function exportSourceOf(engine: Engine): ExportSource {
  const limit = pLimit(PAGES.atOnce);
  const read = async <T>(use: (source: ExportSource) => Promise<T>): Promise<T> => {
    const { store } = engine;
    if (!store) throw needsWritableStore(engine.config, 'export needs');
    if (limit.pendingCount >= PAGES.waiting)
      throw new TxErrorsError('rate_limited', 'too many exports are under way; ask again');
    return limit(() => engine.onCurrentChain(() => use(sourceOf(store))));
  };
  return {
    pages: (range) => read((source) => source.pages(range)),
    state: (since, from) => read((source) => source.state(since, from)),
  };
}

/** The store of a running service, for imports through its admin listener. */
export function importTargetOf(engine: Engine): ImportTarget {
  const parts = async (): Promise<StoreParts> => {
    const { retryingStore: store, writer, config } = engine;
    if (!store || !writer) throw needsWritableStore(config, 'import needs');
    if (config.historic) {
      const remedy = 'stop it, and import with --datadir or --database-url';
      throw new TxErrorsError(
        'not_enabled',
        `this instance runs with --historic and changes no block; ${remedy}`,
      );
    }
    if (await engine.onCurrentChain(() => store.chain())) return { store, writer };
    throw new TxErrorsError(
      'unavailable',
      'this instance has not reached its Access node yet, so its chain is not known; import once it has',
    );
  };
  return storeTarget({ existing: parts, created: parts });
}
