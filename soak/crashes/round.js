import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { isWithin } from '../../dist/base/ranges.js';
import { Random } from '../../dist/devnet/random.js';
import { KEEP_RULE, losing } from '../support/truth.js';
import { allEnded, until } from '../support/waiting.js';

/** One run of a server, from its start to its kill. All the while it is asked what it holds, and given pins and rules. */
export class Round {
  #stop = new AbortController();
  #tasks = [];
  #counters = [];
  #status;
  #failure;

  constructor(life, number) {
    const { net, place, ledger, seed } = life;
    Object.assign(this, { life, number, place, ledger, chain: net.chain, signal: this.#stop.signal });
    this.random = new Random(seed, 'round', number);
    const lostRemainder = this.random.between(0, 96);
    this.isLost = (height) => height % 97 === lostRemainder;
    const fault = losing(this.isLost);
    for (const node of net.nodes)
      node.fault = (call) => {
        if (call.method.endsWith('ByBlockID')) this.#counters.forEach((count) => count(call.height));
        return fault(call);
      };
  }

  async start(flags = []) {
    const startedAt = performance.now();
    this.server = this.life.startServer([...this.life.flags, ...flags]);
    await this.server.listening();
    this.life.startMs = performance.now() - startedAt;
    if (this.signal.aborted) return this.server;
    if (!this.ledger.rules.get('kept')) await this.#changeRule('kept', KEEP_RULE);
    this.meanwhile(() => this.#watchStatus());
    this.meanwhile(() => this.#changeNotes());
    return this.server;
  }

  /** Runs until the kill, which is the only excuse for failing. */
  meanwhile(task) {
    this.#tasks.push(task().catch((error) => (this.signal.aborted ? undefined : (this.#failure ??= error))));
  }

  served(what, check) {
    return this.#until(what, () => this.#status && check(this.#status));
  }

  /** Counts from now on. The result waits until the nodes were asked about so many of these heights. */
  askedAbout(heights, count) {
    const asked = new Set();
    this.#counters.push((height) => isWithin(heights, height) && asked.add(height));
    return () => this.#until(`calls about ${count} blocks`, () => asked.size >= count);
  }

  async kill() {
    this.#stop.abort();
    await allEnded([this.server.kill(), ...this.#tasks]);
    assert.ifError(this.#failure);
  }

  #until(what, check) {
    return until(what, () => (assert.ifError(this.#failure), check()), 1);
  }

  async #watchStatus() {
    for (; !this.signal.aborted; await sleep(10))
      this.ledger.noteStatus((this.#status = await this.server.client.status()));
  }

  async #changeNotes() {
    const random = new Random(this.life.seed, 'notes', this.number);
    for (; !this.signal.aborted; await sleep(random.between(5, 60))) {
      // These rules match nothing, and the pins are far above any horizon, so neither races with a removal.
      const name = `rule-${random.between(1, 8)}`;
      const height = this.chain.sealedHeight - random.between(0, 200);
      const rule = { filters: [{ field: 'error_code', value: 9999 }] };
      if (random.chance(0.5)) await this.#changeRule(name, this.ledger.rules.get(name) ? undefined : rule);
      else if (!this.isLost(height) && !this.ledger.novelties.has(height)) await this.#togglePin(height);
    }
  }

  #changeRule(name, rule) {
    const request = () => this.server.admin(rule ? 'PUT' : 'DELETE', `keep_rules/${name}`, rule);
    return this.ledger.change(this.ledger.rules, name, Boolean(rule), request);
  }

  #togglePin(height) {
    const isWanted = !this.ledger.pins.get(height);
    const request = () => this.server.admin(isWanted ? 'PUT' : 'DELETE', `pins/${height}`);
    return this.ledger.change(this.ledger.pins, height, isWanted, request);
  }
}
