import { freePort, postgresPrograms, startPostgres } from './postgres-server.js';

/** One PostgreSQL for all suites that do not stop it. Each store there is a schema. */
export default async function setUp() {
  if (!process.env.TEST_ALL || !postgresPrograms()) return;
  globalThis.sharedPostgres = await startPostgres(await freePort(), {
    settings: { fsync: 'off', autovacuum: 'off', max_connections: 300 },
  });
  process.env.TEST_POSTGRES_URL = globalThis.sharedPostgres.url;
}
