import pRetry from 'p-retry';
import { invalidArgument } from '../../base/errors.js';
import type { StoreBackend } from '../store.js';
import type { DatabaseAddress } from './address.js';
import { Committer } from './committer.js';
import { Database } from './database.js';
import { hasState, newerFormat, openError, STATE } from './errors.js';
import { migrate, inspectSchema, type SchemaInfo } from './migrate.js';
import { FORMAT_VERSION } from './migrations.js';
import { postgresStore } from './postgres-store.js';
import { openSearchIndex } from './search-index/rebuild.js';
import { StateReader } from './state.js';

/** This is about 37 days of mainnet. Partitions must be few, because a lookup by id asks every one. */
const DEFAULT_PARTITION_HEIGHTS = 4_000_000;
const WHILE_STARTING_UP = { retries: Infinity, minTimeout: 200, factor: 1, maxRetryTime: 15_000 };

export interface PostgresStoreOptions {
  readonly address: DatabaseAddress;
  /** `read` writes nothing, not even a migration, and works on a replica. `create` makes a store if there is none. */
  readonly access: 'read' | 'write' | 'create';
  /** The most connections that are open at once. */
  readonly connections?: number;
  /** Drop the search index even if it is of the present version. */
  readonly rebuildSearchIndex?: boolean;
  /** The size of a partition. It applies only to a new store. */
  readonly partitionHeights?: number;
  /** Tests lower this, because they cannot fill a log of the real size. */
  readonly maxLogWeight?: number;
}

/**
 * Fails with `invalid_argument` (no store, a refused login, or missing rights), `unavailable` (no server)
 * or `store_unreadable` (damaged or newer).
 */
export async function openPostgresStore(options: PostgresStoreOptions): Promise<StoreBackend> {
  const { address, access, rebuildSearchIndex: mustRebuild = false } = options;
  const { label } = address;
  const database = new Database(address, options.connections);
  try {
    const { version, whyNotWritable } = await inspectOnceUp(database);
    if (version > FORMAT_VERSION) throw newerFormat(label, version, FORMAT_VERSION);
    if (version === 0 && access !== 'create')
      throw invalidArgument(
        `there is no store in ${label}; check --database-url, or let an indexer or import make one`,
      );
    const states = new StateReader(label);
    const committer = access === 'read' ? undefined : new Committer(database, states, options.maxLogWeight);
    if (committer && whyNotWritable) throw whyNotWritable;
    if (committer && version < FORMAT_VERSION)
      await migrate(database, options.partitionHeights ?? DEFAULT_PARTITION_HEIGHTS);
    const state = await database.read('lookup', (session) => states.read(session));
    if (committer) await openSearchIndex(state, { mustRebuild, label }, (work) => committer.locked(work));
    return postgresStore(database, states, committer);
  } catch (error) {
    await database.close();
    throw openError(address.label, error);
  }
}

/** Changes nothing. Fails as opening does if the database cannot be asked. */
export async function postgresStoreExists(address: DatabaseAddress): Promise<boolean> {
  const database = new Database(address, 1);
  try {
    return (await inspectOnceUp(database)).version > 0;
  } catch (error) {
    throw openError(address.label, error);
  } finally {
    await database.close();
  }
}

/** Waits for a server that says that it is starting, since the address is evidently right. */
async function inspectOnceUp(database: Database): Promise<SchemaInfo> {
  return pRetry(() => database.read('lookup', (session) => inspectSchema(session, database)), {
    ...WHILE_STARTING_UP,
    shouldRetry: ({ error }) => hasState(error, STATE.startingUp),
  });
}
