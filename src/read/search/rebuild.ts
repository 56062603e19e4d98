import { sleep } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { hasCode, messageOf } from '../../base/errors.js';
import type { StoreBackend } from '../../store/store.js';

const RETRY_MS = 2000;
const LOOK_AGAIN_MS = 60_000;

/** A service keeps checking a shared store, because another process may begin a rebuild and die before its end. */
export async function keepSearchIndexWhole(store: StoreBackend, context: Context): Promise<void> {
  const { clock, signal } = context;
  for (; !signal.aborted; await sleep(clock, LOOK_AGAIN_MS, signal)) {
    await rebuildSearchIndex(store, context);
    if (!store.cluster) return;
  }
}

/** Builds what the search index lacks, beside other work. It ends when the index is whole, on damage, or at shutdown. */
export async function rebuildSearchIndex(
  store: StoreBackend,
  { clock, logger, signal }: Context,
): Promise<void> {
  const height = await store.readForSearch(({ unindexedUpTo }) => Promise.resolve(unindexedUpTo));
  if (height === undefined) return;
  logger.info({ height }, 'rebuilding the search index, newest blocks first');
  while (!signal.aborted) {
    try {
      if (!(await store.indexMore())) return logger.info({}, 'the search index is whole');
    } catch (error) {
      if (!hasCode(error, 'write_failed') && !signal.aborted)
        return logger.error({ error: messageOf(error) }, 'cannot rebuild the search index');
      await sleep(clock, RETRY_MS, signal);
    }
  }
}
