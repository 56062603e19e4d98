import { ClassicLevel } from 'classic-level';
import { CorruptionError } from '../corruption.js';
import type { Database } from './batch.js';
import { openLog } from './change-log.js';
import { openError } from './errors.js';
import { checkFiles } from './files/check.js';
import { TableGuard } from './files/table-guard.js';
import { checkFolder } from './folder.js';
import { checkFormat, FORMAT_VERSION } from './format.js';
import { FORMAT_KEY, keysUnder, PREFIX, RECEIPTS_KEY, SEARCH_STATE_KEY } from './keys.js';
import { initialize, migrate } from './migrate.js';
import { finishCutCreation } from './power-cut.js';
import { lastNumberIn, readReceipts } from './receipts.js';
import { openSearchIndex } from './search-index/rebuild.js';
import { loadState } from './state.js';
import { View } from './view.js';

export interface ConnectOptions {
  /** Whether to make a store where there is none. */
  readonly create: boolean;
  /** Drop the search index even if it is of the present version. */
  readonly rebuildSearchIndex?: boolean;
  /** The store's size limit. The change log takes a tenth of it at most. */
  readonly maxBytes?: number;
  /** How many bytes of the newest tables have their checksums verified before the store opens. */
  readonly checkedBytes?: number;
}

/**
 * This covers all of a small store. A large one must start without reading its history, so its `TableGuard` checks the
 * rest later.
 */
const CHECKED_BYTES = 32 * 2 ** 20;

/** Opens the database once, without waiting for its lock. The caller must hold `lockInProcess`. */
export async function connect(
  folder: string,
  { create, rebuildSearchIndex = false, maxBytes = Infinity, checkedBytes = CHECKED_BYTES }: ConnectOptions,
): Promise<View> {
  finishCutCreation(folder);
  const createIfMissing = checkFolder(folder, create).kind === 'nothing';
  const guard = await guardOf(folder, checkedBytes).catch((error: unknown) => {
    throw openError(folder, error);
  });
  const db: Database = new ClassicLevel(folder, {
    createIfMissing,
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
  });
  try {
    await db.open();
    if ((readReceipts(folder).at(-1)?.number ?? 0) > lastNumberIn(db.getSync(RECEIPTS_KEY)))
      throw new CorruptionError(
        'its last commits are lost, and with them a rewrite or a change of its rules, pins or limits',
      );
    // A database without keys is new, or its first open was cut short.
    if (!db.getSync(FORMAT_KEY) && (await db.keys({ limit: 1 }).all()).length === 0)
      await initialize(db, folder);
    const version = checkFormat(db.getSync(FORMAT_KEY), folder);
    if (version < FORMAT_VERSION) await migrate(db, folder, version);
    const state = await loadState(db);
    const view = new View(db, guard, {
      ...state,
      log: await openLog(db, maxBytes / 10),
      unindexedUpTo: await openSearchIndex(db, state.coverage, rebuildSearchIndex),
    });
    guard.start();
    return view;
  } catch (error) {
    await db.close();
    throw openError(folder, error);
  }
}

/** Checks the files. In older tables it checks only the keys that are loaded once and then answered from memory. */
async function guardOf(folder: string, checkedBytes: number): Promise<TableGuard> {
  const guard = new TableGuard(folder, await checkFiles(folder, checkedBytes));
  const metadata = keysUnder(PREFIX.metadata);
  guard.checkKeys(FORMAT_KEY, RECEIPTS_KEY);
  guard.checkKeys(SEARCH_STATE_KEY, SEARCH_STATE_KEY);
  guard.checkKeys(metadata.gte, metadata.lt);
  return guard;
}
