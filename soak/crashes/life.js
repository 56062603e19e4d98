import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { startDevnet } from '../../dist/devnet/index.js';
import { Random } from '../../dist/devnet/random.js';
import { levelPlace } from '../support/places.js';
import { Server, startCommand } from '../support/server.js';
import { isKept, KEEP_RULE } from '../support/truth.js';
import { until } from '../support/waiting.js';
import { Ledger } from './ledger.js';
import { BACKFILL_BLOCKS, LIMIT_FLAGS, MOMENTS, planMoments, RETAINED_BLOCKS } from './moments.js';
import { Round } from './round.js';

const CRASHES_PER_LIFE = 20;
const POSTGRES_SHARE = 0.2;

/** Shares the crashes out among stores. PostgreSQL's come first, because they spend long waiting for leases. */
export function planLives(crashes, { stores, seed }) {
  const share = stores.includes('leveldb') ? POSTGRES_SHARE : 1;
  const onPostgres = stores.includes('postgresql') ? Math.round(crashes * share) : 0;
  const lives = [];
  for (const [store, total] of Object.entries({ postgresql: onPostgres, leveldb: crashes - onPostgres }))
    for (let left = total, number = 0; left > 0; left -= CRASHES_PER_LIFE)
      lives.push({ store, seed: seed + number++, crashes: Math.min(left, CRASHES_PER_LIFE) });
  return lives;
}

/** One store, from its creation through many crashes to the comparison with a run that had none. */
export class Life {
  /** How long the last start took. */
  startMs = 1000;
  #servers = [];

  /** `afterKill` may do more harm. `count` is told what has happened. `scratch` is a folder of its own. */
  constructor({ seed, crashes, place, scratch, count, nodeFlags = [], afterKill = () => undefined }) {
    Object.assign(this, { seed, place, scratch, count, nodeFlags, afterKill });
    this.plan = planMoments(new Random(seed, 'moments'), crashes);
  }

  async run() {
    const toBackfill = BACKFILL_BLOCKS * this.plan.filter((name) => name === 'backfill').length;
    this.net = await startDevnet({
      seed: this.seed,
      blocks: toBackfill + RETAINED_BLOCKS,
      executionNodes: [{ latencyMs: 10 }, { latencyMs: 10 }],
    });
    // It takes no alert, so all must stay in the store.
    const receiver = createServer((_, response) => response.writeHead(503).end());
    await once(receiver.listen(0, '127.0.0.1'), 'listening');
    this.ledger = new Ledger(this.net.chain);
    this.backfilledFrom = this.net.chain.rootHeight + toBackfill;
    const webhook = `http://127.0.0.1:${receiver.address().port}`;
    this.flags = [...this.place.flags, '--start-height', this.backfilledFrom, '--webhook-url', webhook];
    let step;
    try {
      for (const [number, moment] of this.plan.entries()) {
        step = `crash ${number + 1}, aimed at ${moment}`;
        await this.#crash(number, moment);
      }
      step = 'the end';
      await this.#finish();
    } catch (cause) {
      const log = this.#servers.at(-1)?.child.log.slice(-2000);
      throw new Error(`${this.place.name}, seed ${this.seed}, ${step}: ${cause.message}\n${log}`, { cause });
    } finally {
      for (const { child } of this.#servers) child.process.kill('SIGKILL');
      await Promise.all([...this.#servers.map(({ child }) => child.exited), this.net.close()]);
      receiver.close().closeAllConnections();
    }
  }

  startServer(flags) {
    this.#servers.push(new Server(this.net, flags, this.nodeFlags));
    return this.#servers.at(-1);
  }

  async #crash(number, moment) {
    const round = new Round(this, number);
    const hit = await MOMENTS[moment](round).finally(() => round.kill());
    await this.afterKill(round.random);
    const compared = await this.place.inspect((store) => this.ledger.check(store));
    // Most restarts come as if a minute later, or the run would mostly be waiting for leases to end.
    if (this.place.query && compared > 0 && round.random.chance(0.8))
      await this.place.query("update members set seen_at = seen_at - interval '1 minute'");
    this.count(`on ${this.place.name}`);
    this.count(`during: ${hit ?? moment}`);
    this.count('blocks compared with the chain', compared);
  }

  async #finish() {
    const { net, place, ledger } = this;
    for (const node of net.nodes) node.fault = undefined;
    const clean = levelPlace(join(this.scratch, 'clean'));
    const expected = await this.#settled(clean);
    const found = await this.#settled(place);
    await place.inspect((store) => ledger.check(store));
    await startCommand(['verify', ...place.flags.slice(0, 2)]).succeeded();
    assert.deepEqual(found, expected, "the store is not the same as a clean run's");
    await clean.close();
    this.count('stores that passed verify and equal a clean run');
  }

  /** Fills a store, lets retention finish with the rule and the pins of this life, and gives what is served. */
  async #settled(place) {
    const { chain } = this.net;
    const { ledger } = this;
    const flags = [...place.flags, '--start-height', chain.rootHeight];
    const filling = await this.startServer(flags).listening();
    await filling.filledUpTo(chain.sealedHeight);
    await filling.admin('PUT', 'keep_rules/kept', KEEP_RULE);
    if (place !== this.place)
      for (const height of ledger.held.pins) await filling.admin('PUT', `pins/${height}`);
    await filling.stop();

    ledger.horizon = chain.sealedHeight - RETAINED_BLOCKS + 1;
    const isSpared = ({ height }) => height >= ledger.horizon || ledger.pins.get(height);
    const left = chain.blocks().flatMap((block) => block.failures.filter(isSpared(block) ? Boolean : isKept));
    const blocksLeft = chain.blocks().filter((block) => isSpared(block) || block.failures.some(isKept));
    const server = await this.startServer([...flags, ...LIMIT_FLAGS]).listening();
    await server.until('the end of retention', ({ failures }) => failures <= left.length, 100);
    await until('the last removal', async () => (await server.blocks()).length <= blocksLeft.length, 100);
    const { groups } = await until('the search index', async () => {
      const page = await server.client.groups({ limit: 1000 });
      return page.incomplete.every(({ state }) => state !== 'unindexed') && page;
    });
    const blocks = await server.blocks();
    await server.stop();
    // Which nodes answered is chance.
    const isChance = (name) => ['executor_id', 'source', 'cross_checked'].includes(name);
    return JSON.parse(
      JSON.stringify({ blocks, groups }, (name, value) => (isChance(name) ? undefined : value)),
    );
  }
}
