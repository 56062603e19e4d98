import type { Config } from '../config/options.js';
import { levelStoreExists, openLevelStore } from '../store/level/index.js';
import type * as Postgres from '../store/postgres/index.js';
import type { StoreBackend } from '../store/store.js';

export type StoreSettings = Pick<Config, 'datadir' | 'databaseUrl'> &
  Partial<Pick<Config, 'databaseConnections' | 'partitionHeights' | 'rebuildSearchIndex' | 'maxDbSize'>> & {
    /** Reads every file of a folder against its checksums first, however long that takes. */
    readonly checksAllFiles?: boolean;
  };

/** How long a command waits for a database that has gone away in mid-run. `serve` waits for ever. */
export const COMMAND_DATABASE_WAIT_MS = 120_000;

/** The driver is loaded on use, so that a process with a LevelDB store does not wait for it. */
const postgres = (): Promise<typeof Postgres> => import('../store/postgres/index.js');

/** Opens the store that the settings name. Only a database can be open for reading alone. */
export async function openBackend(
  settings: StoreSettings,
  access: Postgres.PostgresStoreOptions['access'],
): Promise<StoreBackend> {
  const {
    datadir,
    databaseUrl: address,
    partitionHeights,
    rebuildSearchIndex,
    maxDbSize: maxBytes,
  } = settings;
  if (address) {
    const options = {
      access,
      connections: settings.databaseConnections,
      partitionHeights,
      rebuildSearchIndex,
    };
    return (await postgres()).openPostgresStore({ address, ...options });
  }
  const checkedBytes = settings.checksAllFiles ? Infinity : undefined;
  return openLevelStore({ datadir, create: access === 'create', rebuildSearchIndex, maxBytes, checkedBytes });
}

export async function storeExists({ datadir, databaseUrl }: StoreSettings): Promise<boolean> {
  return databaseUrl ? (await postgres()).postgresStoreExists(databaseUrl) : levelStoreExists(datadir);
}
