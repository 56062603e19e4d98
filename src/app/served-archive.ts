import { readPage, type BlockPages } from '../archive/pages.js';
import { storeTarget, type StoreParts } from '../archive/store-target.js';
import type { ImportTarget } from '../archive/target.js';
import { Turnstile } from '../base/concurrency.js';
import { TxErrorsError } from '../base/errors.js';
import type { Engine } from './engine.js';
import { needsWritableStore } from './stores.js';

const PAGES = { atOnce: 2, waiting: 32 };

/** The pages of a running service's store. Anyone may ask for them, so only a few are built at once. */
export function blockPagesOf(engine: Engine): BlockPages {
  const turnstile = new Turnstile(PAGES.atOnce);
  return async (range) => {
    const { store } = engine;
    if (!store) throw needsWritableStore(engine.config, 'export needs');
    if (turnstile.waiting >= PAGES.waiting)
      throw new TxErrorsError('rate_limited', 'too many exports are under way; ask again');
    return turnstile.run(() => engine.onCurrentChain(() => readPage(store, range)));
  };
}

/** The store of a running service, for imports through its admin listener. */
export function importTargetOf(engine: Engine): ImportTarget {
  const parts = async (): Promise<StoreParts> => {
    const { patientStore: store, writer, config } = engine;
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
