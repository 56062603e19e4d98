import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';
import { waitFor } from '../../test/support/wait.js';
import { restClient } from './rest.js';

export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
export const ANY_PORTS = ['--rest-addr', '127.0.0.1:0', '--rpc-addr', '127.0.0.1:0'];
/** A process that lives for seconds never earns back what V8 spends on inlining and on growing its heap. */
export const SHORT_LIVED = ['--no-turbo-inlining', '--min-semi-space-size=16'];

/** Starts a program, by default in an empty folder and with none of this process's settings. */
export function launch(program, args, { env = {}, cwd = tempFolder() } = {}) {
  const child = spawn(program, args, {
    cwd,
    env: { PATH: process.env.PATH, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const running = { pid: child.pid, cwd, stdout: '', stderr: '', hasExited: false };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (running[name] += text));
  running.exited = once(child, 'close').then(([code]) => {
    running.hasExited = true;
    return { code, stdout: running.stdout, stderr: running.stderr };
  });
  running.stop = (signal) => (child.kill(signal), running.exited);
  onCleanup(() => running.stop('SIGKILL'));
  return running;
}

export const startCli = (args, options) =>
  launch(process.execPath, [...SHORT_LIVED, CLI, ...args.map(String)], options);

export const cli = (args, options) => startCli(args, options).exited;

export const nodeFlags = (net) => [
  '--access-node',
  net.access.address,
  '--execution-nodes',
  net.executionNodesFlag,
];

export const storeFlags = ({ datadir, databaseUrl }) =>
  datadir ? ['--datadir', datadir] : ['--database-url', databaseUrl];

/** Waits until the output of a process matches, and fails at once if it exits first. */
export async function outputOf(running, stream, pattern) {
  await waitFor(() => running.hasExited || pattern.test(running[stream]), `${pattern} on ${stream}`);
  const match = pattern.exec(running[stream]);
  if (!match) throw new Error(`the process exited early:\n${running.stderr}`);
  return match;
}

/** `serve` as a process of its own, on free ports. */
export async function startServer(args, options) {
  const running = startCli(['serve', ...ANY_PORTS, ...args], options);
  const { rest, grpc } = JSON.parse((await outputOf(running, 'stderr', /^.*"listening".*$/m))[0]);
  return Object.assign(running, restClient(rest), { rpcAddress: grpc });
}

export const startIndexer = (net, datadir, args = [], options = undefined) =>
  startServer(
    [...nodeFlags(net), '--store-tx-result-error-messages', '--datadir', datadir, ...args],
    options,
  );
