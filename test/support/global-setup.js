import { once } from 'node:events';
import { createServer } from 'node:net';
import { postgresPrograms, startPostgres } from './postgres-server.js';

/** One PostgreSQL for all suites that do not stop it. Each store there is a schema. */
export default async function setUp() {
  if (!postgresPrograms()) return;
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  globalThis.sharedPostgres = await startPostgres(port, { settings: { fsync: 'off', max_connections: 300 } });
  process.env.TEST_POSTGRES_URL = globalThis.sharedPostgres.url;
}
