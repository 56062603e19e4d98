import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';

const DEBIAN = '/usr/lib/postgresql';
const PROGRAMS = ['initdb', 'postgres', 'pg_basebackup'];

/** Debian keeps the server's programs off the path. Undefined where there are none. */
export function postgresPrograms() {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  const folders = [
    ...process.env.PATH.split(delimiter),
    ...versions.map((name) => join(DEBIAN, name, 'bin')),
  ];
  return folders.find((folder) => PROGRAMS.every((program) => existsSync(join(folder, program))));
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** PostgreSQL and PgBouncer refuse to run as root. */
export function owner() {
  if (process.getuid() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  return { uid, gid };
}

/** A real PostgreSQL on loopback, in a folder of its own. With `primary`, a streaming replica of that one. */
export async function startPostgres(port, { primary, settings = {} } = {}) {
  const programs = postgresPrograms();
  if (!programs) throw new Error('PostgreSQL is not installed');
  const folder = mkdtempSync(join(tmpdir(), 'flow-tx-errors-pg-'));
  const user = owner();
  if (user.uid) chownSync(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { LC_ALL: 'C' } };
  const run = (program, ...args) => promisify(execFile)(join(programs, program), args, options);
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  let running;

  async function start() {
    const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: folder, ...settings };
    const flags = Object.entries(all).map(([name, value]) => `--${name}=${value}`);
    const child = spawn(join(programs, 'postgres'), ['-D', folder, ...flags], {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    running = { child, exited: once(child, 'close') };
    let log = '';
    await new Promise((resolve, reject) => {
      child.stderr.on('data', (text) => {
        log = (log + text).slice(-10_000);
        if (/ready to accept (read-only )?connections/.test(log)) resolve();
      });
      running.exited.then(() => reject(new Error(`PostgreSQL exited:\n${log}`)), reject);
    });
  }

  /** SIGINT is a fast shutdown, and SIGQUIT a crash. */
  async function stop(signal = 'SIGINT') {
    running?.child.kill(signal);
    await running?.exited;
  }

  async function remove() {
    await stop('SIGQUIT');
    rmSync(folder, { recursive: true, force: true });
  }

  try {
    await (primary
      ? run('pg_basebackup', '-d', primary.url, '-D', folder, '-R', '-N', '-c', 'fast')
      : run('initdb', '-D', folder, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '-N'));
    await start();
  } catch (error) {
    await remove();
    throw error;
  }
  return { url, port, folder, start, stop, remove, query: (text, values) => queryAt(url, text, values) };
}

/** Runs statements on a connection of their own. With `?schema=` they find that store's tables. */
export async function queryAt(url, text, values) {
  const schema = new URL(url).searchParams.get('schema') ?? 'flow_tx_errors';
  const client = new pg.Client({ connectionString: url, options: `-c search_path=${schema}` });
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}
