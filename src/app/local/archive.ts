import { sourceOf, type ExportSource } from '../../archive/state.js';
import { storeTarget, type StoreParts } from '../../archive/store-target.js';
import type { ImportTarget } from '../../archive/target.js';
import type { Context } from '../../base/context.js';
import type { Config } from '../../config/options.js';
import { retryingStore } from '../../store/retrying-store.js';
import type { StoreBackend } from '../../store/store.js';
import { Writer } from '../../store/writer/writer.js';
import { COMMAND_DATABASE_WAIT_MS, openBackend, storeExists } from '../stores.js';

async function openRetrying(
  config: Config,
  access: 'read' | 'create',
  signal: AbortSignal,
): Promise<StoreBackend> {
  return retryingStore(await openBackend(config, access), { signal, limitMs: COMMAND_DATABASE_WAIT_MS });
}

/** Reads the store that the settings name. */
export async function withLocalSource<T>(
  config: Config,
  signal: AbortSignal,
  use: (source: ExportSource) => Promise<T>,
): Promise<T> {
  const store = await openRetrying(config, 'read', signal);
  try {
    return await use(sourceOf(store));
  } finally {
    await store.close();
  }
}

/** Writes to the store that the settings name. If there is none, it is created once a part of the archive has been verified. */
export async function withLocalTarget<T>(
  config: Config,
  context: Context,
  use: (target: ImportTarget) => Promise<T>,
): Promise<T> {
  let parts: { store: StoreBackend; writer: Writer } | undefined;
  const created = async (): Promise<StoreParts> => {
    if (parts) return parts;
    const store = await openRetrying(config, 'create', context.signal);
    return (parts = { store, writer: new Writer(store, context) });
  };
  if (await storeExists(config)) await created();
  try {
    return await use(storeTarget({ existing: () => Promise.resolve(parts), created }));
  } finally {
    await parts?.writer.flush();
    await parts?.store.close();
  }
}
