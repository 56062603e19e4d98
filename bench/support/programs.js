// Starts what is measured and what it is measured beside, each in a process of its own.
import { fileURLToPath } from 'node:url';
import { Child } from './child.js';
import { EXECUTOR_ID } from './workload.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** Flags for Node, in the product's processes only. */
export const productNodeFlags = [];

export function startPeer(command, options) {
  return new Child(pathOf('../../.cache/bench-peer'), [command, JSON.stringify(options)]);
}

/** Starts bench/bare/NAME.js, and gives it together with the first line that it prints. */
export async function startBare(name, options) {
  const child = new Child(process.execPath, [pathOf(`../bare/${name}.js`), JSON.stringify(options)]);
  return { child, ...(await child.read()) };
}

export async function startNodes(options) {
  const child = startPeer('nodes', options);
  const { access, execution } = await child.read();
  return {
    child,
    access,
    execution,
    flags: ['--access-node', access, '--execution-nodes', `${EXECUTOR_ID}@${execution}`],
    seal: (count) => child.ask(count),
    /** Gives the calls since the last time, by node and by method. */
    takeCalls: () => child.ask(0),
  };
}

function startProduct(args) {
  return new Child(process.execPath, [...productNodeFlags, pathOf('../../dist/cli/main.js'), ...args]);
}

/** The seconds that a command takes, with its start-up. */
export async function runCommand(...args) {
  const startedAt = performance.now();
  await startProduct(args).succeeded();
  return (performance.now() - startedAt) / 1000;
}

export async function startServer(...flags) {
  const child = startProduct(['serve', '--rest-addr', '127.0.0.1:0', '--rpc-addr', '127.0.0.1:0', ...flags]);
  const addresses = JSON.parse(await child.logged(/\{.*"listening".*\n/));
  const request = async (method, address, path) => {
    const reply = await fetch(`http://${address}${path}`, { method });
    if (!reply.ok) throw new Error(`${path} gave ${await reply.text()}`);
    return reply.json();
  };
  return {
    child,
    get: (path) => request('GET', addresses.rest, path),
    post: async (path) => request('POST', JSON.parse(await child.logged(/\{.*"admin":.*\n/)).admin, path),
    ...addresses,
  };
}
