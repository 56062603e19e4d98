import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';
import { owner } from '../../test/support/postgres-server.js';
import { waitFor } from '../../test/support/wait.js';
import { lastingPort } from './ports.js';

/** Debian keeps it off the path of ordinary users. */
export const PGBOUNCER = existsSync('/usr/sbin/pgbouncer') ? '/usr/sbin/pgbouncer' : 'pgbouncer';
export const POOLER_PASSWORD = 'hunter2';

/** A real PgBouncer in front of a store's server, with its default settings but for those given. */
export async function startPgBouncer(storeUrl, settings) {
  const [folder, port, url] = [tempFolder(), await lastingPort(), new URL(storeUrl)];
  chmodSync(folder, 0o755);
  const all = {
    listen_addr: '127.0.0.1',
    listen_port: port,
    unix_socket_dir: '',
    auth_type: 'scram-sha-256',
    auth_file: 'users.txt',
    ...settings,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`);
  const database = `postgres = host=${url.hostname} port=${url.port}`;
  writeFileSync(join(folder, 'users.txt'), `"${url.username}" "${POOLER_PASSWORD}"\n`);
  writeFileSync(
    join(folder, 'pgbouncer.ini'),
    ['[databases]', database, '[pgbouncer]', ...lines, ''].join('\n'),
  );

  const child = spawn(PGBOUNCER, ['pgbouncer.ini'], {
    ...owner(),
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(child, 'close');
  const pooler = { url: Object.assign(url, { port, password: POOLER_PASSWORD }).href, log: '' };
  child.stderr.on('data', (text) => (pooler.log += text));
  onCleanup(() => (child.kill('SIGKILL'), exited));
  await Promise.race([
    waitFor(() => child.exitCode !== null || pooler.log.includes('process up'), 'PgBouncer'),
    exited.then(() => Promise.reject(new Error(`PgBouncer exited:\n${pooler.log}`))),
  ]);
  return pooler;
}
