import { createHash, randomUUID } from 'node:crypto';
import { it } from '@jest/globals';
import { openLevelStore } from '../../src/store/level/index.js';
import { parseDatabaseUrl } from '../../src/store/postgres/address.js';
import { openPostgresStore } from '../../src/store/postgres/index.js';
import { onCleanup } from './cleanup.js';
import { postgresPrograms } from './postgres-server.js';
import { describeWith, runsWith } from './programs.js';

/** Where the shared helpers put a store that a test knows by its folder. A test file may change it for itself. */
export const backend = { isPostgres: false };

/** Each run of a property makes a store, which takes far longer in a database. */
export const runsOf = (usual, onPostgres) => (backend.isPostgres ? onPostgres : usual);

/** Small, so that ordinary tests cross from one partition to the next. */
const PARTITION_HEIGHTS = 5000;

const INITDB = postgresPrograms() ? `${postgresPrograms()}/initdb` : 'initdb';

export const describeWithPostgres = (title, body) => describeWith(INITDB, title, body);

/** A place for a store in the shared server. The same name gives the same place. */
export function databaseUrlFor(name = randomUUID(), server = process.env.TEST_POSTGRES_URL) {
  return `${server}?schema=s${createHash('sha256').update(name).digest('hex').slice(0, 20)}`;
}

export async function openDatabase(url = databaseUrlFor(), options = {}) {
  const address = parseDatabaseUrl(url, 'the URL');
  const store = await openPostgresStore({
    address,
    access: 'create',
    partitionHeights: PARTITION_HEIGHTS,
    ...options,
  });
  onCleanup(() => store.close());
  return store;
}

/** Runs a file of tests, written for either back end, on PostgreSQL. It needs a test file of its own. */
export async function describeOnPostgres(title, loadTests) {
  backend.isPostgres = true;
  if (runsWith(INITDB)) await loadTests();
  else describeWithPostgres(title, () => it('runs', loadTests));
}

export async function openAt(datadir, options = {}) {
  if (backend.isPostgres) return openDatabase(databaseUrlFor(datadir), options);
  const store = await openLevelStore({ datadir, create: true, ...options });
  onCleanup(() => store.close());
  return store;
}
