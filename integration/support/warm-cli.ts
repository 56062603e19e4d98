import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { afterAll } from '@jest/globals';
import { tempFolder } from '../../test/support/cleanup.js';
import { SHORT_LIVED } from './process.js';

const CHILD = fileURLToPath(new URL('warm-cli-child.js', import.meta.url));
const started = [];
const idle = [];

afterAll(() => started.forEach((child) => child.kill('SIGKILL')));

/**
 * Like `cli` of process.ts, but in a process that has run other commands before. Loading the program is
 * most of what a short command costs. Tests of starting, exiting, signals and terminals use that one.
 */
export async function warmCli(args, { cwd = tempFolder(), env: variables = {} } = {}) {
  const env = { PATH: process.env.PATH, GRPC_VERBOSITY: 'NONE' };
  const child = idle.pop() ?? fork(CHILD, { env, execArgv: SHORT_LIVED });
  if (!started.includes(child)) started.push(child);
  const done = new AbortController();
  const crashed = once(child, 'exit', done).then(() => Promise.reject(new Error(`${args[0]} crashed`)));
  child.send({ args: args.map(String), cwd, variables });
  const [result] = await Promise.race([once(child, 'message'), crashed]).finally(() => done.abort());
  idle.push(child);
  return result;
}
