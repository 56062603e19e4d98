import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemClock } from '../../src/base/clock.js';
import { WITNESS_WAIT_MS } from '../../src/nodes/witness.js';
import { databaseUrlFor } from '../../test/support/backends.js';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';
import { manualClock } from '../../test/support/clocks.js';
import { queryAt } from '../../test/support/postgres-server.js';
import { adminClient } from '../support/admin.js';
import { executionClient } from '../support/grpc.js';
import { serve, startExecutionData, startNetwork } from '../support/network.js';
import { Oracle, wordedAs } from './oracle.js';
import { KEPT, ROOT } from './plan.js';

/** An address of this process alone, so that no other copy of the suite can take the port of a stopped node. */
const HOST =
  process.platform === 'linux'
    ? `127.${64 + (process.pid >> 16)}.${(process.pid >> 8) & 255}.${process.pid & 255}`
    : '127.0.0.1';
const TURN_MS = 50;
/** Once the faults are over, long waits between repairs are not worth real time. */
const CALM_TURN_MS = 1000;
/** A calm turn would leap over a shorter deadline, so that no call could ever meet it. */
const SHORT_WAIT_MS = 100;
const LOG_LINES = 60;

export const ruleFor = (mark) => ({
  filters: [{ field: 'error_message', operator: 'contains', value: mark }],
});

/** One run's network, store, clock and service. */
export class Scene {
  /** The present service, with its clients and what is known of it. Absent between two. */
  life;
  /** The faults are over. */
  isCalm = false;
  log = [];
  /** What the next start is given on top of `config`. */
  otherFlags = {};
  #clock = manualClock();
  #turn;
  #tasks = new Set();

  static async open(plan, { isOnPostgres = false, isClean = false }) {
    const scene = Object.assign(new Scene(), { plan, isOnPostgres });
    scene.#runClock();
    await scene.#startNetwork();
    scene.oracle = new Oracle(plan, scene.net.chain);
    scene.config = {
      ...(await scene.#nodeConfig(isClean)),
      ...scene.#retentionConfig(),
      ...scene.newStore(),
    };
    return scene;
  }

  note(line) {
    if (this.log.push(line) > LOG_LINES) this.log.shift();
  }

  async turns(count) {
    for (let turn = 0; turn < count; turn++) await this.#turn;
  }

  /** Runs `work` beside the steps. */
  spawn(work) {
    const task = work
      .catch((error) => this.oracle.violations.push(error.stack))
      .then(() => this.#tasks.delete(task));
    this.#tasks.add(task);
  }

  async finishTasks() {
    while (this.#tasks.size > 0) await Promise.all(this.#tasks);
  }

  /** `onBlock` is given the life and each block that it commits. */
  async start(onBlock = () => undefined, { isRefusable = false } = {}) {
    const life = {
      ...this.oracle.question('onBlock'),
      horizon: ROOT - 1,
      hadWriteFailure: false,
      isEnding: false,
    };
    this.latestLife = life;
    const write = (fields, message) => this.note(`  ${message} ${JSON.stringify(fields)}`);
    const logger = { debug: () => undefined, info: write, warn: write, error: write };
    const after = (ms, action) => {
      // Lies are told only beside a witness, so the service must not tire of waiting for it.
      if (this.plan.witness && ms === WITNESS_WAIT_MS) return systemClock.after(10 * ms, action);
      return (this.isCalm && ms < SHORT_WAIT_MS ? systemClock : this.#clock).after(ms, action);
    };
    const clock = { now: this.#clock.now, after };
    const hooks = { clock, logger, onBlock: (block) => onBlock(life, block) };
    const server = await serve(this.net, { ...this.config, ...this.otherFlags }, hooks);
    server.closed.catch((error) => {
      if (!isRefusable) this.oracle.violations.push(`the service stopped by itself: ${error.stack}`);
    });
    const clients = { admin: adminClient(server.adminAddress), grpc: executionClient(server.rpcAddress) };
    this.life = Object.assign(life, { server, ...clients });
  }

  async stop() {
    const { life } = this;
    this.life = undefined;
    life.isEnding = true;
    await life.server.close();
  }

  /** Time passes by turns of the event loop, so a busy machine does not make a healthy node seem silent. */
  #runClock() {
    let isRunning = true;
    const turn = async () => {
      await sleep(2);
      await this.#clock.advance(this.isCalm ? CALM_TURN_MS : TURN_MS);
      if (isRunning) this.#turn = turn();
    };
    this.#turn = turn();
    onCleanup(() => (isRunning = false));
  }

  async #startNetwork() {
    const { seed, startTime, history, legacyNodes, rewords, subscriptions, accessMode, witness } = this.plan;
    let wordings = 0;
    const rewrite = rewords ? (text) => wordedAs(text, ++wordings) : undefined;
    this.net = await startNetwork({
      seed,
      startTime,
      rootHeight: ROOT,
      blocks: 0,
      executionNodes: legacyNodes.map((legacy) => ({ host: HOST, legacy, rewrite })),
      // In its other mode it is no witness while the Execution nodes are away.
      access: { host: HOST, subscriptions, mode: witness === 'results' ? 'local' : accessMode },
    });
    for (const block of history) this.net.chain.seal(block);
  }

  async #nodeConfig(isClean) {
    const { witness, believesOneNode, indexAccounts, maxInFlight } = this.plan;
    // Deadlines are in real time. A witness must not miss one; for any other node that is one more fault.
    const deadline = (isOfWitness) => (isOfWitness || isClean ? '30s' : '200ms');
    const executionData =
      witness === 'execution data' && (await startExecutionData(this.net, { host: HOST }));
    return {
      ...(executionData && { executionDataNode: executionData.address }),
      ...(believesOneNode && { crossCheck: false }),
      executionClientTimeout: deadline(witness),
      accessClientTimeout: deadline(witness === 'results'),
      hedgeDelay: '500ms',
      stallTimeout: '2s',
      streamHeartbeat: '1s',
      indexAccounts,
      maxInFlight,
      restAddr: `${HOST}:0`,
      rpcAddr: `${HOST}:0`,
      adminAddr: `${HOST}:0`,
    };
  }

  #retentionConfig() {
    const keepRules = join(tempFolder(), 'rules.json');
    writeFileSync(keepRules, JSON.stringify({ rules: [{ name: 'kept', ...ruleFor(KEPT) }] }));
    return { ...this.plan.limit, ...(this.plan.hasRuleFile && { keepRules }) };
  }

  /** The settings that name an empty store. */
  newStore() {
    if (!this.isOnPostgres) return { datadir: join(tempFolder(), 'store') };
    const databaseUrl = databaseUrlFor();
    const schema = new URL(databaseUrl).searchParams.get('schema');
    onCleanup(() => queryAt(databaseUrl, `drop schema if exists ${schema} cascade`));
    return { datadir: undefined, databaseUrl, partitionHeights: 1000 };
  }
}
