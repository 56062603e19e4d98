import { join } from 'node:path';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';
import { storeFlags } from '../support/process.js';
import { warmCli } from '../support/warm-cli.js';
import { DAY_MS, TOPICS } from './plan.js';
import { declareFaults } from './tally.js';

const count = declareFaults([
  'clock jump',
  'start without the rule file',
  'start without the limit',
  'start refused for its limit',
  'restore',
]);

const NO_LIMIT = { retainBlocks: undefined, retainDuration: undefined, retainPerAccount: undefined };
const realNow = Date.now;

/** What befalls the machine and its set-up. A method that begins an episode gives the function that ends it. */
export class Mistakes {
  constructor(scene, operator) {
    Object.assign(this, { scene, operator });
    onCleanup(() => (Date.now = realNow));
  }

  jumpClock(days) {
    count('clock jump');
    Date.now = () => realNow() + days * DAY_MS;
    return () => (Date.now = realNow);
  }

  'no rule file'() {
    if (this.scene.plan.hasRuleFile) count('start without the rule file');
    return this.#startWith({ keepRules: undefined });
  }

  'no limit'() {
    if (Object.keys(this.scene.plan.limit).length > 0) count('start without the limit');
    // The limit counts as new if the store has not learnt of it yet, or after a backfill without it.
    this.scene.config.confirmRemoval = true;
    return this.#startWith(NO_LIMIT);
  }

  /** The oracle does not know of this limit, so whatever it removes counts as lost. */
  async 'a limit that takes all'() {
    const { scene } = this;
    const before = scene.otherFlags;
    if (!this.#isMuchAtStake()) return () => undefined;
    scene.otherFlags = { ...NO_LIMIT, retainBlocks: 0, confirmRemoval: false };
    try {
      await scene.start(undefined, { isRefusable: true });
      await Promise.race([scene.life.server.closed, scene.turns(60)]).finally(() => scene.stop());
    } catch (error) {
      if (error.code !== 'invalid_argument') throw error;
      count('start refused for its limit');
    }
    scene.otherFlags = before;
    return () => undefined;
  }

  /** The store is exported, and the service goes on with an import of that. */
  async restore() {
    const { scene } = this;
    if (!scene.oracle.facts.some(({ stored }) => stored)) return false;
    const [archive, copy] = [join(tempFolder(), 'archive'), scene.newStore()];
    for (const args of [
      ['export', '--to', archive, ...storeFlags(scene.config)],
      ['import', '--from', archive, ...storeFlags(copy)],
    ]) {
      const { code, stdout, stderr } = await warmCli(args);
      scene.note(`  ${args[0]}: ${code} ${stdout}`);
      scene.oracle.require(code <= 1, { what: args[0] }, stdout + stderr);
    }
    // The limit is new to the copy, and may have a lot to catch up with.
    Object.assign(scene.config, copy, { confirmRemoval: true });
    count('restore');
    return true;
  }

  #startWith(flags) {
    const { scene } = this;
    scene.otherFlags = flags;
    return async () => {
      if (scene.otherFlags !== flags) return;
      scene.otherFlags = {};
      if (scene.life) await scene.stop();
    };
  }

  /** Whether the store surely holds enough unprotected messages for the guard to refuse. */
  #isMuchAtStake() {
    const { oracle, latestLife } = this.scene;
    const atStake = oracle.facts.filter(
      (fact) =>
        fact.stored?.text !== undefined &&
        fact.height <= latestLife.horizon &&
        !oracle.mayBeRemoved(fact) &&
        !oracle.isProtectedByRule(fact) &&
        !TOPICS.some((topic) => fact.errorMessage.includes(topic)) &&
        !this.operator.everPinned.has(fact.height),
    );
    return atStake.length > 0.2 * oracle.facts.length;
  }
}
