// Where a store lies, and how to look into it after a crash without mending it for the next start.
import { cpSync, existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { levelBackend, postgresBackend, using } from '../../bench/support/stores.js';
import { parseDatabaseUrl } from '../../dist/store/postgres/address.js';
import { postgresStoreExists } from '../../dist/store/postgres/index.js';
import { freePort, queryAt, startPostgres } from '../../test/support/postgres-server.js';

const servers = new Set();

/** For a run that is interrupted. */
export const closePlaces = () => Promise.all([...servers].map((server) => server.remove()));

/** `scratch` is a folder for copies. */
export function levelPlace(folder, scratch = folder) {
  mkdirSync(folder, { recursive: true });
  const place = levelBackend(folder).place('store');
  const datadir = join(folder, 'store');
  return {
    ...place,
    name: 'LevelDB',
    datadir,
    async inspect(look) {
      const copy = levelBackend(scratch).place('copy');
      await copy.remove();
      if (existsSync(datadir)) cpSync(datadir, join(scratch, 'copy'), { recursive: true });
      return using(copy, look);
    },
    close: async () => rmSync(datadir, { recursive: true, force: true }),
  };
}

/** With a server of its own, whose files lie in `folder` if that is given. */
export async function postgresPlace({ folder, settings } = {}) {
  const port = await freePort();
  // The server's folder is chosen before the first await.
  const server = await withTemporaryFolder(folder, () => startPostgres(port, { settings }));
  servers.add(server);
  const place = postgresBackend(server).place('store');
  const url = place.flags[1];
  return {
    ...place,
    name: 'PostgreSQL',
    server,
    flags: [...place.flags, '--partition-heights', 1000],
    query: (text) => queryAt(url, text),
    async inspect(look) {
      const exists = await postgresStoreExists(parseDatabaseUrl(url, 'url'));
      return exists ? using({ open: () => place.open({ access: 'read' }) }, look) : look(undefined);
    },
    close: () => (servers.delete(server), server.remove()),
  };
}

function withTemporaryFolder(folder, start) {
  const before = process.env.TMPDIR;
  if (folder) process.env.TMPDIR = folder;
  try {
    return start();
  } finally {
    if (before === undefined) delete process.env.TMPDIR;
    else process.env.TMPDIR = before;
  }
}
