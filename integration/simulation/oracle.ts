import { accountsOf } from '../../src/devnet/index.js';
import { DAY_MS, KEPT, RETAINED_DAYS, ROOT } from './plan.js';

export const wordedAs = (text, number) => `${text}\n~${number}`;
export const unworded = (text) => text.replace(/\n~\d+$/, '');

export const isRemoval = (state) => state === 'partial' || state === 'pruned';
export const heightsOf = ({ start_height: from, end_height: to }) =>
  Array.from({ length: to - from + 1 }, (_, offset) => Number(from) + offset);

/**
 * Judges answers by the simulated chain, and by what was seen and asked for before. Moments are numbers that
 * grow, so a question is held only to what was known when it was sent, however many are under way.
 *
 * A question is `{ what, sentAt }`. A fact is one failure of the chain.
 */
export class Oracle {
  facts = [];
  violations = [];
  checks = 0;
  /** Only those that the service has confirmed, and that nobody has asked to take away since. */
  pins = new Set();
  topics = new Set();
  /** `{ height, force }`: under way, or of an unknown outcome. */
  deletions = new Set();
  #moment = 0;
  #knownUpTo = ROOT;

  constructor(plan, chain) {
    this.plan = plan;
    this.chain = chain;
    this.update();
  }

  question(what) {
    return { what, sentAt: ++this.#moment };
  }

  factsAt(height) {
    return this.facts.filter((fact) => fact.height === height);
  }

  /** Call it when the chain has grown, or what protects has changed. */
  update() {
    while (this.#knownUpTo < this.chain.finalizedHeight) this.#learn(this.chain.block(++this.#knownUpTo));
    const now = ++this.#moment;
    for (const fact of this.facts)
      fact.exposedUntil = this.#isExposed(fact) ? Infinity : Math.min(fact.exposedUntil, now);
  }

  require(holds, question, problem, fact = undefined) {
    this.checks++;
    const subject = fact ? `index ${fact.index} of block ${fact.height}: ` : '';
    if (!holds) this.violations.push(`${question.what}: ${subject}${problem}`);
  }

  /** The answer has this text for the fact. `isStored`: it can only have come from the store. */
  sawText(question, fact, text, isStored) {
    const known = fact.stored;
    this.require(
      unworded(text) === fact.errorMessage,
      question,
      `no node said ${JSON.stringify(text)}`,
      fact,
    );
    if (known?.text !== undefined && (isStored || known.textAt < question.sentAt))
      this.require(text === known.text, question, 'ALTERED: the text differs from the stored one', fact);
    if (!isStored) return;
    this.sawStored(question, fact);
    fact.stored.text ??= text;
    fact.stored.textAt ??= ++this.#moment;
  }

  sawStored({ sentAt }, fact) {
    fact.stored ??= { at: ++this.#moment, stillAt: sentAt };
    fact.stored.stillAt = Math.max(fact.stored.stillAt, sentAt);
  }

  /** The answer lacks the fact's text, and names these states for its height. */
  sawLacking(question, fact, states) {
    if (states.length === 0)
      return this.require(false, question, 'HIDDEN: it failed, and nothing says so', fact);
    const isExcused = states.some((state) =>
      isRemoval(state) ? this.mayBeRemoved(fact) : !this.wasStored(question, fact),
    );
    const problem = states.some(isRemoval) ? 'nobody asked for its removal' : 'its text was stored';
    this.require(isExcused, question, `LOST: it is ${states.join(' or ')}, but ${problem}`, fact);
  }

  wasStored({ sentAt }, fact) {
    return fact.stored !== undefined && fact.stored.at < sentAt;
  }

  /** Retention was free to take it at some moment since it was last seen in the store. */
  mayBeRemoved(fact) {
    return fact.exposedUntil >= (fact.stored?.stillAt ?? 0);
  }

  /** Takes a fact, or only the height of a block without failures. */
  isOverLimit({ height, index, accounts }) {
    const { retainBlocks, retainDuration, retainPerAccount } = this.plan.limit;
    if (retainBlocks !== undefined) return height <= this.chain.sealedHeight - retainBlocks;
    const timeAt = (at) => this.chain.block(at).timestamp;
    if (retainDuration) return timeAt(height) < timeAt(this.chain.sealedHeight) - RETAINED_DAYS * DAY_MS;
    if (retainPerAccount === undefined || !accounts) return false;
    const newer = this.facts.filter(
      (other) =>
        other.height <= this.chain.sealedHeight && (other.height - height || other.index - index) > 0,
    );
    return accounts.every(
      (account) => newer.filter((other) => other.accounts.includes(account)).length >= retainPerAccount,
    );
  }

  isProtectedByRule({ errorMessage }) {
    const marks = [...this.topics, ...(this.plan.hasRuleFile ? [KEPT] : [])];
    return marks.some((mark) => errorMessage.includes(mark));
  }

  #isExposed(fact) {
    if (this.pins.has(fact.height)) return false;
    const deletions = [...this.deletions].filter(({ height }) => height === fact.height);
    if (deletions.some(({ force }) => force)) return true;
    return !this.isProtectedByRule(fact) && (deletions.length > 0 || this.isOverLimit(fact));
  }

  #learn(block) {
    for (const failure of block.failures) {
      const roles = accountsOf(block.transactions[failure.index]);
      const accounts = [roles.payer, roles.proposer, ...roles.authorizers];
      this.facts.push({ ...failure, height: block.height, block, roles, accounts, exposedUntil: -1 });
    }
  }
}
