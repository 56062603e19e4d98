import { readPage, type BlockPages } from '../archive/pages.js';
import { storeTarget, type StoreParts } from '../archive/store-target.js';
import type { ImportTarget } from '../archive/target.js';
import type { Context } from '../base/context.js';
import { levelStoreExists, openLevelStore } from '../store/level/index.js';
import type { StoreBackend } from '../store/store.js';
import { Writer } from '../writer/writer.js';
import type { Config } from './config/options.js';

/** Reads the store in `--datadir`. */
export async function withLocalPages<T>(
  { datadir }: Config,
  use: (pages: BlockPages) => Promise<T>,
): Promise<T> {
  const store = await openLevelStore({ datadir, create: false });
  try {
    return await use((range) => readPage(store, range));
  } finally {
    await store.close();
  }
}

/** Writes to the store in `--datadir`. One that is absent is created for the first thing that has been verified. */
export async function withLocalTarget<T>(
  { datadir }: Config,
  context: Context,
  use: (target: ImportTarget) => Promise<T>,
): Promise<T> {
  let parts: { store: StoreBackend; writer: Writer } | undefined;
  const created = async (): Promise<StoreParts> => {
    if (parts) return parts;
    const store = await openLevelStore({ datadir, create: true });
    return (parts = { store, writer: new Writer(store, context) });
  };
  if (levelStoreExists(datadir)) await created();
  try {
    return await use(storeTarget({ existing: () => Promise.resolve(parts), created }));
  } finally {
    await parts?.writer.flush();
    await parts?.store.close();
  }
}
