import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Child } from '../../bench/support/child.js';
import { createClient } from '../../dist/client/index.js';
import { PATIENCE_MS, until } from './waiting.js';

export const pathOf = (relative) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));

/** Flags for Node that load a file of soak/preload/ before the program. */
export const preloading = (file) => ['--import', new URL(`../preload/${file}`, import.meta.url).href];

export const startCommand = (args, nodeFlags = []) =>
  new Child(process.execPath, [...nodeFlags, pathOf('dist/cli/main.js'), ...args.map(String)]);

export const ANY_PORT = '127.0.0.1:0';

/** A `serve` process that indexes a simulated network. It can be killed before it listens. */
export class Server {
  constructor(net, flags, nodeFlags) {
    const listeners = ['--rest-addr', '--rpc-addr', '--admin-addr'].flatMap((flag) => [flag, ANY_PORT]);
    const nodes = ['--access-node', net.access.address, '--execution-nodes', net.executionNodesFlag];
    this.child = startCommand(
      ['serve', '--store-tx-result-error-messages', ...listeners, ...nodes, ...flags],
      nodeFlags,
    );
  }

  /** Fails if the process ends first. */
  async listening() {
    const line = async (pattern) => JSON.parse(await this.child.logged(pattern));
    [this.addresses, { admin: this.adminAddress }] = await Promise.all([
      line(/\{.*"listening".*\n/),
      line(/\{.*"admin":.*\n/),
    ]);
    this.client = createClient(`http://${this.addresses.rest}`);
    return this;
  }

  async admin(method, path, body) {
    const reply = await fetch(`http://${this.adminAddress}/admin/${path}`, {
      method,
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const answer = await reply.json();
    if (reply.ok) return answer;
    throw Object.assign(new Error(`${method} ${path}: ${answer.message}`), { code: answer.reason });
  }

  /** Resolves with the first status that passes. */
  until(what, check, everyMs) {
    const passing = async () => {
      const status = await this.client.status();
      return check(status) && status;
    };
    return until(what, passing, everyMs);
  }

  /** Every height up to this one is complete, or removed. A slow machine may take its time, but not stand still. */
  async filledUpTo(height) {
    const leftIn = (status) =>
      Math.max(0, height - Number(status.highest_height)) + status.missing_blocks + status.placeholder_blocks;
    for (let left = Infinity; left > 0;) {
      const status = await this.until(`every block up to ${height}`, (now) => leftIn(now) < left, 100);
      left = leftIn(status);
      if (left > 0) await sleep(100);
    }
  }

  /** Every stored block, as an archive holds it. */
  async blocks() {
    const blocks = [];
    for (let next = '0'; next !== null;) {
      const page = await this.client.exportPage({ start_height: next });
      blocks.push(...page.blocks);
      next = page.next_height;
    }
    return blocks;
  }

  async kill() {
    this.child.process.kill('SIGKILL');
    const [, signal] = await this.child.exited;
    assert.equal(signal, 'SIGKILL', `the server ended by itself:\n${this.child.log}`);
  }

  async stop() {
    await this.child.stop();
    await this.child.succeeded();
  }
}
