import { checkEntry, checkList, factsUpTo, isOutOfOrder } from './answers.js';
import { ROOT } from './plan.js';

const DONT_KNOW = ['unavailable', 'unknown_block', 'unknown_transaction'];

/** One question about a block or a transaction, by any route, and the check of its answer. */
export function lookUp(scene, life, random) {
  const { chain } = scene.net;
  const top = chain.finalizedHeight;
  const block = chain.block(random.between(random.chance(0.4) ? top - 3 : ROOT + 1, top));
  const failed = block.transactions.filter(({ error }) => error !== undefined);
  const transaction = random.pick(failed.length > 0 && random.chance(0.7) ? failed : block.transactions);
  const lookup = new Lookup(scene, life, block, random.chance(0.5) ? block.id : block.height);
  const route = random.pick([
    'block',
    'byIndex',
    'byId',
    'transaction',
    'grpcBlock',
    'grpcByIndex',
    'grpcById',
  ]);
  lookup.question = scene.oracle.question(`${route} ${lookup.ref} (${block.height}/${transaction.index})`);
  return lookup[route](transaction);
}

class Lookup {
  constructor({ oracle, unsealedOnce, config }, life, target, ref) {
    Object.assign(this, {
      oracle,
      unsealedOnce,
      config,
      life,
      target,
      ref,
      facts: oracle.factsAt(target.height),
    });
  }

  async block() {
    const { oracle, question, facts } = this;
    const { status, body } = await this.life.server.block(this.ref);
    if (status !== 200) return this.#refused(body, facts);
    oracle.require(body.block_id === this.target.id, question, 'the answer is of another block');
    const stated = (states) => states.map((state) => ({ start_height: 0, end_height: Infinity, state }));
    const omitted = facts.filter(({ index }) => body.state === 'partial' && body.omitted.includes(index));
    for (const fact of omitted) oracle.sawLacking(question, fact, ['partial']);
    // A placeholder block lists all its failures too, so its state excuses only a text.
    for (const fact of facts)
      if (!omitted.includes(fact) && !body.errors.some(({ index }) => index === fact.index))
        oracle.sawLacking(question, fact, []);
    const gaps = stated(body.state === 'placeholder' ? ['placeholder'] : []);
    checkList(oracle, question, { entries: body.errors, gaps, wanted: [], isStored: this.#isStored() });
  }

  byIndex({ index }) {
    return this.#entry(index, this.#factAt(index));
  }

  byId({ id }) {
    return this.#entry(id, this.#lastFactOf(id));
  }

  async transaction({ id }) {
    const { oracle, question, life } = this;
    const wanted = factsUpTo(oracle, question, life.horizon).filter((fact) => fact.transactionId === id);
    const { status, body } = await life.server.transaction(id, '?limit=1000');
    if (status === 200) {
      // Entries that are placeholders say so themselves.
      for (const entry of body.errors) checkEntry(oracle, question, entry, { isStored: false });
      const isServed = (fact) =>
        body.errors.some((entry) => entry.block_id === fact.block.id && entry.index === fact.index);
      const lacking = wanted.filter((fact) => !isServed(fact));
      return checkList(oracle, question, { entries: [], gaps: body.incomplete, wanted: lacking });
    }
    if (body.reason !== 'not_failed') return this.#refused(body, wanted, { isPlaced: false });
    // It speaks of one block, and names the heights at which the id may have failed all the same.
    const [blockId] = body.message.match(/\b[0-9a-f]{64}\b/g).filter((named) => named !== id);
    oracle.require(blockId, question, `no block is named in: ${body.message}`);
    for (const fact of oracle.facts)
      if (fact.block.id === blockId && fact.transactionId === id) oracle.sawLacking(question, fact, []);
    const unsearched = body.message.split(blockId).at(-1);
    for (const fact of wanted)
      oracle.sawLacking(question, fact, namesHeight(unsearched, fact.height) ? ['missing', 'pruned'] : []);
  }

  async grpcBlock() {
    const { oracle, question, facts } = this;
    const results = await this.life.grpc
      .byBlock(this.target.id)
      .catch((error) => this.#refusedOverGrpc(error, facts));
    if (!results) return;
    const entries = results.map((result) => this.#asEntry(result, result.index));
    checkList(oracle, question, { entries, gaps: [], wanted: facts, isStored: this.#isStored() });
  }

  grpcByIndex({ index }) {
    return this.#grpcEntry(this.life.grpc.byIndex(this.target.id, index), this.#factAt(index));
  }

  grpcById({ id }) {
    return this.#grpcEntry(this.life.grpc.byId(this.target.id, id), this.#lastFactOf(id));
  }

  #factAt(index) {
    return this.facts.find((fact) => fact.index === index);
  }

  #lastFactOf(id) {
    return this.facts.findLast((fact) => fact.transactionId === id);
  }

  /** A lookup writes back before it answers, unless the write fails or the block is not sealed. */
  #isStored() {
    return !this.life.hadWriteFailure && !this.unsealedOnce.has(this.target.height);
  }

  async #entry(transaction, fact) {
    const { status, body } = await this.life.server.entry(this.ref, transaction);
    if (status !== 200) return this.#refused(body, fact ? [fact] : []);
    const served = checkEntry(this.oracle, this.question, body, { isStored: this.#isStored() });
    this.oracle.require(served === fact, this.question, 'the answer is of another failure');
  }

  async #grpcEntry(call, fact) {
    const reply = await call.catch((error) => this.#refusedOverGrpc(error, fact ? [fact] : []));
    if (reply)
      checkEntry(this.oracle, this.question, this.#asEntry(reply, fact?.index), {
        isStored: this.#isStored(),
      });
  }

  #asEntry({ transactionId, errorMessage }, index) {
    const { id, height } = this.target;
    return {
      block_id: id,
      block_height: height,
      transaction_id: transactionId,
      index,
      error_message: errorMessage,
    };
  }

  #refusedOverGrpc(error, facts) {
    const [, reason, message] = /^([a-z_]+): (.*)/s.exec(error.details) ?? [];
    if (!reason) throw error;
    // These replies hold all of a block or nothing, so one failure that is lacking explains a refusal.
    const excusing = facts.filter((fact) =>
      reason === 'out_of_range' ? this.oracle.mayBeRemoved(fact) : this.#mayBeUnknown(fact),
    );
    this.#refused({ reason, message }, reason === 'not_failed' || excusing.length === 0 ? facts : excusing);
  }

  /** Without the Access node, nobody can say that a block id is of a height that was removed. */
  #mayBeUnknown(fact) {
    return !this.oracle.wasStored(this.question, fact) || this.oracle.mayBeRemoved(fact);
  }

  /** `isPlaced` is false where the refusal may concern another block than that of the facts. */
  #refused(refusal, facts, { isPlaced = true } = {}) {
    const { oracle } = this;
    const { reason, message } = refusal;
    const question = { ...this.question, what: `${this.question.what} gave ${reason} (${message})` };
    if (isOutOfOrder(this.life, refusal)) return;
    // A store must record its network, and new limits, before any node is believed.
    const isStoreNew = !oracle.facts.some((fact) => oracle.wasStored(question, fact));
    const mayNotRecord = this.life.hadWriteFailure && (isStoreNew || this.config.confirmRemoval);
    oracle.require(
      [...DONT_KNOW, 'not_failed', 'out_of_range', mayNotRecord && 'write_failed'].includes(reason),
      question,
      'an unexpected refusal',
    );
    for (const fact of facts) {
      if (reason === 'not_failed') oracle.sawLacking(question, fact, []);
      else if (reason === 'out_of_range' && isPlaced) oracle.sawLacking(question, fact, ['pruned']);
      else oracle.require(this.#mayBeUnknown(fact), question, 'LOST: its text was stored', fact);
    }
  }
}

/** A list of ranges is cut after ten, and then ends with the highest height of the rest. */
function namesHeight(text, height) {
  const ranges = [...text.matchAll(/(\d+)(?:-(\d+))?/g)].map(([, from, to = from]) => [+from, +to]);
  if (ranges.length > 10) ranges.splice(10, Infinity, [ranges[9][1] + 1, ranges.at(-1)[1]]);
  return ranges.some(([from, to]) => from <= height && height <= to);
}
