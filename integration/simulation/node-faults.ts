import { Random } from '../../src/devnet/random.js';
import { headerReply } from '../support/network.js';
import { BAD_REPLIES, badRepliesFor } from './bad-replies.js';
import { declareFaults } from './tally.js';

const count = declareFaults([
  'Execution node outage',
  'Access node outage',
  'call refused by a rate limit',
  'call for a block that a lagging node lacks',
  "empty list for a node's own root",
  'dropped subscription',
  'wrong head',
  ...Object.keys(BAD_REPLIES),
]);

/** The troubles of one simulated node. Each method begins an episode, and gives the function that ends it. */
export class NodeFaults {
  #attempts = new Map();
  #spells = new Set();
  #outages = 0;
  #lagsAt;
  #wrongHeads = 0;

  constructor(name, node, net, plan) {
    Object.assign(this, { name, node, chain: net.chain, plan, isAccess: node === net.access });
    node.fault = (call) => this.#faultFor(call);
  }

  async outage() {
    this.#outages++;
    if (this.node.running) count(this.isAccess ? 'Access node outage' : 'Execution node outage');
    await this.node.stop();
    return () => --this.#outages === 0 && this.node.start();
  }

  'bad replies'({ rate }, step) {
    const random = new Random(this.plan.seed, 'kinds', this.name, step);
    const all = badRepliesFor(this.plan, this.isAccess);
    const kinds = random.chance(0.5) ? all : [random.pick(all), random.pick(all)];
    let release;
    const spell = { rate, kinds, ended: new Promise((resolve) => (release = resolve)) };
    this.#spells.add(spell);
    return () => (this.#spells.delete(spell), release());
  }

  'rate limit'() {
    this.node.rateLimit = { perSecond: 40, burst: 1 };
    return () => {
      count('call refused by a rate limit', this.node.refusals);
      Object.assign(this.node, { rateLimit: undefined, refusals: 0 });
    };
  }

  lag({ behind }) {
    const lagAt = (height) => {
      this.#lagsAt = height;
      if (this.isAccess) this.node.sealedHeight = height && (() => height);
      else this.node.executedHeight = height;
    };
    lagAt(this.chain.sealedHeight - behind);
    return () => lagAt(undefined);
  }

  /** The node is started afresh from a later block, as after a loss of its disk. */
  async 'new root'({ height }) {
    const restartAt = async (root) => {
      await this.node.stop();
      this.node.rootHeight = root;
      if (this.#outages === 0) await this.node.start();
    };
    await restartAt(height);
    return () => restartAt(undefined);
  }

  'wrong head'() {
    this.#wrongHeads++;
    return () => this.#wrongHeads--;
  }

  dropSubscriptions() {
    count('dropped subscription', this.node.openSubscriptions);
    this.node.dropSubscriptions();
  }

  /** The seed, the call and its attempt decide, so the order of other calls cannot move a fault. */
  #faultFor({ method, height }) {
    const { plan, chain, isAccess } = this;
    if (method === 'GetLatestBlockHeader' && this.#wrongHeads > 0) {
      count('wrong head');
      return headerReply({ ...chain.block(chain.sealedHeight), id: 'ee'.repeat(32), height: 9_000_000 });
    }
    const block = height === undefined ? undefined : chain.block(height);
    const call = `${this.name} ${method} ${height}`;
    this.#attempts.set(call, (this.#attempts.get(call) ?? 0) + 1);
    const spell = [...this.#spells].at(-1);
    const random = spell && new Random(plan.seed, call, this.#attempts.get(call));
    if (random?.chance(spell.rate)) {
      const situation = { method, block, random, plan, chain, isAccess, ended: spell.ended };
      const fitting = spell.kinds
        .map((kind) => [kind, BAD_REPLIES[kind](situation)])
        .filter(([, fault]) => fault);
      if (fitting.length > 0) {
        const [kind, fault] = random.pick(fitting);
        count(kind);
        return fault;
      }
    }
    if (height > this.#lagsAt) count('call for a block that a lagging node lacks');
    if (block?.failures.length && height === this.node.rootHeight) count("empty list for a node's own root");
    return undefined;
  }
}
