import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { contains } from '../../dist/base/ranges.js';
import { Random } from '../../dist/devnet/random.js';
import { checkEntry, rangesIn } from '../support/truth.js';
import { allEnded, until } from '../support/waiting.js';
import { connect } from './clients.js';
import { ACCESS_OUTAGE, FAULTS, heal } from './faults.js';
import { LOOKUPS, QUERIES, STREAMS } from './questions.js';

export const RETAINED_BLOCKS = 2000;
const BLOCK_EVERY_MS = 40;
/** Each client asks one question at a time and then rests, which bounds the load. */
const CLIENTS = [
  { questions: LOOKUPS, clients: 8, restMs: 20 },
  { questions: QUERIES, clients: 2, restMs: 50 },
  { questions: STREAMS, clients: 3, restMs: 50 },
];

/** Refusals that make no claim about what has failed. */
const NO_ANSWER = [
  'unavailable',
  'rate_limited',
  'resource_exhausted',
  'unknown_block',
  'unknown_transaction',
];

/** Spells of load on one server. Each has a fault in its middle third, and ends with every client gone. */
export class Traffic {
  wrongKinds = new Set();

  constructor({ net, server, seed, count }) {
    Object.assign(this, { net, chain: net.chain, server, seed, count });
  }

  async spell(number, ms) {
    const faults = Object.keys(FAULTS);
    const fault = faults[number % faults.length];
    const clients = connect(this.server);
    // What is stored must be served, whatever the nodes do.
    const stored = rangesIn((await clients.client.status()).ranges.complete);
    const endsAt = performance.now() + ms;
    const repeat = async (restMs, step) => {
      for (; performance.now() < endsAt; await sleep(restMs)) await step();
    };
    const askers = CLIENTS.flatMap((kind) => Array(kind.clients).fill(kind)).map(
      ({ questions, restMs }, at) => {
        const random = new Random(this.seed, 'client', number, at);
        const scene = { ...clients, chain: this.chain, random, stored, fault };
        return repeat(restMs, () => this.#ask(random.pick(Object.entries(questions)), scene));
      },
    );
    const sealing = repeat(BLOCK_EVERY_MS, () => (this.chain.seal(), this.count('live blocks')));
    await allEnded([...askers, sealing, this.#fault(fault, number, ms / 3)]).finally(clients.close);
  }

  /** One stream stays for the whole run. The result ends it, and checks that it has had every text. */
  follow() {
    const { chain } = this;
    const from = chain.sealedHeight;
    const texts = new Set();
    const stream = this.server.client.stream({ start_from: from });
    let failure;
    stream.on('error', (error) => (failure = error));
    const check = ({ content }) => {
      checkEntry(chain.block(content.block_id), content);
      const place = `${content.block_height}/${content.index}`;
      assert(!texts.has(place), `the stream repeats ${place}`);
      if (!content.placeholder) texts.add(place);
    };
    stream.on('message', (frame) => {
      try {
        check(frame);
      } catch (error) {
        failure ??= error;
      }
    });
    const end = async () => {
      const due = chain.blocks().flatMap(({ height, failures }) => (height >= from ? failures : []));
      await until('every failure on the stream', () => (assert.ifError(failure), texts.size === due.length));
      this.count('failures that a lasting stream got exactly once', texts.size);
    };
    return { end, stop: () => stream.stop() };
  }

  async #fault(name, number, ms) {
    await sleep(ms);
    await FAULTS[name](this.net, new Random(this.seed, 'fault', number));
    await sleep(ms);
    await heal(this.net);
    this.count('node faults');
  }

  async #ask([name, question], scene) {
    const picked = this.#pick(scene.random, name.endsWith('blocks'));
    const { height } = picked.block;
    try {
      const outcome = await question({ ...scene, ...picked });
      this.count(outcome ? `answers: ${outcome}` : `answers: ${name}`);
    } catch (error) {
      const isExpired = picked.range.start_height <= this.chain.sealedHeight - RETAINED_BLOCKS;
      const needsNodes = name.includes('gateway') || isExpired || !contains(scene.stored, height);
      const saysRemoved = error.code === 'out_of_range' || error.message.startsWith('cursor is stale');
      const isHonest = (saysRemoved && isExpired) || (NO_ANSWER.includes(error.code) && needsNodes);
      const isOfAccessNode = error.message.includes('injected fault') || scene.fault === ACCESS_OUTAGE;
      const isPassedOn =
        name.includes('gateway') && isOfAccessNode && !(error instanceof assert.AssertionError);
      if (isPassedOn) this.count("refusals: the Access node's own, through the gateway");
      else if (isHonest) this.count(`refusals: ${error.code}`);
      else this.#noteWrong(`${name} (${error.code})`, `block ${height} of ${this.chain.sealedHeight}`, error);
    }
  }

  /** The load goes on, so that one run shows every kind of wrong answer. */
  #noteWrong(kind, where, error) {
    if (!this.wrongKinds.has(kind)) console.error(`a wrong answer to ${kind}, at ${where}:`, error);
    this.wrongKinds.add(kind);
    this.count(`WRONG answers: ${kind}`);
  }

  /** Mostly blocks that are kept; some at the head, and some that retention has reached. */
  #pick(random, mayBeClean) {
    const { sealedHeight, rootHeight } = this.chain;
    const depth = random.pick([20, RETAINED_BLOCKS, RETAINED_BLOCKS, 1.2 * RETAINED_BLOCKS]);
    const block = this.chain.block(sealedHeight - random.between(0, depth));
    if (block.failures.length === 0 && !mayBeClean) return this.#pick(random);
    const range = { start_height: Math.max(rootHeight, block.height - 100), end_height: block.height };
    return { block, range, failure: block.failures[0] };
  }
}
